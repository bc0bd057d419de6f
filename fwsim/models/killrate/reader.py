"""Turns a user's table into records: whether its cells can be right, and which rows are used."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fwsim.models.feeding.covariates import (
    column_of,
    is_filled,
    read_cells,
    require_few_levels,
    require_room_to_bend,
    require_variation,
)
from fwsim.models.feeding.terms import Covariate
from fwsim.models.killrate.blocks import FEWEST_BLOCKS, MAX_BLOCKS, block_counts, checked_random
from fwsim.models.killrate.candidates import DEPLETING, ON_LOGS, ON_RATES
from fwsim.models.killrate.columns import Columns, find_columns
from fwsim.models.killrate.parameters import confounded, mean_coordinates
from fwsim.models.killrate.records import Arenas, Labels, Records
from fwsim.models.killrate.settings import LARGEST, MAX_COUNT, MAX_ROWS, SMALLEST, KillRateOptions
from fwsim.models.killrate.spare import spare_columns
from fwsim.models.killrate.terms import Candidate, Term
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.tables import Table
from fwsim.tables.sheet import all_listed, counted
from fwsim.tables.table import Key

_MISREAD = 0.05  # how far above the prey offered a mean can be, from being read off a figure
_MOST_IMPOSSIBLE = 0.25  # of the means. With more, the prey must have been replaced
MAX_COORDINATES = 400
_MOST_CELLS = 2e7  # rows × terms × coordinates, which bounds memory


def read_records(table: Table, options: KillRateOptions) -> Records:
    columns, terms = find_columns(table, options), [term for term in options.terms if term.degree == 1]
    if len(table) > MAX_ROWS:
        raise table.error(None, None, f"a data set can have at most {MAX_ROWS:,} rows. Split the table with --by.")
    _check_cells(table, columns, options)
    blocks = list(dict.fromkeys(each.column for each in options.effects))
    is_missing = _missing(table, columns, terms, blocks)
    complete = table.take(np.sum(list(is_missing.values()), axis=0) == 0)
    incomplete = len(table) - len(complete)
    notes: list[str] = []
    if columns.n and options.likelihood in DEPLETING:
        complete, notes = _without_impossible_means(complete, columns)
    _require_enough(table, complete, columns, options, is_missing)

    def stacked(names: list[str]) -> Array:
        return np.array([[complete.numbers(name) for name in names]])

    def optional(name: str | None) -> Array | None:
        return complete.numbers(name)[None] if name else None

    is_fed, offered = _is_fed(complete, columns), stacked(columns.prey)
    kills = np.array([columns.killed(complete)])
    if options.likelihood in DEPLETING:
        kills = np.minimum(kills, offered)
    if columns.n:
        count = _per_row(complete, columns.n)
    else:
        count = None
    labels = Labels(
        prey=[table.heading(name) for name in columns.prey],
        other_prey=columns.other_prey and table.heading(columns.other_prey),
        predator=columns.predator and table.heading(columns.predator),
        incomplete_rows=incomplete,
        has_time=bool(columns.effort or columns.duration),
        notes=notes,
        place=complete.place,
        kills=columns.kill_names(table),
        time_unit=columns.time_unit,
        misreading=columns.misreading,
    )
    records = Records(
        prey=offered,
        kills=kills,
        effort=None if columns.rate else _effort(complete, columns)[None],
        other_prey=optional(columns.other_prey),
        predator=optional(columns.predator),
        labels=labels,
        se=stacked(columns.se) if columns.se else None,
        arenas=Arenas(
            covariates={term.column: _covariate(complete, term, terms, is_fed, count) for term in terms},
            blocks={name: _blocks(complete, name, is_fed) for name in blocks},
            duration=None if is_fed.all() else _per_row(complete, columns.duration),
            count=count,
            predator_unit=options.predator_unit,
        ),
    )
    _check_terms(complete, records, columns, options)
    _check_blocks(complete, records, options)
    return replace(records, labels=replace(labels, spare=spare_columns(complete, records)))


def share_controls(table: Table, by: list[str], options: KillRateOptions) -> dict[Key, Table]:
    """Split the table by --by. A group of controls alone joins each group that has its other labels."""
    is_fed, groups = _is_fed(table, find_columns(table, options)), table.split(by)
    if not by or is_fed.all() or not is_fed.any():
        return groups
    labels = np.array([table.labels(column) for column in by]).T
    # A label that no predator has, such as "control", matches any.
    is_free = np.column_stack([~np.isin(each, each[is_fed]) for each in labels.T])
    shared, is_placed = {}, np.zeros(len(table), bool)
    for key in groups:
        if is_fed[(labels == key).all(axis=1)].any():
            rows = ((labels == key) | is_free).all(axis=1)
            shared[key] = table.take(rows)
            is_placed |= rows
    kept = [key for key in groups if key in shared or not is_placed[(labels == key).all(axis=1)].all()]
    return {key: shared.get(key, groups[key]) for key in kept}


def _is_fed(table: Table, columns: Columns) -> NDArray[np.bool_]:
    if columns.predator:
        return np.asarray(table.numbers(columns.predator) != 0)
    return np.ones(len(table), bool)


def _per_row(table: Table, given: str | float | None) -> Array:
    if isinstance(given, str):
        return table.numbers(given)
    return np.full(len(table), given or 1.0)


def _effort(table: Table, columns: Columns) -> Array:
    if columns.effort:
        return table.numbers(columns.effort)
    return _per_row(table, columns.duration) * _per_row(table, columns.predator)


def _missing(table: Table, columns: Columns, terms: list[Term], blocks: list[str]) -> dict[str, NDArray[np.bool_]]:
    """For each column, the rows that need a cell and have none. A control needs none about its predator."""
    is_missing, is_fed = {name: np.isnan(table.numbers(name)) for name in columns.names}, _is_fed(table, columns)
    for term in terms:
        name = column_of(table, term)
        is_missing[name] = is_missing.get(name, False) | (~is_filled(table, name) & term.rows(is_fed))
    for name in (name for each in blocks for name in _block_columns(table, each)):
        is_missing[name] = is_missing.get(name, False) | (~table.has_label(name) & is_fed)
    return is_missing


def _require_enough(
    table: Table, complete: Table, columns: Columns, options: KillRateOptions, is_missing: dict[str, NDArray[np.bool_]]
) -> None:
    layout = columns.layout(options.likelihood)
    simplest = min(layout.choose(options.responses), key=layout.fewest_rows)
    if columns.se:
        size = _per_row(complete, columns.n).sum()
    else:
        size = len(complete)
    if size < (needed := layout.fewest_rows(simplest)):
        message = f"{len(complete)} of {len(table)} rows are complete, and even {simplest.name} needs {needed}."
        if len(complete) == len(table):
            raise table.unfit("too_few_rows", None, f"{message} Add rows, or pool groups.")
        gappiest = max(is_missing, key=lambda name: is_missing[name].sum())
        raise table.unfit("too_few_rows", gappiest, f"{message} Fill in the empty cells, or add rows.")
    if not _is_fed(complete, columns).any():
        raise table.unfit("no_predators", columns.predator, "every row is a control. Add arenas that had a predator.")


def _without_impossible_means(table: Table, columns: Columns) -> tuple[Table, list[str]]:
    """A published mean cannot be corrected at its source, so a few that exceed the prey offered do not stop the fit."""
    pairs = list(zip(columns.killed(table), map(table.numbers, columns.prey), strict=True))
    is_above, is_far = (np.array([eaten > offered * (1 + by) for eaten, offered in pairs]) for by in (0, _MISREAD))
    if is_far.any(axis=0).sum() > _MOST_IMPOSSIBLE * len(table):
        for prey, kills, far in zip(columns.prey, columns.kills, is_far, strict=True):
            table.require(kills, ~far, _more_than_offered(table, prey))

    def notes() -> Iterator[str]:
        for i, row in zip(*np.nonzero(is_above), strict=True):
            if is_far[:, row].any():
                action = "The row is left out. Check it"
            else:
                action = "It is taken to mean all of them"
            message = f"a mean of {pairs[i][0][row]:g} eaten is more than the {pairs[i][1][row]:g} offered. {action}."
            yield str(table.error(int(row), columns.kills[i], message))

    return table.take(is_far.sum(axis=0) == 0), list(notes())


def _more_than_offered(table: Table, prey: str) -> str:
    return (
        f"more prey are eaten than the column {table.heading(prey)!r} offers. Correct the row, or use "
        "--likelihood poisson or negative_binomial if prey were replaced"
    )


def _covariate(
    table: Table, term: Term, terms: list[Term], is_fed: NDArray[np.bool_], count: Array | None
) -> Covariate:
    """Read the column behind a term. Controls need a cell only if it acts on mortality."""
    name = column_of(table, term)
    sharing = [other for other in terms if other.column == term.column]
    is_used = is_fed | any(other.stem == "mortality" for other in sharing)
    used, transforms = table.take(is_used), {other.transform for other in sharing}
    cells = read_cells(used, term, transforms, LARGEST)
    covariate = Covariate.of(cells, None if count is None else count[is_used])
    values = np.full(len(table), 0.0 if covariate.labels else covariate.values[0])  # in controls, it has no effect
    values[is_used] = covariate.values
    if not table.roles.get(table.heading(name)):
        table.use("a factor" if term.is_factor(covariate) else "a covariate", name)
    return replace(covariate, values=values)


def with_nesting_read(table: Table, options: KillRateOptions) -> list[str] | None:
    """The values of --random. As in R, site/animal stands for site and site:animal, unless it is a heading."""
    given = []
    for effect in options.effects:
        if table.has(effect.column):
            parts = [effect.column]
        else:
            parts = [each.strip() for each in effect.column.split("/")]
        given += [effect._replace(column=":".join(parts[: depth + 1])).option for depth in range(len(parts))]
    return checked_random(given)


def _block_columns(table: Table, name: str) -> list[str]:
    """site:animal is each combination of the two."""
    if table.has(name):
        return [name]
    return [each.strip() for each in name.split(":")]


def _blocks(table: Table, name: str, is_fed: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Blocks do not affect controls, which all go in the first."""
    block, columns, fed = np.zeros(len(table), np.intp), _block_columns(table, name), table.take(is_fed)
    block[is_fed] = Covariate.of(list(map(repr, zip(*map(fed.labels, columns), strict=True)))).values
    if (count := int(block.max()) + 1) < FEWEST_BLOCKS:
        message = f"it has {counted(count, 'block')}, and --random needs {FEWEST_BLOCKS}. Use --vary for it."
        raise table.unfit("too_few_blocks", columns[-1], message)
    table.use("blocks", *columns)
    return block


