"""The columns of numbers that a fit left unused, laid out by step, in case one explains what the fit could not."""

import numpy as np

from fwsim.errors import InputError
from fwsim.numerics import Array
from fwsim.tables.table import Table
from fwsim.tables.timeline import Timeline

MOST_SPARE_COLUMNS = 20
_FEWEST_STEPS = 6
_A_CLOCK = 0.999  # a column so closely correlated with the time, such as a row number, only repeats it


def spare_columns(table: Table, timeline: Timeline) -> dict[str, Array]:
    """Each [step], by its heading. Call it once the reader has declared the columns that it uses."""
    (saved, places), found = table.as_saved(), dict[str, Array]()
    steps, count = timeline.step_of_row[places], len(timeline.times)
    for heading in saved.columns:
        if heading in saved.roles or len(found) == MOST_SPARE_COLUMNS:
            continue
        try:
            values = saved.numbers(heading)
        except InputError:  # words
            continue
        is_filled = ~np.isnan(values)
        with np.errstate(all="ignore"):
            means = np.bincount(steps[is_filled], values[is_filled], count) / np.bincount(steps[is_filled], None, count)
            own, times = means[np.isfinite(means)], timeline.times[np.isfinite(means)]
            if len(own) >= _FEWEST_STEPS and np.ptp(own) > 0 and not abs(np.corrcoef(own, times)[0, 1]) > _A_CLOCK:
                found[heading] = means
    return found
