"""Runs a `Web` forward from given states, with given columns and noise. It knows nothing of scenarios or of tables."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.models.foodweb.web import DURATION, Web
from fwsim.numerics import Array
from fwsim.numerics.vector_math import EXP_LIMIT, portable_exp, portable_log
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import Expression, exp, log, substitute, symbol


class Harvest(NamedTuple):
    """What is taken in the step that starts at each row. Arrays broadcast to [run, row, species]."""

    numbers: ArrayLike = 0.0  # added, if negative
    shares: ArrayLike = 0.0  # of the abundance at the time
    timing: str = "start"  # straight after the row's count; or at the end, just before the next


class Course(NamedTuple):
    """What truly happened. Once a harvest has taken all, or a number is out of range, a site's later rows are NaN."""

    log_abundance: Array  # [run, row, species], when it is counted
    log_diet: Array  # [run, row, prey]: the kills of the step that ends at the row, up to a constant for each row
    kill_rate: Array | None = None  # [run, row, prey]: per predator per step, in the step that starts at the row
    removed: Array | None = None  # [run, row, species]: as `Series.removed`

    def take(self, runs: NDArray[np.intp]) -> "Course":
        return Course(**{name: values[runs] for name, values in self._asdict().items() if values is not None})

    @staticmethod
    def join(parts: Sequence["Course"]) -> "Course":
        recorded = [name for name, values in parts[0]._asdict().items() if values is not None]
        return Course(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in recorded})


def run(
    web: Web,
    values: Mapping[str, ArrayLike],
    columns: Mapping[str, Array],
    log_start: ArrayLike,
    durations: Array,
    shocks: Array,
    harvest: Harvest | None = None,
) -> Course:
    """Run the web forward. Abundances are true ones even if it has indices, and only `harvest` removes animals.

    Args:
        values: each parameter, as a number or as [run].
        columns: that of each of the web's effects, as [run, row] or [row].
        log_start: broadcasts to [run, row, species], and is read in each row that follows from none. Recruits that
            wait there are as many as its own step makes.
        durations: [row], in steps to the next row, or 0 where a site ends.
        shocks: standard normals, [run, row, species], for the process error of the step that starts at the row.
    """
    runs, rows, _ = shocks.shape
    is_even = bool(np.isin(durations, (0, 1)).all())
    step = _Step(replace(web, removed=(), indices=(), is_even=is_even, shows_kills=True))
    log_start = np.broadcast_to(log_start, shocks.shape)
    harvester = _Harvester(harvest, shocks.shape)
    log_abundance = np.full(shocks.shape, np.nan)
    log_diet, kill_rate = np.full((2, runs, rows, web.prey), np.nan)
    is_first = np.append(True, durations[:-1] == 0)

    for row in range(rows):
        known = {**values, DURATION: durations[row] or 1.0} | {
            name: column[..., row] for name, column in columns.items()
        }
        if is_first[row]:
            log_abundance[:, row] = log_start[:, row]
        present = harvester.take("start", row, log_abundance[:, row])
        if is_first[row]:
            waiting = step.first_waiting(known, present)
        moved, waiting, log_eaten, kill_rate[:, row] = step.take(known, present, waiting, shocks[:, row])
        moved = harvester.take("end", row, moved)
        if durations[row] and row + 1 < rows:
            log_abundance[:, row + 1], log_diet[:, row + 1] = moved, log_eaten
        log_abundance[np.isnan(present).any(axis=1), row] = np.nan
        if np.isnan(moved).any(axis=1).all() and not is_first[row + 1 :].any():
            break

    is_over = np.isnan(log_abundance).any(axis=2)
    log_abundance[is_over] = log_diet[is_over] = kill_rate[is_over] = np.nan
    return Course(log_abundance, log_diet, kill_rate, harvester.removed(is_over))


class _Step:
    """The web's equations in logs, so that a population that is dying out does not underflow."""

    def __init__(self, web: Web) -> None:
        self._states = list(web.moves)
        self._species = web.prey + 1
        numbers = range(1, web.prey + 1)
        self._parts = {
            "medians": [log(state.next) for state in web.states],
            "sds": [state.sd for state in web.states[: self._species]],
            "log eaten": [log(web.parsed(f"eaten{i}")) for i in numbers],
            "kill rates": [web.parsed(web.kill_rate(i)) for i in numbers],
        }
        in_logs = {name: exp(symbol(f"log {name}")) for name in self._states}
        self._expressions = substitute(list(itertools.chain(*self._parts.values())), in_logs)
        self._recruits: list[Expression] = []
        if web.waiting:
            self._recruits = substitute([log(web.parsed("recruits")) for _ in range(web.waiting)], in_logs)

    def first_waiting(self, known: Mapping[str, ArrayLike], present: Array) -> Array:
        return self._evaluate(self._recruits, known, present)

    def take(
        self, known: Mapping[str, ArrayLike], present: Array, waiting: Array, shocks: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Take one step.

        Return the logs of the next abundances, waiting recruits and kills, and then the kill rates.
        """
        results = self._evaluate(self._expressions, known, np.column_stack([present, waiting]))
        ends = np.cumsum([len(part) for part in self._parts.values()])
        medians, sds, log_eaten, kill_rates = np.split(results, ends[:-1], axis=1)
        moved = medians[:, : self._species] + sds * shocks
        is_sound = (np.isfinite(moved) & (moved < EXP_LIMIT)).all(axis=1, keepdims=True)
        return np.where(is_sound, moved, np.nan), medians[:, self._species :], log_eaten, kill_rates

    def _evaluate(self, expressions: list[Expression], known: Mapping[str, ArrayLike], logs: Array) -> Array:
        states = {f"log {name}": column for name, column in zip(self._states, logs.T, strict=False)}
        results = np.empty((len(logs), len(expressions)))
        for place, column in enumerate(evaluate(expressions, {**known, **states})):
            results[:, place] = column
        results[np.isnan(logs).any(axis=1)] = np.nan
        return results


class _Harvester:
    """Carries out a harvest, and keeps a record of the numbers."""

    def __init__(self, harvest: Harvest | None, shape: tuple[int, ...]) -> None:
        self._harvest = harvest
        if harvest:
            self._taken = np.broadcast_to(harvest.numbers, shape).astype(np.float64)
            self._shares = np.broadcast_to(harvest.shares, shape)

    def take(self, timing: str, row: int, logs: Array) -> Array:
        """Take the harvest if it is due at this `timing`. Return the logs of what is left, or NaN if nothing is."""
        if self._harvest is None or self._harvest.timing != timing:
            return logs
        abundance, taken = portable_exp(logs), self._taken[:, row]
        taken += np.nan_to_num(self._shares[:, row] * abundance)
        left = np.where(abundance > taken, abundance - taken, np.nan)
        return np.where((taken == 0) | np.isnan(logs), logs, portable_log(left))

    def removed(self, is_over: NDArray[np.bool_]) -> Array | None:
        if self._harvest is None:
            return None
        return np.where(is_over[..., None], 0.0, self._taken)