def _check_blocks(table: Table, records: Records, options: KillRateOptions) -> None:
    effects, blocks = options.effects, records.arenas.blocks
    if len(effects) > 1 and (count := sum(block_counts(records, effects))) > MAX_BLOCKS:
        message = f"the random effects have {count:,} blocks in all, and the limit for several is {MAX_BLOCKS:,}."
        raise table.error(None, None, f"{message} Keep one --random, or use --by.")
    for first, second in itertools.combinations(effects, 2):
        is_same = first.column != second.column and (blocks[first.column] == blocks[second.column]).all()
        if is_same and first.target == second.target:
            message = f"{first.column} and {second.column} mark the same blocks. Keep one --random."
            raise table.unfit("confounded", None, message)


def _check_terms(table: Table, records: Records, columns: Columns, options: KillRateOptions) -> None:
    terms, is_fed = tuple(options.terms), records.is_fed
    for term in (term for term in terms if not term.partners):
        covariate = records.arenas.covariates[term.column]
        levels = [covariate.label(each) for each in term.levels(covariate, is_fed)]
        if term.stem == "mortality" and is_fed.all():
            message = f"{term.option} needs controls: rows in which the --predator column is 0. Or leave it out."
            raise table.unfit("no_controls", None, message)
        if term.rows(is_fed).all():
            where = ""
        else:
            where = " wherever there is a predator"
        require_variation(table, term, levels, where)
        require_room_to_bend(table, term, levels, term.is_factor(covariate))
        if term.is_factor(covariate):
            require_few_levels(table, term, levels, "If they are blocks, use --random.")
    response = columns.layout(options.likelihood).choose(options.responses)[-1]
    found = mean_coordinates(Candidate(response, terms), records, False)
    if len(found) > MAX_COORDINATES:
        message = (
            f"the terms make {len(found):,} parameters, and the limit is {MAX_COORDINATES}. Drop some, or use --by."
        )
        raise SettingError("vary", message)
    if len(found) * (3 * len(columns.prey) + 2) * len(table) > _MOST_CELLS:
        raise SettingError(
            "vary", f"{len(found)} parameters are too many for {len(table):,} rows. Drop terms, or use --by."
        )
    if stem := confounded([each for each in found if each.term and each.term.degree == 1], records):
        names = all_listed([term.option for term in terms if term.stem == stem and term.degree == 1])
        message = f"{names} change together, so their effects cannot be told apart. Drop one."
        raise table.unfit("confounded", None, message)
    if stem := confounded(found, records):
        names = all_listed([term.option for term in terms if term.stem == stem and term.degree > 1])
        message = f"too few combinations of the columns were tried to estimate {names}. Vary each on its own."
        raise table.unfit("confounded", None, message)


