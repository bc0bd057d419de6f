"""The mixing model, as the study engine and `fwsim fit` see it."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from fwsim.models.base import Estimate, Fits, LookAlike, Model, Simulated, Truth
from fwsim.models.bayes import LIBRARIES, require_numpyro
from fwsim.models.bayes.draws import HEALTH_OUTCOMES, Marginal, summarize
from fwsim.models.bayes.model import fit_each
from fwsim.models.meanings import Meaning
from fwsim.models.mixing.diets import along
from fwsim.models.mixing.fitter import Fit, priors_of, reduce_draws, sample_mixture
from fwsim.models.mixing.meanings import meaning_in_a_study, prior_of_shares
from fwsim.models.mixing.mixture import why_unfittable
from fwsim.models.mixing.plot import plot_one_space
from fwsim.models.mixing.predictive import check_fit
from fwsim.models.mixing.settings import MAX_CORRELATED, MixingOptions, MixingSettings, StudyFitting, dirichlet_weights
from fwsim.models.mixing.simulator import Specimens, simulate_specimens
from fwsim.models.mixing.table_fit import MixingFit
from fwsim.models.mixing.workbook import CONSUMERS_TITLE
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Canvas

CANDIDATE = "mixing"
_CHECK_OUTCOMES = {"found[misfit]": "share of fits that fail a check", "p_fit": "p of the checks"}


class Mixing(Model[MixingSettings, StudyFitting, list[Specimens]]):
    """Estimate what share of a diet comes from each source, with a Bayesian mixing model.

    DATA has a row for each consumer, with its stable isotopes or other tracers. The sources, and the discrimination
    between diet and tissue, can be further files, sheets of the same workbook, or rows of DATA. MixSIAR's files are
    read unchanged.
    """

    settings = MixingSettings
    fit_settings = StudyFitting
    table_options = MixingOptions
    table_fit = MixingFit
    criterion = None
    libraries = LIBRARIES
    fits_are_random = True
    chunk_size = 25
    usual_sheet = CONSUMERS_TITLE
    revision = 2

    def revision_for(self, settings: MixingSettings, fitting: StudyFitting) -> int:
        """Revision 2 takes other draws from the same posterior, and only where every effect is random."""
        if settings.groups > 1 and not _true_changes(settings):
            return self.revision
        return 1

    def meaning(self, name: str) -> Meaning | None:
        return meaning_in_a_study(name)

    def simulate(self, settings: MixingSettings, seed: int, replicates: range) -> Simulated[list[Specimens]]:
        return Simulated([simulate_specimens(settings, seed, replicate) for replicate in replicates])

    def check(self, settings: MixingSettings, fitting: StudyFitting) -> None:
        mixture = simulate_specimens(settings, 0, 1).mixture
        priors_of(mixture, fitting)
        dirichlet_weights(fitting, mixture.source_names)
        if fault := why_unfittable(mixture, fitting, error_option="error:"):
            raise SettingError("error", fault)
        if fitting.fits_covariance and len(settings.sources) * len(settings.tracers) > MAX_CORRELATED:
            raise SettingError("correlated", f"sources × tracers can be at most {MAX_CORRELATED}.")

    def warm_up(self, settings: MixingSettings, fitting: StudyFitting) -> None:
        require_numpyro()

    def fit(self, data: list[Specimens], fitting: StudyFitting) -> list[Fits]:
        return [fit_each(data, lambda specimens: _fit_one(specimens, fitting), CANDIDATE, "observed")]

    def truth(self, settings: MixingSettings) -> Truth:
        values = {f"share{i + 1}": float(settings.diet[i]) for i in settings.sampled}
        if settings.groups > 1:
            values["group_sd"] = settings.group_sd
        if settings.subgroups > 1:
            values["subgroup_sd"] = settings.subgroup_sd
        return Truth(CANDIDATE, values | _true_changes(settings))

    def parameters(self, settings: MixingSettings, fitting: StudyFitting) -> list[str]:
        return list(self.truth(settings).parameters)

    def outcomes(self, settings: MixingSettings, fitting: StudyFitting) -> dict[str, str]:
        changes = _true_changes(settings)
        names = [*changes, *(f"share{i + 1}" for i in settings.sampled)]
        seen = {f"{name}_seen": f"chance that the 95% interval for the {name} excludes 0" for name in changes}
        widths = {f"{name}_width": f"width of the 95% interval for {name}" for name in names}
        outcomes = seen | widths | HEALTH_OUTCOMES
        if fitting.checks == "all":
            return _CHECK_OUTCOMES | outcomes
        return outcomes

    def unused_settings(self, settings: MixingSettings, fitting: StudyFitting) -> set[str]:
        is_used = {"group_sd": settings.groups > 1, "subgroup_sd": settings.subgroups > 1, "shift": settings.levels > 1}
        is_used |= {"changing_source": bool(_true_changes(settings)), "correlation": len(settings.tracers) > 1}
        return {name for name, used in is_used.items() if not used}

    def plot_simulated(self, figure: Canvas, data: list[Specimens]) -> str:
        plot_one_space(figure, data[0].mixture)
        return "Open symbols are consumers. Each source is its samples' mean plus discrimination, ± 1 SD."

    def methods(self, fitting: StudyFitting) -> str:
        others = "".join(f" The prior of {name} was {text}." for name, text in fitting.prior.items())
        text = (
            "Consumers' tracers were simulated as normal around the concentration-weighted mean of their sources plus "
            "discrimination, and each source was sampled. A Bayesian mixing model was fitted, with uncertain source "
            f"means and SDs, {fitting.error} error, {'correlated' if fitting.fits_covariance else 'independent'} "
            "tracers, and whichever effects were simulated: fixed for levels, random for groups and subgroups, and "
            f"continuous for a gradient. The prior of the shares was {prior_of_shares(fitting)}.{others} "
            f"{fitting.describe()}"
        )
        if fitting.checks == "all":
            text += " Each fit had a posterior predictive check."
        return text

    def write(self, data: list[Specimens]) -> Iterator[dict[str, ArrayLike]]:
        return (specimens.columns() for specimens in data)

    def look_alikes(self, options: MixingOptions) -> Iterator[LookAlike]:
        remedy = "name it with --fixed or --random, or with --by to fit each group on its own"
        groups = "group|pack|individual|colony|site|region|area|lake|habitat|season|sex|stage|species|taxa|treatment"
        yield LookAlike("random", groups, "sorts the consumers into groups", remedy, must_vary=True)
        yield LookAlike("continuous", "length|mass|weight|age|depth", "is a covariate of the diet", must_vary=True)

    def expected_columns(self, options: MixingOptions) -> list[str]:
        effects = [*(options.fixed or []), *(options.random or []), *(options.continuous or [])]
        return [*(options.tracer or ["d13C", "d15N"]), *effects]


def _true_changes(settings: MixingSettings) -> dict[str, float]:
    """Return the scenario's shift and gradient, if it has them."""
    changes = {}
    if settings.levels > 1:
        changes["shift"] = settings.shift
    if settings.gradient is not None:
        changes["gradient"] = settings.gradient
    return changes


