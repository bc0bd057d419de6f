"""Tests a fit against series simulated from its posterior, with the user's times, predator, gaps and errors.

Sampling each again would take minutes. So every series, the user's too, goes through `growth`'s regression.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from fwsim.models import patterns
from fwsim.models.checks import SIMULATIONS, Checked, Discrepancy, calibrated, seed_from
from fwsim.models.continuous.dynamics import STEPS, run_forward
from fwsim.models.continuous.fitter import Fit
from fwsim.models.continuous.growth import Counts, regress
from fwsim.models.continuous.parameters import Form, Name
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.continuous.turnover import tissue_shares
from fwsim.models.series_checks import Column, Context, discrepancies
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator

_FEWEST_SPARE = 4  # residual degrees of freedom, below which a prey's growth is not checked
_FEWEST_DIETS = 6
_LEAST_COUNT = 0.05  # a simulated count is at least this share of the true abundance
_LEAST_SHARE = 1e-12
_OUTLIER_REMEDY = {"outlier": "checking that survey"}


def check_fit(surveys: Surveys, fit: Fit, survey_error: str) -> Checked:
    """Compare each prey's growth, and the diets if they were fitted, with series simulated from the fit."""
    if fit.health.has_failed:
        return Checked(why_not="the sampling has not converged")
    generator = replicate_generator(seed_from(surveys.prey, surveys.predator), "continuous/checks", 1)
    paths = _simulated_prey(surveys, fit, generator)
    found: list[Discrepancy] = []
    for prey in range(surveys.prey_count):
        found += _growth_discrepancies(surveys, paths[..., prey], prey, _remedies(fit.form), survey_error, generator)
    if fit.form.uses_diet:
        found += _diet_discrepancies(surveys, fit, generator)
    return calibrated(found)


def _remedies(form: Form) -> dict[str, str]:
    """Return what to suggest when each check fails."""
    if not form.is_self_limited:
        richer = "--self-limitation"
    elif not form.saturates:
        richer = "--candidates typeII"
    else:
        richer = "`fwsim fit foodweb`, which has covariates and more responses"
    remedies = dict.fromkeys(("autocorrelation", "cycles", "shape"), richer)
    return remedies | _OUTLIER_REMEDY | {"trend": "fitting early and late surveys apart, with --by"}


def _simulated_prey(surveys: Surveys, fit: Fit, generator: np.random.Generator) -> Array:
    """Simulate log N from the posterior, as [simulation, survey, prey]."""
    gaps, seen = np.diff(surveys.times), surveys.predator[:-1]
    predator = seen * generator.lognormal(0, surveys.predator_se[:-1] / seen, (SIMULATIONS, len(gaps)))
    sds = fit.draws_of("sigma", SIMULATIONS)[:, None] * np.sqrt(gaps[:, None])
    return run_forward(
        fit.rates(SIMULATIONS), fit.bands["log_prey"][1, 0], predator, gaps, generator.normal(0, sds), STEPS
    )


def _context(surveys: Surveys, places: np.ndarray) -> Context:
    times = surveys.times[places]
    return Context((times - times[0]) / np.median(np.diff(surveys.times)), np.ones(len(times), bool), times)


def _growth_discrepancies(
    surveys: Surveys,
    paths: Array,
    prey: int,
    remedies: Mapping[str, str],
    survey_error: str,
    generator: np.random.Generator,
) -> Iterator[Discrepancy]:
    """Yield the checks of one prey's growth. The first series in each array is the user's own."""
    counts, name = Counts.of(surveys, prey, survey_error), surveys.labels.prey[prey]
    if counts.spare < _FEWEST_SPARE:
        return
    errors = generator.normal(0, counts.cv, (SIMULATIONS, len(counts.cv)))
    if survey_error == "normal":
        errors = np.log(np.maximum(1 + errors, _LEAST_COUNT))
    logs = np.vstack([counts.logs, paths[:, counts.places] + errors])
    logs -= logs.max(axis=1, keepdims=True)

    found = regress(counts, logs)
    before = logs[:, :-1]
    column = Column(name, found.residuals, found.design, before[..., None], logs[:, 1:], before, remedies)
    yield from discrepancies(column, _context(surveys, counts.places[1:]))
    if np.isfinite(found.c_se[0]):
        direction = "lower" if found.c[0] < np.median(found.c) else "higher"
        finding = f"the counts of {name} alone call for a {direction} rate"
        yield Discrepancy("rate", patterns.unusual(found.c), finding, "a --prior for r that allows a decline")


def _diet_discrepancies(surveys: Surveys, fit: Fit, generator: np.random.Generator) -> Iterator[Discrepancy]:
    """Yield the checks of the diets. They are simulated along the fitted abundances, since a share's error depends on
    its size.
    """
    is_counted = surveys.prey > 0
    places = np.flatnonzero(surveys.has_diet & is_counted.all(axis=1))
    if len(places) < _FEWEST_DIETS:
        return
    prey = range(surveys.prey_count)
    gaps = np.diff(surveys.times)
    path = fit.bands["log_prey"][1]
    intake = np.array([fit.marginals[Name("c", i)].median for i in prey]) + np.log(surveys.digestible_mass)
    if "diet_offset" in fit.bands:
        intake += fit.bands["diet_offset"][1]

    def shares(log_prey: Array) -> Array:
        return np.asarray(tissue_shares(log_prey, intake, gaps, np.float64(surveys.turnover))[places])

    dispersion = surveys.known_dispersion[places] + fit.marginals[Name("diet_scatter")].median ** 2
    weights = np.maximum(shares(path), _LEAST_SHARE) / dispersion[:, None]
    simulated = np.stack([generator.dirichlet(alpha, SIMULATIONS) for alpha in weights], axis=1)
    diets = np.concatenate([surveys.diet[None, places], simulated])
    values = np.where(is_counted, surveys.prey, np.exp(path))
    cv = np.where(is_counted, np.minimum(surveys.prey_se / values, 1), 0)
    logs = np.concatenate([np.log(values)[None], generator.normal(path, cv, (SIMULATIONS, *path.shape))])
    expected = np.clip([shares(series) for series in logs], _LEAST_SHARE, 1 - _LEAST_SHARE)

    if surveys.prey_count == 2:  # either share fixes the other, so only the second is checked
        prey = prey[1:]
    for i in prey:
        share = expected[..., i]
        name = f"the diet's share of {surveys.labels.prey[i]}"
        residuals = (np.arcsin(np.sqrt(diets[..., i])) - np.arcsin(np.sqrt(share))) / np.sqrt(dispersion)
        sensitivity = np.sqrt(share * (1 - share) / dispersion)[..., None]  # how a change in c would move them
        column = Column(name, residuals, sensitivity, sensitivity, remedies=_OUTLIER_REMEDY)
        yield from discrepancies(column, _context(surveys, places))
        z = column.left.z(sensitivity[..., 0] * np.log(share / (1 - share)))
        how = "more" if z[0] > np.median(z) else "less"
        finding = f"{name} changes {how} than in proportion to its abundance"
        yield Discrepancy("switching", patterns.unusual(z), finding, "--data-models abundance, or another --half-life")
