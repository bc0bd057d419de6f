"""Finds the feeding efficiencies K at which simulated cohorts eat an observed diet.

With steady prey, α_i / α_fallback = B_i v_i / K_i, which gives the first guess. Seasons, patches and growth bend that
relation, so the log odds are then matched by simulation, on the same random numbers at every trial. Errors in the
odds, from sampling and from simulation, pass to log K by the delta method.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from fwsim.models.energetics.budget import DailyBudget
from fwsim.models.energetics.cohorts import Cohorts, simulate_cohorts
from fwsim.models.energetics.settings import EnergeticsOptions, EnergeticsSettings
from fwsim.models.energetics.simulator import build_forage
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.numerics.profile import Z_95
from fwsim.tables.table import UnfitError

MAX_TRIAL_HOURS = 2 * 10**9  # animal-hours in one trial
_USUAL_TRIAL_HOURS = 10**8
_MOST_RECORDS = 200
_STEP = 0.02  # in log K: wide enough to step over the jumps that single deaths make
_FURTHEST = 25.0
_MATCH = 5e-3  # in log odds
_MOST_TRIALS = 40
_NO_RESPONSE = 1e-3  # of the log odds to log K, which is near 1 in size as a rule


@dataclass(frozen=True)
class Calibration:
    cohorts: Cohorts  # under the calibrated settings
    observed: Array  # shares of every prey
    samples: int
    efficiency: Array  # this and the rest are for the hunted prey
    lower: Array
    upper: Array
    mcse: Array

    @property
    def simulated(self) -> Array:
        return _pooled(self.cohorts.eaten)

    @property
    def budget(self) -> DailyBudget:
        return DailyBudget(self.cohorts.settings, self.observed.tolist())


def trial_replicates(settings: EnergeticsSettings, options: EnergeticsOptions) -> range:
    """Refuses a scenario that has nothing to calibrate, or that would take too long."""
    if settings.fixed_diet or not settings.prey:
        raise SettingError("config", "it has no feeding efficiency to calibrate. List prey, and remove fixed_diet.")
    if not settings.fallback:
        raise SettingError("config", "without a fall-back, shares do not settle the efficiencies. List one.")
    work = settings.animals * settings.hours
    count = options.replicates or min(max(_USUAL_TRIAL_HOURS // work, 2), 100)
    if count * work > MAX_TRIAL_HOURS:
        raise SettingError(
            "replicates",
            f"{count} cohorts make {count * work:.2g} animal-hours, and the limit is {MAX_TRIAL_HOURS:.0e}. Use "
            "fewer, or fewer animals or days in the config.",
        )
    return range(1, count + 1)


def calibrate(diets: Array, settings: EnergeticsSettings, options: EnergeticsOptions) -> Calibration:
    """`diets` is [sample, prey], by mass, with the hunted prey first. K is in the unit of prey biomass."""
    hunted, observed, replicates = len(settings.prey), _pooled(diets), trial_replicates(settings, options)
    fallback = dict(zip(settings.fallback, (observed[hunted:] / observed[hunted:].sum()).tolist(), strict=True))
    target = _log_odds(diets, hunted)
    guess = _typical_supply(settings) / np.exp(target)
    changes = {"fallback": fallback, "record_hours": max(settings.record_hours, -(-settings.hours // _MOST_RECORDS))}

    def trial(shift: Array) -> Cohorts:
        efficiency = dict(zip(settings.prey, (guess * np.exp(shift)).tolist(), strict=True))
        tried = settings.model_copy(update=changes | {"feeding_efficiency": efficiency})
        try:
            cohorts = simulate_cohorts(tried, options.seed, replicates)
        except SettingError as error:
            raise SettingError("config", str(error)) from None
        if not cohorts.eaten.any():
            raise SettingError("config", "its animals never feed. Lower start_fat, or raise max_fat.")
        return cohorts

    @functools.cache  # the slopes start from the point just tried
    def odds_at(*shift: float) -> Array:
        return _log_odds(trial(np.array(shift)).eaten, hunted)

    def miss(shift: Array) -> Array:
        return odds_at(*shift) - target

    found = optimize.least_squares(
        miss,
        np.zeros(hunted),
        jac=lambda shift: optimize.approx_fprime(shift, miss, _STEP).reshape(hunted, hunted),
        bounds=(-_FURTHEST, _FURTHEST),
        method="dogbox",
        xtol=1e-5,
        gtol=1e-4,
        max_nfev=_MOST_TRIALS,
    )
    cohorts, efficiency = trial(found.x), guess * np.exp(found.x)
    if np.abs(found.fun).max() > _MATCH:
        worst = int(np.argmin(found.fun))
        if not found.success:
            raise UnfitError(
                f"the search stopped after {_MOST_TRIALS} trials, short of the observed diet. More --replicates "
                "make it smoother.",
                "not_converged",
            )
        raise UnfitError(
            f"no feeding efficiency makes {settings.prey[worst]!r} {observed[worst]:.1%} of the diet: the nearest is "
            f"{_pooled(cohorts.eaten)[worst]:.1%}. Check whether its biomass is 0 for much of the run, and whether "
            "the animals starve before it arrives.",
            "out_of_reach",
        )
    # Errors pass through the inverse of these slopes, and a flat direction would get none at all.
    if np.linalg.svd(found.jac, compute_uv=False).min() < _NO_RESPONSE:
        raise UnfitError(
            "near the observed diet, the simulated one does not respond to some feeding efficiency, so many values "
            "give it. Check whether a prey's biomass is 0 for much of the run.",
            "unidentified",
        )

    def errors(covariance: Array) -> Array:
        inverse = np.linalg.pinv(found.jac)
        return np.sqrt(np.abs(np.diag(inverse @ covariance @ inverse.T)))

    if options.sample_size:
        half_width = Z_95 * errors((np.diag(1 / observed[:hunted]) + 1 / observed[hunted:].sum()) / options.sample_size)
    elif len(diets) > 1:
        half_width = special.stdtrit(len(diets) - 1, 0.975) * errors(_covariance(diets, hunted))
    else:
        half_width = np.full(hunted, np.nan)
    mcse = efficiency * errors(_covariance(cohorts.eaten, hunted))
    with np.errstate(over="ignore"):
        lower, upper = efficiency * np.exp(-half_width), efficiency * np.exp(half_width)
    return Calibration(cohorts, observed, len(diets), efficiency, lower, upper, mcse)


def _typical_supply(settings: EnergeticsSettings) -> Array:
    """The mean of B v for each hunted prey."""
    forage = build_forage(settings.model_copy(update={"feeding_efficiency": dict.fromkeys(settings.prey, 1.0)}), 0)
    supply = np.trapezoid(forage.supply[:, : forage.hunted], forage.days, axis=0) / np.ptp(forage.days)
    if not supply.all():
        absent = settings.prey[np.argmin(supply)]
        raise SettingError("config", f"the biomass of {absent!r} is 0 throughout, so none is eaten. Give it some.")
    return np.asarray(supply)


def _pooled(eaten: Array) -> Array:
    return np.asarray(eaten.sum(axis=0) / eaten.sum())


def _log_odds(eaten: Array, hunted: int) -> Array:
    """Of each hunted prey against the fall-back, over all the rows of [row, prey]."""
    shares = np.maximum(_pooled(eaten), 1e-300)
    return np.asarray(np.log(shares[:hunted]) - np.log(shares[hunted:].sum()))


def _covariance(eaten: Array, hunted: int) -> Array:
    """Of `_log_odds`, if the rows are independent."""
    fallback = eaten[:, hunted:].sum(axis=1, keepdims=True)
    influence = eaten[:, :hunted] / eaten[:, :hunted].sum(axis=0) - fallback / fallback.sum()
    return np.asarray(influence.T @ influence * len(eaten) / (len(eaten) - 1))
