"""Simulates a scenario: draws its inputs, runs the equations, and keeps the steps that follow the burn-in."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from fwsim.models.base import Simulated
from fwsim.models.equations.definition import Definition, parse_distribution, users_name
from fwsim.models.equations.names import TIME, start_key
from fwsim.models.equations.series import Series
from fwsim.models.equations.settings import Scenario
from fwsim.models.settings import SettingError, SomeRunsError
from fwsim.models.time_series.fitted import mean_over
from fwsim.models.time_series.quantities import WhenWanted
from fwsim.models.validation import KeyPath
from fwsim.numerics import Array
from fwsim.numerics.streams import normals, stream_key
from fwsim.numerics.vector_math import EXP_LIMIT, portable_exp
from fwsim.statespace import simulator as engine
from fwsim.statespace.distributions import NORMALS_IN_A_DRAW
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import Expression, names_in
from fwsim.tables.sheet import listed, number

_TOLERATED = 0.1  # the share of trial runs that can go wrong
_NEGLIGIBLE = 0.02
_MOST_TRIAL_RUNS = 200
_STEPS_IN_A_TRIAL = 200_000  # long runs get fewer
_FEWEST_TRIAL_RUNS = 10


class _Runs(NamedTuple):
    inputs: dict[str, Array]  # each [replicate, step], with the burn-in
    simulated: engine.Simulated

    @property
    def share_gone_wrong(self) -> float:
        return len(self.simulated.faults) / len(self.simulated.log_states)


def true_values(definition: Definition, settings: Scenario) -> dict[str, float]:
    return {name: vars(settings)[name] for name in definition.bounds}


def simulate(definition: Definition, settings: Scenario, seed: int, replicates: range) -> Simulated[Series]:
    inputs, runs = _run(definition, settings, seed, replicates)
    columns = {users_name(name): values for name, values in runs.observed.items()} | inputs
    for column, state in definition.exact.items():
        logs = runs.log_states[..., list(definition.states).index(state)]
        columns[column] = np.where(logs > -EXP_LIMIT, portable_exp(logs), np.nan)
    cells = {name: columns[name][:, settings.burn_in :, None] for name in [*definition.observed, *definition.inputs]}
    is_real = np.ones((len(replicates), settings.sample_size), bool)
    is_linked = is_real.copy()
    is_linked[:, -1] = False
    series = Series(cells, is_linked, is_real, ~np.isin(replicates, [fault.replicate for fault in runs.faults]))

    def reported() -> dict[str, Array]:
        known: dict[str, Any] = {**true_values(definition, settings), **inputs, **runs.observed}
        known |= zip(definition.states, np.moveaxis(portable_exp(runs.log_states), 2, 0), strict=True)
        is_counted = np.pad(is_linked, [(0, 0), (settings.burn_in, 0)])  # the burn-in is not
        means = [mean_over(values, is_counted) for values in evaluate(list(definition.reported.values()), known)]
        return dict(zip(definition.reported, means, strict=True))

    return Simulated(series, true_values=WhenWanted(list(definition.reported), reported))


def _run(definition: Definition, settings: Scenario, seed: int, replicates: range) -> _Runs:
    given = vars(settings)
    inputs = {name: _input(name, settings, seed, replicates) for name in definition.inputs}
    start = {name: given[start_key(name)] for name in definition.states}
    values = true_values(definition, settings)
    steps = settings.burn_in + settings.sample_size
    return _Runs(
        inputs, engine.simulate(definition.equations(), values, start, inputs, steps, seed, np.array(replicates))
    )


def _input(name: str, settings: Scenario, seed: int, replicates: range) -> Array:
    """Make one input, as [replicate, step]. A list begins at the sample's first row, so the burn-in takes its end."""
    given = vars(settings)[name]
    rows = np.arange(-settings.burn_in, settings.sample_size)
    values: Any = np.nan  # nothing reads it
    if isinstance(given, str):
        counters = np.array(replicates)[:, None], np.arange(len(rows)), 0
        values = parse_distribution(given).draw(
            {}, normals(stream_key(seed, f"input {name}"), counters, NORMALS_IN_A_DRAW)
        )
    elif given is not None:
        values = np.take(np.atleast_1d(given), rows, mode="wrap")
    elif name == TIME:
        values = np.maximum(rows, 0) + 1.0
    return np.broadcast_to(values, (len(replicates), len(rows)))


def _trial(definition: Definition, settings: Scenario, seed: int) -> _Runs:
    affordable = _STEPS_IN_A_TRIAL // (settings.burn_in + settings.sample_size)
    count = min(_MOST_TRIAL_RUNS, max(_FEWEST_TRIAL_RUNS, affordable))
    return _run(definition, settings, seed, range(1, count + 1))