def _fit_one(specimens: Specimens, fitting: StudyFitting) -> Fits:
    """Fit one simulated data set, and return its row of a study's results."""
    mixture = specimens.to_fit(fitting)
    sampled = sample_mixture(mixture, fitting)
    fit = reduce_draws(sampled)
    shares = {f"share{i}": share for i, share in zip(specimens.numbers, fit.diets[0].shares.values(), strict=True)}
    changes = dict(_estimated_changes(fit, mixture.source_names[specimens.changing]))
    marginals = shares | {f"{name}_sd": marginal for name, marginal in fit.group_sds.items()} | changes
    extras = {f"{name}_width": marginal.upper - marginal.lower for name, marginal in (shares | changes).items()}
    extras |= {f"{name}_seen": float(marginal.lower > 0 or marginal.upper < 0) for name, marginal in changes.items()}
    if fitting.checks == "all":
        check = check_fit(sampled)
        extras |= {"found[misfit]": float(check.has_failed), "p_fit": check.p_fit}
    estimates = {name: Estimate(*marginal.interval) for name, marginal in marginals.items()}
    diets = 1 + mixture.design_columns
    k = diets * (len(shares) - 1) + len(fit.group_sds) + len(fit.errors) + len(fit.correlations)
    n_obs = np.isfinite(mixture.values).sum()
    return Fits(CANDIDATE, np.nan, k, n_obs, estimates, fit.health.status, extras=extras | fit.health.columns)


def _estimated_changes(fit: Fit, source: str) -> Iterator[tuple[str, Marginal]]:
    """Yield the changes in one source's share: the shift, and the gradient.

    The shift is from the first level to the last. The gradient is along the whole covariate, in the first level.
    """
    mixture = fit.mixture
    first = fit.main_diets[0].place
    ends = {}
    if mixture.fixed:
        ends["shift"] = first, fit.main_diets[-1].place
    for name in mixture.covariates:
        ends["gradient"] = along(mixture, first.levels, name, 0), along(mixture, first.levels, name, 1)
    for name, (start, end) in ends.items():
        yield name, summarize(fit.draws.shares(end)[source] - fit.draws.shares(start)[source])
