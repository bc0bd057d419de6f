"""Finds the facts about a series and its fits that a user should be told. `remarks.py` puts them into words."""

from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

import numpy as np

from fwsim.models.base import Row
from fwsim.models.equations import data_models
from fwsim.models.equations.definition import Definition, column_symbol
from fwsim.models.equations.fitted import Fitted
from fwsim.models.equations.impossible import counted_states
from fwsim.models.equations.likelihood import Problem, bounds_in
from fwsim.models.equations.series import Series
from fwsim.models.equations.settings import Fitting
from fwsim.statespace.distributions import Binomial, Lognormal, Normal, Poisson
from fwsim.statespace.evaluation import evaluate
from fwsim.tables.timeline import Timeline

SMALL_COUNTS = 3  # Laplace's approximation is rough for counts whose mean is below this


class Spacing(NamedTuple):
    """How a table's rows fall on the steps of the equations."""

    rows: int
    steps: int
    sites: int
    skipped_times: int
    long_gaps: int
    has_repeats: bool
    unusual_step: str | None  # the length of a step in words, unless it is simply 1 in the time column
    uneven_range: tuple[float, float] | None  # the shortest and longest gap in steps, unless every gap is one step


def spacing_of(timeline: Timeline) -> Spacing:
    steps = int(np.count_nonzero(timeline.duration))
    sites = len(timeline.sites)
    unusual_step = None
    if timeline.step != 1 or not timeline.step_name.startswith("1 in "):
        unusual_step = timeline.step_name
    gaps = timeline.duration[timeline.duration > 0]
    uneven_range = None
    if (gaps != 1).any():
        uneven_range = float(gaps.min()), float(gaps.max())
    return Spacing(
        rows=int((timeline.row >= 0).sum()),
        steps=steps,
        sites=sites,
        skipped_times=int((timeline.row[:, 0] < 0).sum()),
        long_gaps=len(timeline.duration) - steps - sites,  # a time leads nowhere only before a gap, or last in a site
        has_repeats=timeline.row.shape[1] > 1,
        unusual_step=unusual_step,
        uneven_range=uneven_range,
    )


def empty_columns(definition: Definition, problems: Mapping[str, Problem]) -> list[str]:
    """Find the columns that some data model would use, but that have no values. `problems` is by data model."""
    empty: set[str] = set()
    for data_model, problem in problems.items():
        empty |= problem.layout.left_out - data_models.left_out(definition, data_model)
    return [column for column in definition.observed if column in empty]


class StandIn(NamedTuple):
    """An observed column that a state's equation reads, and where its expected value has to stand in for it."""

    column: str
    is_left_out: bool  # by some data model
    gaps: int  # the steps in which it is empty, if some data model uses it


def stand_ins(definition: Definition, series: Series, problems: Collection[Problem]) -> list[StandIn]:
    read = data_models.read_by_states(definition.equations())
    found = []
    for column in definition.observed:
        if column_symbol(column) not in read:
            continue
        gaps = 0
        if any(column in problem.layout.with_gaps for problem in problems):
            gaps = int((np.isnan(series.step_means(column)) & series.is_linked).sum())
        found.append(StandIn(column, any(column in problem.layout.left_out for problem in problems), gaps))
    return found


def columns_of_small_counts(problem: Problem) -> list[str]:
    """Find the columns of small counts. They matter only if a state is hidden, since the fit is otherwise exact."""
    if not np.isnan(problem.data.known).any():
        return []
    columns = []
    for observation in problem.equations.observations:
        counts = problem.data.columns[observation.column]
        is_small = 0 < np.nansum(counts) < SMALL_COUNTS * np.isfinite(counts).sum()
        if is_small and isinstance(observation.distribution, Poisson | Binomial):
            columns.append(problem.cells[observation.column].column)
    return columns


class BoundReached(NamedTuple):
    """An estimate that lies on a bound of its search."""

    parameter: str
    side: Literal["lower", "upper"]
    value: float
    is_collapsed_sd: bool  # it is an SD on its lower bound, which is common and needs other advice


def bounds_reached(definition: Definition, fitting: Fitting, row: Row) -> list[BoundReached]:
    bounds = bounds_in(definition, fitting)
    reached = []
    for name in row["at_bound"].split():
        low, high = bounds[name]
        if row[name] - low < high - row[name]:
            reached.append(BoundReached(name, "lower", low, is_collapsed_sd=name in _sd_parameters(definition)))
        else:
            reached.append(BoundReached(name, "upper", high, is_collapsed_sd=False))
    return reached


def _sd_parameters(definition: Definition) -> set[str]:
    sds = [state.sd for state in definition.equations().states]
    for distribution in definition.distributions.values():
        if isinstance(distribution, Normal | Lognormal):
            sds.append(distribution.sd)
    return {sd.name for sd in sds} & definition.bounds.keys()


def first_negative_steps(fitted: Fitted) -> dict[str, int]:
    """Find each state that would go negative if the counts were right, with the first step from which it would.

    The fit itself hides this, because it can place a hidden state far from its count.
    """
    data = fitted.problem.data
    names = fitted.equations.state_names
    states = {name: np.exp(fitted.smoothed.mean[0, :, place]) for place, name in enumerate(names)}
    for place, key in counted_states(fitted.problem):
        counts = data.columns[key][0]
        states[names[place]] = np.where(counts > 0, counts, states[names[place]])
    values = {name: column[0] for name, column in data.columns.items()} | states | fitted.values
    medians = evaluate([state.next for state in fitted.equations.states], values)
    first_steps = {}
    for name, median in zip(names, medians, strict=True):
        negative_steps = np.flatnonzero((median < 0) & fitted.series.is_linked[0])
        if len(negative_steps):
            first_steps[name] = int(negative_steps[0])
    return first_steps
