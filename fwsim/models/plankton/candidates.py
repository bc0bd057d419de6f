"""The candidates of Marino et al.'s Table 1, and their parameters' scales and bounds, which follow the data's units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fwsim.models.plankton.forcing import Forcing
from fwsim.models.plankton.survey import Series
from fwsim.numerics import Array


def spline_names(stem: str) -> tuple[str, ...]:
    return tuple(f"{stem}{i}" for i in range(1, 5))


BIRTH, SEASONAL_MU, SEASONAL_ALPHA = map(spline_names, ("lambda", "log_mu", "log_alpha"))
ERROR = ("sigma_a", "sigma_b")  # last in every candidate, where the observation's kernel looks for them
MONTHLY_MEANS = tuple(f"mean_{month}" for month in "jan feb mar apr may jun jul aug sep oct nov dec".split())  # noqa: SIM905


@dataclass(frozen=True)
class Candidate:
    name: str
    letter: str
    parameters: tuple[str, ...]
    driver: Literal["predator", "control", "anomaly"] | None = None  # the series that acts on the prey, if any
    contains: tuple[str, ...] = ()  # the candidates that are special cases of this one

    @property
    def is_mechanistic(self) -> bool:
        """Whether the prey follows the logistic equation, as it does in all but the two benchmarks."""
        return "kappa" in self.parameters

    @property
    def has_predator(self) -> bool:
        """Whether the predator acts on the prey, through its density or through its anomaly."""
        return self.driver in ("predator", "anomaly")


def _logistic(*effects: str, mortality: tuple[str, ...] = ("mu",)) -> tuple[str, ...]:
    return (*effects, *BIRTH, "kappa", *mortality, "epsilon", "phi", "psi", *ERROR)


_NULL = ("no_effect",)
# Each candidate comes after those that it contains.
CANDIDATES = {
    candidate.name: candidate
    for candidate in [
        Candidate("no_effect", "a", _logistic()),
        Candidate("nonconsumptive", "b", _logistic("eta"), "predator", _NULL),
        Candidate("consumptive", "c", _logistic("alpha"), "predator", _NULL),
        Candidate(
            "both_effects", "d", _logistic("eta", "alpha"), "predator", (*_NULL, "nonconsumptive", "consumptive")
        ),
        Candidate("monthly_means", "e", (*MONTHLY_MEANS, *ERROR)),
        Candidate("autoregressive", "f", ("ar0", "ar1", "ar2", "ar_sd", *ERROR)),
        Candidate("control_predator", "g", _logistic("eta"), "control", _NULL),
        Candidate("predator_anomaly", "h", _logistic("eta"), "anomaly", _NULL),
        Candidate("seasonal_mortality", "i", _logistic(mortality=SEASONAL_MU), None, _NULL),
        Candidate("seasonal_attack", "j", _logistic(*SEASONAL_ALPHA), "predator", (*_NULL, "consumptive")),
        Candidate("consumptive_type2", "k", _logistic("alpha", "h"), "predator", (*_NULL, "consumptive")),
    ]
}
MAIN = list(CANDIDATES)[:4]
SIMULATED = [*MAIN, "consumptive_type2"]


# Searches and kernels hold the logs of these parameters, and the rest as they are. That is "the search's scale".
LOGGED = frozenset(["kappa", "mu", "h", "epsilon", "psi", "sigma_a", "sigma_b", "ar_sd", *MONTHLY_MEANS])
MAY_BE_ZERO = frozenset(["eta", "alpha"])


def to_point(names: Sequence[str], values: Mapping[str, float]) -> Array:
    """Put the named values in order, on the search's scale."""
    return np.array([_coordinate(name, values[name]) for name in names], np.float64)


def _coordinate(name: str, value: float) -> float:
    if name in LOGGED:
        return math.log(value)
    return value


def natural(name: str, coordinate: float) -> float:
    """Bring a value back from the search's scale."""
    if name in LOGGED:
        return math.exp(coordinate)
    return float(coordinate)


def to_values(names: Sequence[str], point: Sequence[float] | Array) -> dict[str, float]:
    return {name: natural(name, coordinate) for name, coordinate in zip(names, point, strict=True)}


class Range(NamedTuple):
    """A parameter's bounds, and the narrower range of its random starts, on the search's scale."""

    lower: float
    lowest_start: float
    highest_start: float
    upper: float
    stride: float  # the largest SE that a search assumes, so that it stays near where the data say little


def _scaled_range(unit: float, *multiples: float) -> Range:
    return Range(*(unit * multiple for multiple in multiples))


def _log_range(unit: float, multiples: tuple[float, float, float, float], stride: float) -> Range:
    lower, lowest, highest, upper = (math.log(unit * multiple) for multiple in multiples)
    return Range(lower, lowest, highest, upper, stride)


def ranges(series: Series, forcing: Forcing) -> dict[str, Range]:
    """Return every parameter's range, in proportion to the data's own units. The series must hold some prey."""
    positive = series.prey > 0
    low, high = np.quantile(series.prey[positive], [0.1, 0.95])
    _, first = np.unique(series.year_index[positive], return_index=True)
    first_catch = float(np.exp(np.log(series.prey[positive][first]).mean()))
    attack = 1 / (forcing.mean_peak or 1)  # the α at which the predator's peak would eat the prey once a day
    effect = 1 / (float(np.abs(forcing.risk).max()) or 1)  # the η at which the highest risk would stop all births
    return {
        **dict.fromkeys(BIRTH, Range(-25, -5, -0.5, 6, 2)),
        **dict.fromkeys(SEASONAL_MU, Range(-25, -5, -2, 6, 1.5)),
        **dict.fromkeys(SEASONAL_ALPHA, _log_range(attack, (1e-11, 0.003, 0.1, 400), 2)),
        **dict.fromkeys(MONTHLY_MEANS, _log_range(high, (1e-12, 1, 1, 1e3), 1)),
        "eta": _scaled_range(effect, 0, 0, 0.8, 3, 0.3),
        "alpha": _scaled_range(attack, 0, 0, 0.05, 20, 0.1),
        "h": _log_range(1 / (attack * high), (1e-5, 1, 100, 1e6), 1.5),
        "kappa": _log_range(high, (1e-3, 0.4, 3, 1e3), 1),
        "mu": _log_range(1, (1e-4, 0.005, 0.15, 3), 0.7),
        "epsilon": _log_range(1, (0.002, 0.05, 0.4, 2), 0.4),
        "phi": _log_range(first_catch, (1e-9, 0.1, 2, 1e4), 1),
        "psi": _log_range(1, (0.02, 0.5, 2, 10), 0.5),
        "sigma_a": _log_range(math.sqrt(low), (1e-3, 0.2, 2, 10 * math.sqrt(high / low)), 0.5),
        "sigma_b": _log_range(1, (0.005, 0.1, 0.6, 20), 0.5),
        "ar0": _scaled_range(high, -3, 0, 0.2, 3, 0.2),
        "ar1": Range(-3, 0, 1, 3, 0.3),
        "ar2": Range(-3, -0.4, 0.2, 3, 0.3),
        "ar_sd": _log_range(high, (1e-6, 0.02, 0.5, 10), 0.3),
    }
