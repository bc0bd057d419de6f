"""What to tell a user about the fits to one series."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.base import OK, Row
from fwsim.models.equations import data_models
from fwsim.models.equations.definition import Definition, column_symbol
from fwsim.models.equations.fitted import Fitted
from fwsim.models.equations.impossible import counted_states, impossible_row, unanchored_states
from fwsim.models.equations.likelihood import Problem, problem_for
from fwsim.models.equations.series import Series, Source
from fwsim.models.equations.settings import Fitting
from fwsim.models.ranked import fit_name, is_plausible
from fwsim.models.table_fit import Remark
from fwsim.statespace.distributions import Binomial, Lognormal, Normal, Poisson
from fwsim.statespace.evaluation import evaluate
from fwsim.tables.sheet import counted, listed, number

_SHORT_SERIES = 30  # steps
_SMALL_COUNTS = 3  # their mean


def on_data(definition: Definition, series: Series, fitting: Fitting) -> Iterator[str]:
    assert series.source is not None
    assert fitting.data_models
    problems = {name: problem_for(definition, series, fitting, name) for name in fitting.data_models}
    yield from _on_times(series.source)
    for column in definition.observed:
        if any(
            column in each.layout.left_out - data_models.left_out(definition, name) for name, each in problems.items()
        ):
            yield Remark(f"{column} has no observations, so it is left out of the fit.", f"empty {column}")
    read = data_models.read_by_states(definition.equations())
    for column in (each for each in definition.observed if column_symbol(each) in read):
        if any(column in each.layout.left_out for each in problems.values()):
            yield f"In fits without {column}, the states' equations take its expected value."
        gaps = int((np.isnan(series.step_means(column)) & series.is_linked).sum())
        if gaps and any(column in each.layout.with_gaps for each in problems.values()):
            yield (
                f"{column} is empty in {counted(gaps, 'step')} where a state's equation reads it, so its expected "
                "value stands in. Its scatter in those steps counts as process noise."
            )
    yield from dict.fromkeys(text for each in problems.values() for text in _on_hidden_states(series.source, each))


def _on_times(source: Source) -> Iterator[str]:
    timeline = source.timeline
    steps, sites = int(np.count_nonzero(timeline.duration)), len(timeline.sites)
    told = f"Used {counted(int((timeline.row >= 0).sum()), 'row')} over {counted(steps, 'step')}"
    if sites > 1:
        told += f" at {sites} sites that share every parameter"
    yield f"{told}."
    if timeline.step != 1 or not timeline.step_name.startswith("1 in "):
        yield f"Rates are per step of {timeline.step_name}. If rows are missing throughout, give --step."
    if skipped := int((timeline.row[:, 0] < 0).sum()):
        yield f"The table skips {counted(skipped, 'time')}. The states run on through them, unobserved."
    if breaks := len(timeline.duration) - steps - sites:
        yield f"The series starts afresh after {counted(breaks, 'long gap')}. To bridge one, add its rows, left empty."
    lengths = timeline.duration[timeline.duration > 0]
    if (lengths != 1).any():
        yield (
            f"Times are uneven, from {lengths.min():.2g} to {lengths.max():.2g} steps apart, and the equations take "
            "each as one whole step. To allow for that, give the length of each step as an input."
        )
    if timeline.row.shape[1] > 1:
        yield "Rows with the same time are repeats: each is an observation of its own, of the same states."
    if steps < _SHORT_SERIES:
        yield f"With under {_SHORT_SERIES} steps, intervals tend to be too narrow."


def _on_hidden_states(source: Source, problem: Problem) -> Iterator[str]:
    for each in {each.state: each for each in unanchored_states(problem)}.values():
        text = (
            f"Nothing that is fitted observes {each.state} in the series that starts at {source.place(each.first)}, so "
            "the data may not fix its level. Give it a start distribution."
        )
        yield Remark(text, f"unobserved {each.state}")
    yield from _on_small_counts(problem)


def _on_small_counts(problem: Problem) -> Iterator[str]:
    equations, data = problem.equations, problem.data
    for each in equations.observations:
        counts = data.columns[each.column]
        is_of_hidden = isinstance(each.distribution, Poisson | Binomial) and np.isnan(data.known).any()
        if is_of_hidden and 0 < np.nansum(counts) < _SMALL_COUNTS * np.isfinite(counts).sum():
            yield (
                f"The counts of {problem.cells[each.column].column} average under {_SMALL_COUNTS}. With so few, "
                "Laplace's approximation is rough, so check the fit with a study of it, from --save-config."
            )


def on_fits(definition: Definition, series: Series, fitting: Fitting, rows: Sequence[Row]) -> Iterator[str]:
    assert series.source is not None
    for row in rows:
        if row["status"] != OK:
            problem = problem_for(definition, series, fitting, row["data_model"])
            if fault := impossible_row(definition, series.source, problem, row["candidate"]):
                yield Remark(f"{fit_name(row)} cannot be fitted. {fault}", "impossible")
        elif is_plausible(row):
            yield from _on_bounds(definition, fitting, row)


def _sd_parameters(definition: Definition) -> set[str]:
    equations = definition.equations()
    sds = [state.sd for state in equations.states]
    sds += [
        each.distribution.sd for each in equations.observations if isinstance(each.distribution, Normal | Lognormal)
    ]
    return {sd.name for sd in sds} & definition.bounds.keys()


def _on_bounds(definition: Definition, fitting: Fitting, row: Row) -> Iterator[str]:
    bounds, collapsed, others = definition.bounds | fitting.bounds, [], []
    for name in row["at_bound"].split():
        low, high = bounds[name]
        is_low = row[name] - low < high - row[name]
        if is_low and name in _sd_parameters(definition):
            collapsed.append(name)
        elif is_low:
            others.append(f"{name} is at its lower bound, {number(low)}")
        else:
            others.append(f"{name} is at its upper bound, {number(high)}")
    if collapsed:
        text = (
            f"{fit_name(row)}: {listed(collapsed)} fell to the lower bound, so the fit puts that scatter down to other "
            "noise. That is common, and seldom true, so go by the upper limit."
        )
        yield Remark(text, "collapsed")
    if others:
        text = (
            f"{fit_name(row)}: {listed(others)}. A bound can decide the other estimates and the ranking. If it is no "
            "real limit, widen it with --bounds."
        )
        yield Remark(text, "bound")


def on_negative_states(fitted: Fitted) -> Iterator[str]:
    """A hidden state can escape going negative by lying far from its count."""
    assert fitted.series.source is not None
    data, logs = fitted.problem.data, fitted.smoothed.mean[0]
    states = {name: np.exp(logs[:, place]) for place, name in enumerate(fitted.equations.state_names)}
    for place, key in counted_states(fitted.problem):
        name, counts = fitted.equations.state_names[place], data.columns[key][0]
        states[name] = np.where(counts > 0, counts, states[name])
    values = {name: column[0] for name, column in data.columns.items()} | states | fitted.values
    medians = evaluate([state.next for state in fitted.equations.states], values)
    for state, median in zip(fitted.equations.states, medians, strict=True):
        for step in np.flatnonzero((median < 0) & fitted.series.is_linked[0])[:1].tolist():
            line = fitted.definition.document.place(("states", state.name, "next"))
            text = (
                f"From the counts at {fitted.series.source.place(step)}, {state.name} would go negative ({line}). The "
                "fit avoids that only by taking those counts to be wrong."
            )
            yield Remark(text, f"negative {state.name}")
