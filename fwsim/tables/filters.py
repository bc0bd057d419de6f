"""`--where COLUMN=VALUE`: the rows that a fit keeps."""

import contextlib
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError, suggest
from fwsim.tables.sheet import listed
from fwsim.tables.table import Table


def conditions(table: Table, given: Any) -> dict[str, list[str]]:
    """Each column's values, by its heading. `given` is COLUMN=VALUE, a list of those, or a mapping."""
    if isinstance(given, Mapping):
        pairs = [(column, value) for column, values in given.items() for value in _as_list(values)]
    else:
        pairs = [_split(table, str(text)) for text in _as_list(given)]
    found: dict[str, list[str]] = {}
    for column, value in pairs:
        found.setdefault(table.heading(str(column)), []).append(str(value).strip())
    return found


def _as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple | set) else [given]


def _split(table: Table, text: str) -> tuple[str, str]:
    """Both a heading and a value can hold an equals sign."""
    ways = [(text[:place].strip(), text[place + 1 :]) for place, letter in enumerate(text) if letter == "="]
    if not ways or not ways[0][0]:
        raise InputError(f"--where {text}: write it as COLUMN=VALUE.")
    return next((way for way in ways if table.has(way[0])), ways[0])


def kept_rows(table: Table, wanted: Mapping[str, list[str]]) -> Table:
    """Those that have, in every column, one of its values."""
    is_kept = np.ones(len(table), bool)
    for column, values in wanted.items():
        is_kept &= np.any([_matching(table, column, value) for value in values], axis=0)
        _doubt_empty_cells(table, column)
    if wanted and not is_kept.any():
        raise table.error(None, None, f"no row meets --where for all of {listed(list(wanted))}.")
    return table.take(is_kept) if wanted else table


def _doubt_empty_cells(table: Table, column: str) -> None:
    """People write a label once, at the top of its rows, and so does a spreadsheet that saves merged cells as CSV."""
    is_filled, tally = table.has_label(column), table.tally(column)
    if is_filled[0] and len(table) >= 2 * tally.total() and 1 < len(tally) == tally.total():
        message = "--where left out the rows that are empty here. If a label stands for those below it, fill them in."
        table.note_doubt("empty", int(is_filled.argmin()), column, message)


def _matching(table: Table, column: str, value: str) -> NDArray[np.bool_]:
    """As text, or else as a number or a day, so that 2 finds 2.0. A value that no row has is likely to be a slip."""
    labels, is_filled = np.full(len(table), "", object), table.has_label(column)
    if not is_filled.any():
        raise table.error(None, column, "it is empty, so no row meets --where.")
    labels[is_filled] = table.take(is_filled).labels(column)
    is_exact = np.asarray(labels == unicodedata.normalize("NFC", value))
    is_match = is_exact | (labels == f"{value} 00:00:00")  # as a workbook's dates are spelled
    with contextlib.suppress(ValueError):
        is_match |= table.equals(column, float(value))
    if not is_match.any():
        raise table.error(
            None, column, f"no row has {value!r}, for --where. {suggest(value, sorted(set(labels[is_filled])))}"
        )
    spellings = list(dict.fromkeys(labels[is_match]))
    if len({re.sub(r"[.,]0+$", "", each) for each in spellings}) > 1:
        message = (
            f"--where took {listed([repr(each) for each in spellings])} as one number. If they differ, rename one."
        )
        table.note_doubt("spellings", None, column, message)
    return np.asarray(is_match)
