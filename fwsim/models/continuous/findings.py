"""What a fit shows, as data. `conclusion`, `remarks` and `sheets` put these records into words."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from fwsim.models.checks import LEVEL
from fwsim.models.continuous.dynamics import FINE_STEPS, expected_path
from fwsim.models.continuous.fitter import Fit
from fwsim.models.continuous.growth import p_of_predation
from fwsim.models.continuous.parameters import LEVEL_ALONE, Name
from fwsim.models.continuous.surveys import Surveys

# The solver's errors are measured in SDs of the noise. Their length is the most SEs by which an estimate can move.
_COARSE_SOLUTION = 0.5
_DRAWS_SOLVED = 50


class Interval(NamedTuple):
    median: float
    lower: float
    upper: float


class PredationSigns(NamedTuple):
    """What the counts say of predation with no help from a prior. Each field lists prey by name."""

    slowed: list[str]  # they grow more slowly when the predator is commoner
    not_slowed: list[str]
    resting_on_prior: list[str]  # they are not slowed, and yet a fit gives them a rate


class KillsKnown(Enum):
    """How much the data say about the kills of one prey."""

    ESTIMATE = auto()
    UPPER_LIMIT = auto()
    NOTHING = auto()


class Unidentified(NamedTuple):
    """The quantities that the data do not determine, by the reason. One quantity can have several reasons."""

    mostly_prior: list[Name]
    bounded_by_prior: list[Name]
    leaning_on_rate: list[Name]
    perhaps_sated: list[Name]


def predation_signs(surveys: Surveys, fits: Sequence[Fit], survey_error: str) -> PredationSigns:
    """Test each prey's counts for predation.

    The model's prey cannot decline unless they are eaten, so a decline alone can give a rate with a narrow interval.
    """
    names = surveys.labels.prey
    is_self_limited = fits[-1].form.is_self_limited
    slowed = [name for i, name in enumerate(names) if p_of_predation(surveys, i, survey_error, is_self_limited) < LEVEL]
    not_slowed = [name for name in names if name not in slowed]
    resting_on_prior = []
    for fit in fits:
        if slowed and fit.form.uses_diet:  # a diet ties the rates together, so one prey's counts speak for all
            continue
        for i, name in enumerate(names):
            if name in not_slowed and name not in resting_on_prior and fit.evidence[Name("c", i)].shows_predation:
                resting_on_prior.append(name)
    return PredationSigns(slowed, not_slowed, resting_on_prior)


def interval_of(fit: Fit, name: Name) -> Interval:
    """Return the median and 95% interval of a parameter or derived quantity, on its natural scale."""
    if name in fit.derived:
        estimate = fit.derived[name]
        return Interval(*np.array([estimate.value, estimate.lower, estimate.upper], float))
    if name.is_log:
        return Interval(*np.exp(fit.marginals[name].interval))
    return Interval(*fit.marginals[name].interval)


def is_determined(fit: Fit, name: Name) -> bool:
    """Say whether the data, and not a prior, set a derived quantity."""
    if not fit.evidence[Name("c", name.prey)].shows_predation:
        return False
    if name.kind == LEVEL_ALONE:
        return all(fit.evidence[Name(kind, name.prey)].is_identified for kind in ("r", "s"))
    return True


def kills_known(fit: Fit, prey: int) -> KillsKnown:
    name = Name("predation_rate", prey)
    if is_determined(fit, name):
        return KillsKnown.ESTIMATE
    rate = interval_of(fit, name)
    if rate.lower == 0 and np.isfinite(rate.upper):
        return KillsKnown.UPPER_LIMIT
    return KillsKnown.NOTHING


def highest_kill_rate(fit: Fit, prey: int) -> Interval | None:
    """Return 1 / h, the kill rate of a sated predator, or None if the handling time is not identified."""
    if not fit.evidence[Name("h", prey)].is_identified:
        return None
    h = interval_of(fit, Name("h", prey))
    return Interval(1 / h.median, 1 / h.upper, 1 / h.lower)


def unidentified(fit: Fit) -> Unidentified:
    found = Unidentified([], [], [], [])
    for name, evidence in fit.evidence.items():
        if evidence.is_mostly_prior:
            found.mostly_prior.append(name)
        elif evidence.rests_on_prior:
            found.bounded_by_prior.append(name)
        if evidence.leans_on_rate:
            found.leaning_on_rate.append(name)
        if evidence.is_sated and evidence.shows_predation:
            found.perhaps_sated.append(name)
    return found


def is_solved_coarsely(surveys: Surveys, fit: Fit) -> bool:
    """Say whether solving the equations in finer time steps would give noticeably different abundances."""
    gaps = np.diff(surveys.times)
    rates = fit.rates(_DRAWS_SOLVED)
    start = fit.bands["log_prey"][1, :-1]
    as_fitted = expected_path(rates, start, surveys.predator[:-1], gaps)[-1]
    finer = expected_path(rates, start, surveys.predator[:-1], gaps, FINE_STEPS)[-1]
    noise_sd = fit.draws_of("sigma", _DRAWS_SOLVED)[:, None] * np.sqrt(gaps[:, None])
    errors = (as_fitted - finer) / noise_sd
    return bool(np.median(np.linalg.norm(errors, axis=(1, 2))) > _COARSE_SOLUTION)


def diets_stray(surveys: Surveys, fit: Fit) -> bool:
    """Say whether the fitted extra error in the diets is surely larger than their stated error."""
    scatter = fit.marginals.get(Name("diet_scatter"))
    if scatter is None:
        return False
    return bool(0 < np.median(surveys.known_dispersion[surveys.has_diet]) < scatter.lower**2)


def share_of_old_tissue(surveys: Surveys) -> float:
    """Return the largest part of any sampled tissue that was laid down before the previous survey."""
    remaining = np.exp(-surveys.turnover * np.diff(surveys.times))
    return float(remaining[surveys.has_diet[1:]].max(initial=0))
