"""One candidate's fit to one series, with draws of all that is uncertain in it."""

import functools
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.models.base import Estimate, Row
from fwsim.models.predictions import Kind, Prediction
from fwsim.models.time_series.limits import limits, of_a_quantity, with_limits
from fwsim.numerics import Array
from fwsim.statespace.draws import QUICK, THOROUGH, Draws, Optimum, draw
from fwsim.statespace.equations import Equations
from fwsim.statespace.expressions import Expression
from fwsim.statespace.importance import Sampled
from fwsim.statespace.refitting import Refitted
from fwsim.tables.timeline import Timeline

REFITS = 48  # series that are simulated from a fit, to see how far its estimates can overshoot
_FEWEST_REFITS = 16

Refit: TypeAlias = Callable[[Any, Mapping[str, float]], Refitted | None]
"""(a fit, values of its parameters) → its candidate's fits to series like its own, in which those values are true"""


class Drawn(NamedTuple):
    """A prediction that still has its draws, so that those of several candidates can be pooled."""

    kind: Kind
    variable: str
    at: Mapping[str, ArrayLike]
    estimate: Array  # [row]
    draws: Array | None  # [draw, row]

    def summary(self, candidate: str) -> Prediction:
        return Prediction(self.kind, self.variable, candidate, self.at, *with_limits(self.estimate, self.draws))


class Future(NamedTuple):
    """What it takes to run a fit on from one row. Its first step is that row."""

    equations: Equations
    log_start: Array  # [draw, state]
    inputs: Mapping[str, Array]  # the engine's, each [run, step]
    shown: Mapping[str, Expression]  # each state that is reported, as it would be counted


class FittedSeries(ABC):
    """What a model must provide of one fit to one series. Its arrays have no axis of series."""

    def __init__(self, row: Row, intervals: str, seed: int) -> None:
        self.row, self.intervals, self.seed = row, intervals, seed

    @property
    @abstractmethod
    def optimum(self) -> Optimum: ...

    @abstractmethod
    def quantities_in(self, draws: Draws) -> dict[str, Array]:
        """Each derived quantity, [draw]."""

    @property
    @abstractmethod
    def inferred_rates(self) -> Mapping[str, str]:
        """The quantities that may rest on the changes in the counts alone, and whose lower limits are tested.

        Each is given the rate that is tested for it. Those that are one rate in other units must reach 0 together.
        """

    @abstractmethod
    def future(self, row: int, levers: Mapping[str, Array], shares: Mapping[str, float]) -> Future:
        """`levers` has each input and harvest by its key, as [run, step]. Some harvests also take one of `shares`."""

    @abstractmethod
    def sampled_loglik(self) -> Sampled | None:
        """None if no state is hidden."""

    @functools.cached_property
    def draws(self) -> Draws | None:
        """Joint draws of the parameters and states. None if the series is too long, or its states cannot be found."""
        effort = QUICK if self.intervals == "wald" else THOROUGH
        return draw(self.optimum, effort, self.seed)

    @property
    def draws_for_intervals(self) -> Draws | None:
        if self.intervals == "none":
            return None
        return self.draws

    def quantities(self, refit: Refit | None) -> dict[str, Estimate]:
        """Estimate each derived quantity. Without `refit`, the estimates have no intervals."""
        estimates = {
            name: float(at_optimum[0]) for name, at_optimum in self.quantities_in(self.optimum.as_one_draw).items()
        }
        if not (refit and (draws := self.draws_for_intervals)):
            return {name: Estimate(value) for name, value in estimates.items()}
        drawn = self.quantities_in(draws)
        overshoots = self._overshoots(draws, {name: drawn[name] for name in self.inferred_rates}, refit)
        found = {}
        for name, value in estimates.items():
            tested = self.inferred_rates.get(name, name)
            overshoot = overshoots.get(tested, 0.0)
            if tested != name and estimates[tested]:
                overshoot *= value / estimates[tested]
            found[name] = Estimate(value, *of_a_quantity(value, drawn[name], overshoot))
        return found

    @np.errstate(all="ignore")  # a quantity may be infinite
    def _overshoots(self, draws: Draws, rates: Mapping[str, Array], refit: Refit) -> dict[str, float]:
        """Measure how far above a low true value each rate's estimate can lie.

        Series are simulated from a draw at the rates' lower limits, and fitted again. The overshoot is the upper 2.5%
        point of the errors of those fits.
        """
        rates = {name: drawn for name, drawn in rates.items() if np.isfinite(drawn).all() and np.ptp(drawn)}
        if not rates or not any(np.ptp(drawn) for drawn in draws.values.values()):
            return {}
        truth = draws.typical_of_the_lowest(list(rates.values()))
        if (refitted := refit(self, truth)) is None or refitted.succeeded.sum() < _FEWEST_REFITS:
            return {}
        optima = refitted.best_optima(np.flatnonzero(refitted.succeeded))
        true = {name: np.full(len(optima.cost), value) for name, value in truth.items()}
        estimated = true | dict(zip(refitted.box.coordinates.names, optima.values.T, strict=True))
        at_estimates = self.quantities_in(Draws(estimated, optima.states))
        at_truth = self.quantities_in(Draws(true, optima.states))
        return {name: float(np.nan_to_num(limits(at_estimates[name] - at_truth[name])[1])) for name in rates}