def _check_cells(table: Table, columns: Columns, options: KillRateOptions) -> None:
    """Each test is written so that an empty cell passes."""
    for name in (*columns.names, *columns.se):
        values = table.numbers(name)
        table.require(name, ~(values < 0), "this cannot be negative. Leave the cell empty if it is missing")
        table.require(name, ~(values > LARGEST), f"this cannot be above {LARGEST:g}. Use another unit")
        if name not in (*columns.rate, *columns.se):
            is_minute = (values > 0) & (values < SMALLEST)
            table.require(name, ~is_minute, f"this cannot be below {SMALLEST:g}. Use another unit")
    if columns.predator:
        _check_predators(table, columns, options)
    for time in (columns.effort, columns.duration):
        if isinstance(time, str):
            table.require(time, table.numbers(time) != 0, "with no time there is no kill rate. Remove the row")
    if isinstance(columns.n, str):
        count = table.numbers(columns.n)
        table.require(columns.n, ~((count < 1) | (count > MAX_COUNT)), f"a mean needs from 1 to {MAX_COUNT:g} arenas")
    if columns.counts_survivors:
        for name, killed in zip(columns.kills, columns.killed(table), strict=True):
            table.require(name, ~(killed < 0), "more prey survive than were offered. Correct the row")
    if options.likelihood == "least_squares":
        return
    for prey, kills, killed in zip(columns.prey, columns.rate or columns.kills, columns.killed(table), strict=True):
        present = table.numbers(prey)
        if options.likelihood in ON_LOGS:
            message = (
                f"a rate of 0 is impossible under {options.likelihood}. Use least_squares, or give counts with "
                "--likelihood negative_binomial"
            )
            table.require(kills, ~((present > 0) & (killed == 0)), message)
        else:
            table.require(kills, ~(killed > MAX_COUNT), f"a count cannot be above {MAX_COUNT:g}. Use least_squares")
        if options.likelihood not in DEPLETING:
            message = "prey were killed, so their density cannot be 0. Enter the detection limit, or leave it empty"
            table.require(prey, ~((present == 0) & (killed > 0)), message)
        elif columns.n is None:
            message = "a trial needs a whole number of prey offered. Give the count, not a density"
            table.require(prey, ~(present % 1 > 0), message)
            table.require(kills, ~(killed > present), _more_than_offered(table, prey))


def _check_predators(table: Table, columns: Columns, options: KillRateOptions) -> None:
    assert columns.predator is not None
    predators = table.numbers(columns.predator)
    if options.likelihood in ON_RATES or columns.effort:
        message = (
            "with no predators there is no kill rate. To use the row as a control, give --kills and --duration, with "
            "a likelihood for counts. Or remove it"
        )
        table.require(columns.predator, predators != 0, message)
    responses = columns.layout(options.likelihood).choose(options.responses)
    if options.predator_unit == "count" and any(each.extra == "w" for each in responses):
        message = "a count of predators must be whole. If these are densities, give --predator-unit density"
        table.require(columns.predator, ~(predators % 1 > 0), message)
