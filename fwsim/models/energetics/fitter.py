"""Finds the feeding efficiencies K at which simulated cohorts eat an observed diet.

Prey i has biomass B_i and vulnerability v_i, and makes up the share α_i of the diet. With steady prey,
α_i / α_fallback = B_i v_i / K_i, which gives the first guess at K. Seasons, patches and growth bend that relation. So
log K is then shifted until the simulated log odds match the observed ones, with the same random numbers in every
trial. The delta method carries errors in the odds, from sampling and from simulation, into log K.

With no fall-back prey, the odds are taken against the last prey, and they fix only the ratios of K. The sum
Σ B_i v_i / K_i, which sets how much of its ration an animal finds, is then held where the config has it.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from fwsim.models.energetics.budget import DailyBudget
from fwsim.models.energetics.cohorts import Cohorts, simulate_cohorts
from fwsim.models.energetics.diet import Diet
from fwsim.models.energetics.settings import EnergeticsOptions, EnergeticsSettings
from fwsim.models.energetics.simulator import APPETITE, build_forage
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.tables.table import UnfitError

MAX_TRIAL_HOURS = 2 * 10**9  # animal-hours in one trial
_USUAL_TRIAL_HOURS = 10**8
_MOST_RECORDS = 200
_SLOPE_STEP = 0.02  # in log K: wide enough to step over the jumps that single deaths make
_LARGEST_SHIFT = 25.0
_TOLERANCE = 5e-3  # in log odds
_MOST_TRIALS = 40
_LEAST_SLOPE = 1e-3  # of the log odds in log K. Its size is usually near 1


@dataclass(frozen=True)
class Calibration:
    cohorts: Cohorts  # under the calibrated settings
    diet: Diet  # as observed
    efficiency: Array  # this and the rest are for the hunted prey
    lower: Array
    upper: Array
    mcse: Array

    @property
    def simulated(self) -> Array:
        return Diet(self.cohorts.eaten).shares

    @property
    def is_calibrated(self) -> bool:
        """Whether K was estimated. A diet of one prey, or of fall-back prey alone, says nothing of it."""
        return _free_count(self.cohorts.settings) > 0

    @property
    def survival(self) -> float:
        return float(self.cohorts.histories()["survival"][:, -1].mean())

    @property
    def fullness(self) -> float:
        """The share of their appetite that animals find food for."""
        if self.cohorts.settings.fallback:
            return 1.0
        return float(self.cohorts.eaten.sum() / self.cohorts.records[..., APPETITE].sum())

    @property
    def budget(self) -> DailyBudget:
        return DailyBudget(self.cohorts.settings, (self.fullness * self.diet.shares).tolist())


def trial_replicates(settings: EnergeticsSettings, options: EnergeticsOptions) -> range:
    """Choose the cohorts of each trial. Refuse a scenario whose diet is fixed, or that would take too long."""
    if settings.fixed_diet:
        raise SettingError("config", "its fixed_diet would override the observed one. Remove it.")
    work = settings.animals * settings.hours
    count = options.replicates or min(max(_USUAL_TRIAL_HOURS // work, 2), 100)
    if count * work > MAX_TRIAL_HOURS:
        raise SettingError(
            "replicates",
            f"{count} cohorts make {count * work:.2g} animal-hours, and the limit is {MAX_TRIAL_HOURS:.0e}. Use "
            "fewer, or fewer animals or days in the config.",
        )
    return range(1, count + 1)


def usual_trials(settings: EnergeticsSettings) -> int:
    """Guess how many trials a calibration takes: about three steps, each with a further trial for every slope."""
    free = _free_count(settings)
    if not free:
        return 1
    return 3 * (free + 1) + 1


def calibrate(
    diet: Diet, settings: EnergeticsSettings, options: EnergeticsOptions, on_trial: Callable[[], object] = lambda: None
) -> Calibration:
    """Find the feeding efficiencies, in the unit of prey biomass, and their 95% intervals."""
    hunted = len(settings.prey)
    free = _free_count(settings)
    replicates = trial_replicates(settings, options)
    supply = _typical_supply(settings)
    fallback_shares = diet.shares[hunted:]
    changes = {
        "fallback": dict(zip(settings.fallback, (fallback_shares / fallback_shares.sum()).tolist(), strict=True)),
        "record_hours": max(settings.record_hours, math.ceil(settings.hours / _MOST_RECORDS)),
    }

    def efficiencies(shift: Array) -> Array:
        """Return K, when log K lies `shift` away from its first guess."""
        if settings.fallback:
            return np.asarray(supply / np.exp(diet.log_odds(hunted)) * np.exp(shift))
        weights = diet.shares * np.exp(-np.append(shift, 0))
        level = supply @ [1 / settings.feeding_efficiency[name] for name in settings.prey]
        return np.asarray(supply * weights.sum() / weights / level)

    def trial(shift: Array) -> Cohorts:
        efficiency = dict(zip(settings.prey, efficiencies(shift).tolist(), strict=True))
        tried = settings.model_copy(update=changes | {"feeding_efficiency": efficiency})
        try:
            cohorts = simulate_cohorts(tried, options.seed, replicates)
        except SettingError as error:
            raise SettingError("config", str(error)) from None
        if not cohorts.eaten.any():
            raise SettingError("config", "its animals never feed. Lower start_fat, or raise max_fat.")
        on_trial()
        return cohorts

    unknown = np.full(hunted, np.nan)
    if not free:
        return Calibration(trial(np.zeros(0)), diet, efficiencies(np.zeros(0)), unknown, unknown, unknown)
    shift, slopes = _match(lambda shift: Diet(trial(shift).eaten), diet, settings.every_prey, free)
    cohorts = trial(shift)
    efficiency = efficiencies(shift)

    # The derivatives of log K, first in the shift and then in the diet's log odds.
    by_shift = np.eye(hunted)
    if not settings.fallback:
        by_shift = by_shift[:, :free] - (supply / efficiency / np.sum(supply / efficiency))[:free]
    by_odds = by_shift @ np.linalg.pinv(slopes)

    def log_errors(source: Diet) -> Array:
        """Return the SEs of log K that follow from the error in this diet."""
        return np.sqrt(np.abs(np.diag(by_odds @ source.log_odds_covariance(free) @ by_odds.T)))

    half_width = unknown
    if diet.has_error:
        half_width = diet.quantile * log_errors(diet)
    with np.errstate(over="ignore"):
        lower, upper = efficiency * np.exp(-half_width), efficiency * np.exp(half_width)
    return Calibration(cohorts, diet, efficiency, lower, upper, efficiency * log_errors(Diet(cohorts.eaten)))


def _free_count(settings: EnergeticsSettings) -> int:
    """Count the feeding efficiencies that a diet can fix. Without fall-back prey, it fixes only their ratios."""
    if settings.fallback:
        return len(settings.prey)
    return len(settings.prey) - 1


def _match(simulate: Callable[[Array], Diet], observed: Diet, names: list[str], free: int) -> tuple[Array, Array]:
    """Return the shift in log K at which the two diets agree, and the slopes of the log odds there."""

    @functools.cache  # the slopes start from the point just tried
    def diet_at(*shift: float) -> Diet:
        return simulate(np.array(shift))

    def miss(shift: Array) -> Array:
        return diet_at(*shift).log_odds(free) - observed.log_odds(free)

    search = optimize.least_squares(
        miss,
        np.zeros(free),
        jac=lambda shift: optimize.approx_fprime(shift, miss, _SLOPE_STEP).reshape(free, free),
        bounds=(-_LARGEST_SHIFT, _LARGEST_SHIFT),
        method="dogbox",
        xtol=1e-5,
        gtol=1e-4,
        max_nfev=_MOST_TRIALS,
    )
    if np.abs(search.fun).max() > _TOLERANCE:
        nearest = diet_at(*search.x).shares
        is_eaten = observed.shares > 0
        worst = int(np.argmin(np.where(is_eaten, nearest / np.maximum(observed.shares, 1e-300), np.inf)))
        if not search.success:
            raise UnfitError(
                f"the search stopped after {_MOST_TRIALS} trials, short of the observed diet. More --replicates "
                "make it smoother.",
                "not_converged",
            )
        raise UnfitError(
            f"no feeding efficiency makes {names[worst]!r} {observed.shares[worst]:.1%} of the diet: the nearest is "
            f"{nearest[worst]:.1%}. Check whether its biomass is 0 for much of the run, and whether "
            "the animals starve before it arrives.",
            "out_of_reach",
        )
    # Errors pass through the inverse of these slopes, and a flat direction would get none at all.
    if np.linalg.svd(search.jac, compute_uv=False).min() < _LEAST_SLOPE:
        raise UnfitError(
            "near the observed diet, the simulated one does not respond to some feeding efficiency, so many values "
            "give it. Check whether a prey's biomass is 0 for much of the run.",
            "unidentified",
        )
    return search.x, search.jac


def _typical_supply(settings: EnergeticsSettings) -> Array:
    """Return each hunted prey's biomass times its vulnerability, averaged over time."""
    forage = build_forage(settings.model_copy(update={"feeding_efficiency": dict.fromkeys(settings.prey, 1.0)}), 0)
    supply = np.trapezoid(forage.supply[:, : forage.hunted], forage.days, axis=0) / np.ptp(forage.days)
    if not supply.all():
        absent = settings.prey[np.argmin(supply)]
        raise SettingError("config", f"the biomass of {absent!r} is 0 throughout, so none is eaten. Give it some.")
    return np.asarray(supply)
