"""Turns a user's table into a series, and checks it against what the equations need."""

import difflib
from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import NDArray

from fwsim.models.equations import data_models
from fwsim.models.equations.definition import Definition, users_name
from fwsim.models.equations.impossible import impossible_row, unanchored_states
from fwsim.models.equations.likelihood import COUNTS, Problem, efforts, inputs_of_steps, problem_for
from fwsim.models.equations.requirements import fewest_observations
from fwsim.models.equations.series import Series, Source
from fwsim.models.equations.settings import MAX_ROWS, Fitting, Options
from fwsim.models.validation import KeyPath
from fwsim.numerics import Array
from fwsim.statespace.distributions import Binomial, Lognormal
from fwsim.statespace.equations import Equations
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import Expression, names_in
from fwsim.tables import Table
from fwsim.tables.logged import IF_NEGATIVE, doubt_logs
from fwsim.tables.sheet import listed
from fwsim.tables.spare import spare_columns
from fwsim.tables.table import UnfitError
from fwsim.tables.time_columns import time_columns
from fwsim.tables.timeline import lay_out

MAX_REPEATS = 20
_MOST_NAMED = 12
_LARGEST_COUNT = 1e15
_SHORTEST_STEP = 0.5  # of the usual one


def find_columns(definition: Definition, table: Table, fitting: Fitting, options: Options) -> list[str]:
    """Find the inputs and observed columns that the fits need, and tell the table what each column is used as."""
    assert fitting.data_models
    times = time_columns(table, options.time, options.site or ())
    needed: set[str] = set()
    for data_model in fitting.data_models:
        needed.update(data_models.columns_needed(definition, data_model))
    paths: dict[str, KeyPath] = {column: ("observe", column) for column in definition.observed}
    paths |= {name: ("inputs", place) for place, name in enumerate(definition.inputs)}
    names = [name for name in paths if name in needed]
    found: dict[str, str] = {}  # the name that each heading stands for
    # Exact spellings go first, so that a heading is not taken by a name that differs from it only in case.
    for name in sorted(names, key=lambda name: name not in table.columns):
        if not table.has(name) or table.heading(name) in found:
            advice = _advice_on_missing(definition, table, name, taken={*found, *needed, *times})
            raise definition.error(paths[name], f"{table.name} has no column {name!r}. {advice}")
        found[table.heading(name)] = name
    table.use("time", *times)
    table.use("sites", *(options.site or ()))
    table.use("observations", *(name for name in definition.observed if name in needed))
    table.use("inputs", *(name for name in definition.inputs if name in needed))
    for key, columns in (("--time", times), ("--site", options.site or [])):
        for column in columns:
            if found.get(table.heading(column)) in definition.observed:
                raise table.error(None, column, f"the equations observe it, so it cannot also be the {key} column.")
    return names


def _advice_on_missing(definition: Definition, table: Table, name: str, taken: Collection[str]) -> str:
    spare = [heading for heading in table.columns if heading not in taken]
    if near := difflib.get_close_matches(name, spare, n=1):
        advice = f"Did you mean {near[0]!r}?"
    else:
        advice = f"It has {listed(table.columns, _MOST_NAMED)}."
    if name in definition.observed and len(definition.observed) > 1:
        advice += f" To fit without it, give --data-models {data_models.name_without(name)}."
    return advice


def read_series(definition: Definition, table: Table, fitting: Fitting, options: Options) -> Series:
    needed = find_columns(definition, table, fitting, options)
    if len(table) > MAX_ROWS:
        raise table.error(None, None, f"a series can have at most {MAX_ROWS:,} rows. Split the table with --by.")
    observed = [name for name in needed if name in definition.observed]
    timeline = lay_out(table, options.time, options.site, options.step, options.date_order, counts=observed)
    source = Source(table, timeline.columns[0], timeline, spare_columns(table, timeline))
    _check_steps(source)
    values = {name: np.full(len(table), np.nan) for name in [*definition.observed, *definition.inputs]}
    values |= {name: table.numbers(name) for name in needed}
    _check_values(definition, table, values)
    cells = {name: timeline.by_repeat(column)[None] for name, column in values.items()}
    is_linked = timeline.duration[None] > 0
    series = Series(cells, is_linked, np.ones_like(is_linked), np.ones(1, bool), source)
    for name in needed:
        if name in definition.exact or name in inputs_of_steps(definition):
            _require_one_value(source, name, cells[name][0])
    assert fitting.data_models
    for data_model in fitting.data_models:
        problem = problem_for(definition, series, fitting, data_model)
        _require_enough(definition, source, problem, fitting)
        _require_what_is_read(definition, series, problem)
        _require_possible(definition, source, problem)
    return series


