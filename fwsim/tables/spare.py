"""Finds the columns of numbers that a fit left unused, in case one of them explains what the fit could not."""

import numpy as np

from fwsim.errors import InputError
from fwsim.numerics import Array
from fwsim.tables.table import Table
from fwsim.tables.timeline import Timeline

MOST_SPARE_COLUMNS = 20
_FEWEST_STEPS = 6
_CLOCK_CORRELATION = 0.999  # a column that follows the time so closely, such as a row number, only repeats it


def spare_columns(table: Table, timeline: Timeline) -> dict[str, Array]:
    """Return each unused column's mean at each time step, by its heading.

    Call this after the reader has declared the columns that it uses.
    """
    saved, rows = table.as_saved()
    step_of_row = timeline.step_of_row[rows]
    spare: dict[str, Array] = {}
    for heading in saved.columns:
        if heading in saved.roles or len(spare) == MOST_SPARE_COLUMNS:
            continue
        try:
            values = saved.numbers(heading)
        except InputError:  # the column holds words
            continue
        is_filled = ~np.isnan(values)
        totals = np.bincount(step_of_row[is_filled], weights=values[is_filled], minlength=len(timeline.times))
        counts = np.bincount(step_of_row[is_filled], minlength=len(timeline.times))
        with np.errstate(all="ignore"):
            means = totals / counts
            if _could_explain(means, timeline.times):
                spare[heading] = means
    return spare


def _could_explain(means: Array, times: Array) -> bool:
    """Return whether a column has enough values, varies, and is more than a clock."""
    is_known = np.isfinite(means)
    known = means[is_known]
    if len(known) < _FEWEST_STEPS or np.ptp(known) == 0:
        return False
    is_clock = abs(np.corrcoef(known, times[is_known])[0, 1]) > _CLOCK_CORRELATION
    return not is_clock