def mean_over(values: Array, is_counted: NDArray[np.bool_]) -> Array:
    """Average [draw, row] over the rows that are marked in `is_counted` and have a value."""
    is_counted = is_counted & ~np.isnan(values)
    with np.errstate(all="ignore"):
        return np.asarray(np.where(is_counted, values, 0.0).sum(axis=-1) / is_counted.sum(axis=-1))


def shares_of(weights: Sequence[float], total: int) -> list[int]:
    """Split `total` into whole numbers, in proportion to the weights."""
    ends = np.rint(np.cumsum(weights) / np.sum(weights) * total).astype(int)
    return [int(each) for each in np.diff(ends, prepend=0)]


def evenly(count: int, among: int) -> NDArray[np.intp]:
    """Pick `count` positions, spread evenly over a list of length `among`."""
    return np.arange(count) * among // max(count, 1)


def pooled(weights: Sequence[float], each_fit: Sequence[Sequence[Drawn]]) -> Iterator[Drawn]:
    """Pool the candidates' predictions, taking draws from each in proportion to its weight."""
    for parts in zip(*each_fit, strict=True):
        estimate = np.average([part.estimate for part in parts], axis=0, weights=weights)
        drawn = [part.draws for part in parts if part.draws is not None]
        draws = None
        if len(drawn) == len(parts):
            counts = shares_of(weights, 2 * max(map(len, drawn)))
            chosen = [of_fit[evenly(count, len(of_fit))] for of_fit, count in zip(drawn, counts, strict=True)]
            draws = np.concatenate(chosen)
        yield parts[0]._replace(estimate=estimate, draws=draws)


def step_word(timeline: Timeline) -> str:
    """Return the word for one step: `year` or `month`, say, if it is known to be one, and otherwise `step`."""
    found = re.fullmatch(r"1 (?:in )?(hour|day|week|month|year|winter)s?", timeline.step_name.lower())
    if not found:
        return "step"
    if found[1] == "winter":
        return "year"
    return found[1]


def at_times(timeline: Timeline) -> dict[str, ArrayLike]:
    """The place of each step, for a prediction."""
    if len(timeline.sites) == 1:
        return {"time": timeline.times}
    return {"time": timeline.times, "site": np.array(list(timeline.sites), object)[timeline.site_numbers.astype(int)]}


def where_known(prediction: Prediction) -> Prediction:
    """Drop the rows that have neither an estimate nor an observation."""
    columns = np.broadcast_arrays(prediction.estimate, prediction.lower, prediction.upper, prediction.observed)
    estimate, _, _, observed = columns
    is_kept = ~(np.isnan(estimate) & np.isnan(observed))
    at = {name: np.broadcast_to(values, is_kept.shape)[is_kept] for name, values in prediction.at.items()}
    kept = (column[is_kept] for column in columns)
    return Prediction(prediction.kind, prediction.variable, prediction.candidate, at, *kept)