def _check_steps(source: Source) -> None:
    table = source.table
    timeline = source.timeline
    timeline.limit_repeats(table, MAX_REPEATS)
    for step in np.flatnonzero((timeline.duration > 0) & (timeline.duration < _SHORTEST_STEP)):
        raise table.error(
            int(timeline.row[step + 1, 0]),
            source.time,
            f"this is under half a step after the time before it, and the equations move by whole steps of "
            f"{timeline.step_name}. Give a shorter --step, or give the two rows the same time, as repeats.",
        )


def _check_values(definition: Definition, table: Table, values: dict[str, Array]) -> None:
    """Refuse a value that its column's distribution could never give."""

    def require(column: str, is_wrong: NDArray[np.bool_], message: str) -> None:
        if is_wrong.any():
            table.require(column, ~is_wrong, message)

    for column in definition.exact:
        message = (
            f"{definition.exact[column]} must be above 0, because its log is taken. If it is unknown, leave it empty"
        )
        require(column, values[column] < 0, f"{message}. {IF_NEGATIVE}")
        require(column, values[column] == 0, message)
        if not np.isnan(values[column]).all():
            doubt_logs(table, column)
    for column, distribution in definition.distributions.items():
        cells = values[column]
        place = definition.document.place(("observe", column))
        if isinstance(distribution, Lognormal):
            advice = "Leave the cell empty if it is missing. Counts that can be 0 are poisson or negative_binomial"
            message = f"a lognormal observation must be above 0 ({place}). {advice}"
            require(column, cells < 0, f"{message}. {IF_NEGATIVE}")
            require(column, cells == 0, message)
            if not np.isnan(cells).all():
                doubt_logs(table, column)
        if isinstance(distribution, COUNTS):
            require(column, cells < 0, f"a count cannot be negative ({place}). Leave the cell empty if it is missing")
            require(column, cells > _LARGEST_COUNT, f"a count can be at most {_LARGEST_COUNT:g}")
            advice = "An estimate or a density is lognormal or normal"
            require(
                column, np.abs(cells - np.rint(cells)) > 1e-9, f"a count must be a whole number ({place}). {advice}"
            )
        for effort in efforts(definition, distribution):
            require(
                column, (cells > 0) & (values[effort] == 0), f"nothing can be counted where {effort} is 0 ({place})"
            )
        if isinstance(distribution, Binomial):
            read = names_in([distribution.trials])
            if read.isdisjoint([*definition.bounds, *definition.states]):
                [trials] = evaluate([distribution.trials], {name: values[users_name(name)] for name in read})
                require(column, cells > trials, f"a binomial count cannot be above its n ({place})")


def _require_one_value(source: Source, column: str, cells: Array) -> None:
    """Refuse repeats of one time that disagree on a value that is known exactly. `cells` is [step, repeat]."""
    differs = cells > np.fmin.reduce(cells, axis=1, keepdims=True)
    for step, repeat in np.argwhere(differs):
        raise source.table.error(
            int(source.timeline.row[step, repeat]),
            column,
            "another row has the same time and another value, but the equations take this as known exactly. Keep one "
            "value, or use --site or --by if the rows are of different series.",
        )


