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
    """Return the values wanted in each column, by heading. `given` is COLUMN=VALUE, a list of those, or a mapping."""
    if isinstance(given, Mapping):
        pairs = [(column, value) for column, values in given.items() for value in _as_list(values)]
    else:
        pairs = [_split(table, str(text)) for text in _as_list(given)]
    wanted: dict[str, list[str]] = {}
    for column, value in pairs:
        wanted.setdefault(table.heading(str(column)), []).append(str(value).strip())
    return wanted


def _as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    if isinstance(given, list | tuple | set):
        return list(given)
    return [given]


def _split(table: Table, text: str) -> tuple[str, str]:
    """Split COLUMN=VALUE. Both can hold an equals sign, so the first split that names a column is taken."""
    splits = [(text[:place].strip(), text[place + 1 :]) for place, letter in enumerate(text) if letter == "="]
    if not splits or not splits[0][0]:
        raise InputError(f"--where {text}: write it as COLUMN=VALUE.")
    return next((split for split in splits if table.has(split[0])), splits[0])


def kept_rows(table: Table, wanted: Mapping[str, list[str]]) -> Table:
    """Return the rows that have one of the wanted values in every one of those columns."""
    if not wanted:
        return table
    is_kept = np.ones(len(table), bool)
    for column, values in wanted.items():
        is_kept &= np.any([_matching(table, column, value) for value in values], axis=0)
        _doubt_empty_cells(table, column)
    if not is_kept.any():
        raise table.error(None, None, f"no row meets --where for all of {listed(list(wanted))}.")
    return table.take(is_kept)


def _doubt_empty_cells(table: Table, column: str) -> None:
    """Note a doubt if each label seems to be written only once, at the top of its rows.

    People do that, and so does a spreadsheet that saves merged cells as CSV.
    """
    is_filled, tally = table.has_label(column), table.tally(column)
    is_mostly_empty = len(table) >= 2 * tally.total()
    has_each_label_once = len(tally) > 1 and len(tally) == tally.total()
    if is_filled[0] and is_mostly_empty and has_each_label_once:
        message = "--where left out the rows that are empty here. If a label stands for those below it, fill them in."
        table.note_doubt("empty", int(is_filled.argmin()), column, message)


def _matching(table: Table, column: str, value: str) -> NDArray[np.bool_]:
    """Return which rows have this value, as text, as a day, or as a number, so that 2 finds 2.0.

    A value that no row has is likely to be a slip, and is refused.
    """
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
    if len({re.sub(r"[.,]0+$", "", spelling) for spelling in spellings}) > 1:
        names = listed([repr(spelling) for spelling in spellings])
        message = f"--where took {names} as one number. If they differ, rename one."
        table.note_doubt("spellings", None, column, message)
    return np.asarray(is_match)