def try_out(definition: Definition, settings: Scenario, seed: int) -> None:
    """Refuse a scenario in which many runs go wrong. A rare fault costs only its own replicate, so it is let pass."""
    if settings.if_negative == "count":  # one sound run will then do, and a design asks of hundreds of truths
        few = _run(definition, settings, seed, range(1, _FEWEST_TRIAL_RUNS + 1))
        if len(few.simulated.faults) < _FEWEST_TRIAL_RUNS:
            return
    runs = _trial(definition, settings, seed)
    share = runs.share_gone_wrong
    if share <= _TOLERATED or (settings.if_negative == "count" and share < 1):
        return
    message = (
        f"{_describe(definition, settings, runs)} Change the true values, the starts or the inputs, or write the "
        "equation so that it cannot happen."
    )
    if share == 1:
        raise SettingError("", message)
    raise SomeRunsError("", f"{message} To count such runs as failed fits, set if_negative: count under simulate.")


def cautions(definition: Definition, settings: Scenario, seed: int) -> Iterator[str]:
    runs = _trial(definition, settings, seed)
    if runs.simulated.faults:
        yield f"{_describe(definition, settings, runs)} Such runs count as failed fits."
    for name, share in zip(definition.states, _shares_dying_out(runs), strict=True):
        if share > _TOLERATED:
            yield (
                f"{name} all but dies out in {share:.0%} of runs, ending at under a millionth of its start. Those runs "
                "are fitted like the rest. If that is not meant, check the true values and the starts."
            )


def is_viable(definition: Definition, settings: Scenario) -> bool:
    """Whether next to no runs go wrong, and few die out."""
    runs = _trial(definition, settings, 0)
    return bool(runs.share_gone_wrong <= _NEGLIGIBLE and _shares_dying_out(runs).max() <= _TOLERATED)


def _shares_dying_out(runs: _Runs) -> Array:
    """For each state, the share of runs in which it ends at under a millionth of its start."""
    logs = runs.simulated.log_states
    return np.asarray((logs[:, -1] - logs[:, 0] < np.log(1e-6)).mean(axis=0))


def _describe(definition: Definition, settings: Scenario, runs: _Runs) -> str:
    """The first fault, with its line in the equations and the values that led to it."""
    faults = runs.simulated.faults
    logs = runs.simulated.log_states
    fault = faults[0]
    at = fault.replicate - 1, fault.step
    row = {name: float(values[at]) for name, values in (runs.inputs | runs.simulated.observed).items()}
    row |= zip(definition.states, portable_exp(logs[at]).tolist(), strict=True)
    path, what, expressions = _cause(definition, fault.name, row | true_values(definition, settings))
    if fault.step < settings.burn_in:
        when = f"step {fault.step + 1} of the burn-in"
    else:
        when = f"row {fault.step - settings.burn_in + 1}"
    return (
        f"{what} ({definition.document.place(path)}), at {when} of replicate {fault.replicate}"
        f"{_where(row, names_in(expressions))}. Of {len(logs)} trial runs, {len(faults)} went wrong."
    )


def _cause(definition: Definition, name: str, values: Mapping[str, float]) -> tuple[KeyPath, str, list[Expression]]:
    """Find why a step failed: the place in the file, words for what happened, and the expressions involved.

    States are tried first, because a column that cannot be drawn is often only a symptom of a negative state.
    """
    equations = definition.equations()
    for state in equations.states:
        median, sd = map(float, evaluate([state.next, state.sd], values))
        if state.name == name and median > 0 and not sd >= 0:
            return ("states", name, "sd"), f"the SD of {name} {_fate(sd)}", [state.sd]
        if state.name == name or median < 0:
            return ("states", state.name, "next"), f"{state.name} {_fate(median)}", [state.next]
    column = users_name(name)
    arguments = definition.distributions[column].arguments
    numbers = ", ".join(f"{float(value):.3g}" for value in evaluate(arguments, values))
    kind = definition.observed[column].partition("(")[0].strip()
    return ("observe", column), f"{column} cannot be drawn from {kind}({numbers})", arguments


def _fate(value: float) -> str:
    if value < 0:
        return f"goes negative, to {number(value)}"
    if value == 0:
        return "falls to 0"
    if value > 0:
        return "grows beyond any number"
    return "becomes undefined, as the log or the root of a negative number is"


def _where(row: Mapping[str, float], read: set[str]) -> str:
    told = [f"{users_name(name)} = {number(value)}" for name, value in row.items() if name in read]
    if not told:
        return ""
    return f", where {listed(told, len(told))}"
