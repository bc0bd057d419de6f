"""Reads known harvests and additions, and checks them against the counts."""

import logging

import numpy as np

from fwsim.models.foodweb.columns import Columns
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_log
from fwsim.tables import Table
from fwsim.tables.sheet import all_listed, counted
from fwsim.tables.timeline import Timeline

log = logging.getLogger(__name__)

_LARGEST = 1e300


def read_removals(table: Table, timeline: Timeline, columns: Columns, timing: str) -> Array:
    """Read the number of each species that was removed in each step, as [step, species]."""
    removed = np.full((len(timeline.times), len(columns.species)), np.nan)
    empty: dict[str, int] = {}
    for place, species in enumerate(columns.species):
        if species not in columns.removed:
            continue
        column = columns.removed[species]
        values = _one_for_each_step(table, timeline, column)
        # What follows the last count of a series has no effect, so it need not be known.
        if lacking := int((np.isnan(values) & timeline.has_row & (timeline.duration > 0)).sum()):
            empty[repr(column)] = lacking
        removed[:, place] = np.nan_to_num(values)
        if timing == "end":
            removed[:, place] = _moved_to_ends_of_gaps(timeline, removed[:, place])
    if empty:
        log.warning(
            "%s: took %s of %s as 0, for nothing removed. If a removal is unknown, enter an estimate.",
            *(table.name, counted(sum(empty.values()), "empty cell"), all_listed(list(empty))),
        )
    return removed


def _one_for_each_step(table: Table, timeline: Timeline, column: str) -> Array:
    values = table.numbers(column)
    table.require(column, ~(np.abs(values) > _LARGEST), f"a removal cannot be beyond ±{_LARGEST:g}")
    largest = np.fmax.reduce(timeline.by_repeat(values), axis=1)
    message = (
        "another row has the same time and another removal, but repeat counts are of one population. Give its whole "
        "removal in one row and leave the others empty, or use --site if the rows are of different series"
    )
    table.require(column, ~(values < largest[timeline.step_of_row]), message)
    return np.asarray(largest)


def _moved_to_ends_of_gaps(timeline: Timeline, removed: Array) -> Array:
    is_before_a_row = np.append(timeline.has_row[1:], True)
    return np.where(is_before_a_row, timeline.carried_over_gaps(removed), 0.0)


def check_removals(
    table: Table, timeline: Timeline, column: str, removed: Array, log_counts: Array, timing: str
) -> None:
    """Refuse a removal that would leave none of a species whose counts are exact."""
    if timing == "start":
        amounts, limits = removed, log_counts
    else:
        amounts, limits = -removed, np.append(log_counts[1:], np.nan)
    log_amounts = portable_log(np.where(amounts > 0, amounts, np.nan))
    impossible = np.flatnonzero((log_amounts >= limits) & (timeline.duration > 0))
    if not len(impossible):
        return
    step = int(impossible[0])
    amount, count = amounts[step], np.exp(limits[step])
    if timing == "start":
        fault = (
            f"a harvest of {amount:g} leaves nothing of this row's count of {count:g}. If it was taken after the "
            "population grew, just before the next count, give --removal-timing end"
        )
    else:
        fault = (
            f"an addition of {amount:g} is no less than the next count, of {count:g}. If it came straight after this "
            "row's count, give --removal-timing start"
        )
    rows = timeline.row[np.flatnonzero(timeline.has_row[: step + 1])[-1]]
    row = next(int(each) for each in rows if not np.isnan(table.numbers(column)[each]))
    remedies = "If the counts are not exact, give --counting-error estimated, or --index if they are in other units."
    raise table.error(row, column, f"{fault}. {remedies}")
