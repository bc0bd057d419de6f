"""Turns a user's table into records."""

import numpy as np

from fwsim.models.killrate.columns import Columns, find_columns
from fwsim.models.killrate.records import Labels, Records
from fwsim.models.killrate.settings import LARGEST, MAX_COUNT, MAX_ROWS, SMALLEST, KillRateOptions
from fwsim.numerics import Array
from fwsim.tables import Table


def read_records(table: Table, options: KillRateOptions) -> Records:
    columns = find_columns(table, options)
    if len(table) > MAX_ROWS:
        raise table.error(None, None, f"a data set can have at most {MAX_ROWS:,} rows. Split the table with --by.")
    _check_cells(table, columns, options.likelihood)
    is_missing = np.isnan([table.numbers(name) for name in columns.names])
    complete = table.take(is_missing.sum(axis=0) == 0)

    layout = columns.layout(options.likelihood)
    simplest = min(layout.choose(options.candidates), key=layout.fewest_rows)
    if len(complete) < (needed := layout.fewest_rows(simplest)):
        gappiest = columns.names[int(is_missing.sum(axis=1).argmax())] if is_missing.any() else None
        raise table.error(
            None,
            gappiest,
            f"{len(complete)} of {len(table)} rows are complete, and even {simplest.name} needs {needed}. "
            + ("Fill in the empty cells, or add rows." if gappiest else "Add rows, or pool groups."),
        )

    def optional(name: str | None) -> Array | None:
        return None if name is None else complete.numbers(name)[None]

    other_prey, predator = (name and table.heading(name) for name in (columns.other_prey, columns.predator))
    return Records(
        prey=np.array([[complete.numbers(name) for name in columns.prey]]),
        kills=np.array([[complete.numbers(name) for name in columns.rate or columns.kills]]),
        effort=None if columns.rate else _effort(complete, columns)[None],
        other_prey=optional(columns.other_prey),
        predator=optional(columns.predator),
        labels=Labels([table.heading(name) for name in columns.prey], other_prey, predator, len(table) - len(complete)),
    )


def _effort(table: Table, columns: Columns) -> Array:
    if columns.effort:
        return table.numbers(columns.effort)
    duration = table.numbers(columns.duration) if isinstance(columns.duration, str) else columns.duration or 1.0
    return duration * (table.numbers(columns.predator) if columns.predator else np.ones(len(table)))


def _check_cells(table: Table, columns: Columns, likelihood: str) -> None:
    """Each test is written so that an empty cell passes."""
    for name in columns.names:
        values = table.numbers(name)
        table.require(name, ~(values < 0), "this cannot be negative. Leave the cell empty if it is missing")
        table.require(name, ~(values > LARGEST), f"this cannot be above {LARGEST:g}. Use another unit")
        if name not in columns.rate:
            is_minute = (values > 0) & (values < SMALLEST)
            table.require(name, ~is_minute, f"this cannot be below {SMALLEST:g}. Use another unit")
    for time in (columns.effort, columns.duration):
        if isinstance(time, str):
            table.require(time, table.numbers(time) != 0, "with no time there is no kill rate. Remove the row")
    if columns.predator:
        message = "with no predators there is no kill rate. Remove the row, or leave the cell empty"
        table.require(columns.predator, table.numbers(columns.predator) != 0, message)
    if likelihood == "least_squares":
        return
    for prey, kills in zip(columns.prey, columns.kills, strict=True):
        present, killed = table.numbers(prey), table.numbers(kills)
        message = f"the {likelihood} likelihood needs whole counts, up to {MAX_COUNT:g}. Or use least_squares"
        table.require(kills, ~((killed % 1 > 0) | (killed > MAX_COUNT)), message)
        if likelihood == "binomial":
            message = "a trial needs a whole number of prey offered, at least 1. Give the count, not a density"
            table.require(prey, ~((present % 1 > 0) | (present == 0)), message)
            message = (
                f"more prey are eaten than the column {table.heading(prey)!r} offers. Correct the row, or use "
                "--likelihood poisson if prey were replaced"
            )
            table.require(kills, ~(killed > present), message)
        else:
            message = "prey were killed, so their density cannot be 0. Enter the detection limit, or leave it empty"
            table.require(prey, ~((present == 0) & (killed > 0)), message)