def _require_enough(definition: Definition, source: Source, problem: Problem, fitting: Fitting) -> None:
    """Refuse a series that has too few observations for its parameters."""
    data = problem.data
    observations = sum(int((~np.isnan(data.columns[key])).sum()) for key in problem.cells)
    observations += int((~np.isnan(data.known)).sum())
    # A state with a flat prior uses up one observation each time that the series starts.
    is_flat = np.array([state.start is None for state in problem.equations.states])
    count = max(0, observations - int((~data.follows & is_flat).sum()))
    if problem.layout.left_out == definition.observed.keys():
        raise source.table.unfit("no_data", None, "the observed columns are empty.")
    needed = fewest_observations(definition, fitting, problem.layout.left_out)
    if not data.is_linked.any():
        message = f"no two times are within a few steps of {source.timeline.step_name}. Mend the times, or --step."
        raise source.table.unfit("too_few_rows", None, message)
    if count < needed:
        raise source.table.unfit(
            "too_few_rows",
            None,
            f"the series has {count} usable observations, and {needed - 2} parameters need {needed}. Fit simpler "
            "--candidates, or hold parameters with --fixed.",
        )


def _require_what_is_read(definition: Definition, series: Series, problem: Problem) -> None:
    """Refuse an empty input that an equation needs. An input is known exactly, so fwsim never makes one up."""
    assert series.source is not None
    source = series.source
    written = data_models.without(definition.equations(), problem.layout.left_out)
    centres = {observation.column: observation.distribution.centre for observation in written.observations}

    def require_in_steps(expressions: Iterable[Expression], is_used: NDArray[np.bool_], path: KeyPath) -> None:
        for name in sorted(names_in(expressions)):
            if name in definition.inputs:
                is_lacking = is_used & np.isnan(series.step_means(name)[0])
                _refuse_empty(definition, source, name, is_lacking[:, None], path)
            elif name in centres:  # its expected value stands in for an empty cell
                require_in_steps([centres[name]], is_used & np.isnan(series.step_means(users_name(name))[0]), path)

    for state in written.states:
        require_in_steps([state.next], series.is_linked[0], ("states", state.name, "next"))
        require_in_steps([state.sd], series.is_linked[0], ("states", state.name, "sd"))
        if state.start:
            require_in_steps(state.start.arguments, series.is_first[0], ("states", state.name, "start"))
    _require_in_observations(definition, series, written, problem)


def _require_in_observations(definition: Definition, series: Series, written: Equations, problem: Problem) -> None:
    assert series.source is not None
    step_inputs = inputs_of_steps(definition)
    for observation in written.observations:
        column = users_name(observation.column)
        keys = [key for key, cell in problem.cells.items() if cell.column == column]
        is_seen = ~np.isnan(np.column_stack([problem.data.columns[key][0] for key in keys]))
        for name in sorted(names_in(observation.distribution.arguments) - {*definition.bounds, *definition.states}):
            cells = series.cells[users_name(name)][0]
            if name in step_inputs:
                cells = series.step_means(name)[0, :, None]
            _refuse_empty(definition, series.source, users_name(name), is_seen & np.isnan(cells), ("observe", column))


def _refuse_empty(
    definition: Definition, source: Source, column: str, is_lacking: NDArray[np.bool_], path: KeyPath
) -> None:
    """Raise an error for the first cell that is marked in `is_lacking`, which is [step, repeat]."""
    for step, repeat in np.argwhere(is_lacking):
        need = f"{'.'.join(map(str, path))} needs it ({definition.document.place(path)})"
        if (row := source.timeline.row[step, repeat]) >= 0:
            raise source.table.error(int(row), column, f"the cell is empty, and {need}. Fill it in.")
        raise source.table.error(
            source.row_before(step),
            source.time,
            f"the table skips the next time, so {column} is not known then, and {need}. Add a row with that time and "
            "its inputs, and leave its observations empty. Or split the series there, with --site.",
        )


def _require_possible(definition: Definition, source: Source, problem: Problem) -> None:
    """Refuse a series that no candidate could be fitted to, with the reason."""
    for unanchored in unanchored_states(problem):
        if unanchored.is_hopeless:
            message = (
                f"{source.place(unanchored.first)}: a series starts here, as a new site or after a long gap, and it "
                f"has no observation from which to estimate {unanchored.state}. Remove its rows, or give "
                f"{unanchored.state} a start distribution in the equations."
            )
            raise UnfitError(message, "no_data")
    faults = []
    for candidate in problem.candidates:
        fault = impossible_row(definition, source, problem, candidate)
        if fault is None:
            return
        faults.append(fault)
    raise UnfitError(faults[-1], "impossible")
