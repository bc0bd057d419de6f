"""The columns of numbers that a fit to kills left unused, in case one explains what the fit could not."""

import re

import numpy as np

from fwsim.errors import InputError
from fwsim.models.killrate.records import Records
from fwsim.numerics import Array
from fwsim.tables import Table
from fwsim.tables.cells import heading_words
from fwsim.tables.spare import MOST_SPARE_COLUMNS

_FEWEST_ROWS = 6
_OUTCOME = re.compile(r"\b(alive|surviv|remain|left\b|eaten|kill|consum|dead|rate\b|prop|se\b|sem\b|sd\b)")
_RESTATED = 0.02  # the share of a column's variance that the kills leave, beyond what the design leaves


def spare_columns(table: Table, records: Records) -> dict[str, Array]:
    """Each [row], by its heading. Those that restate the kills, such as the survivors, would explain anything."""
    found: dict[str, Array] = {}
    for heading in table.columns:
        if heading in table.roles or _OUTCOME.search(heading_words(heading)) or len(found) == MOST_SPARE_COLUMNS:
            continue
        try:
            values = table.numbers(heading)
        except InputError:  # words
            continue
        filled = values[records.is_fed & ~np.isnan(values)]
        if len(filled) >= _FEWEST_ROWS and 0 < np.ptp(filled) < 1e100 and not _restates(values, records):
            found[heading] = values
    return found


def _restates(values: Array, records: Records) -> bool:
    prey, kills, rows = records.prey[0], records.kills[0], ~np.isnan(values)
    design = [np.ones(len(values)), *prey]
    outcomes = [*kills, *records.rates[0], *(kills / np.where(prey > 0, prey, 1.0)), *np.log1p(kills)]

    def left_by(columns: list[Array]) -> float:
        matrix = np.transpose([each[rows] / (np.abs(each).max() or 1.0) for each in columns])
        return float(np.var(values[rows] - matrix @ np.linalg.lstsq(matrix, values[rows])[0]))

    return left_by(design + outcomes) <= _RESTATED * left_by(design) + 1e-12 * float(np.var(values[rows]))
