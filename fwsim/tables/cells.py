"""Cells as text, with a record of those that their file stored as something else."""

import math
import numbers
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from enum import IntEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

PADDING = " \t\r\n\f\v\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000\ufeff"
SPREADSHEET_ERROR = r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|CALC!|###+)"


class Kind(IntEnum):
    TEXT = 0
    NUMBER = 1  # spelled by us, so the user's decimal mark does not apply
    UNCALCULATED = 2  # a formula saved without its result


@dataclass(frozen=True)
class Cells:
    text: pa.Array  # trimmed strings, none of them null
    kinds: NDArray[np.int8]

    def take(self, indices: NDArray[np.intp]) -> "Cells":
        return Cells(self.text.take(indices), self.kinds[indices])


def trimmed(text: pa.Array) -> pa.Array:
    return pc.utf8_trim(text.fill_null(""), PADDING)


def matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    """Which cells match `pattern` from end to end."""
    return np.asarray(pc.match_substring_regex(text, f"^(?:{pattern})$").to_numpy(zero_copy_only=False))


def spell(value: object) -> tuple[str, Kind]:
    """A Python value as a cell. Numbers keep every digit, and 2004.0 is "2004"."""
    if isinstance(value, str):
        return value, Kind.TEXT
    if value is None:
        return "", Kind.TEXT
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real | Decimal):
        return str(value), Kind.TEXT
    if isinstance(value, int | np.integer):
        return str(value), Kind.NUMBER
    return "" if math.isnan(value) else repr(float(value)).removesuffix(".0"), Kind.NUMBER


def tidy(heading: str) -> str:
    """A heading on one line, with single spaces."""
    return " ".join(unicodedata.normalize("NFC", heading).strip(PADDING).split())


def lookup_key(heading: str) -> str:
    """What is left of a heading without case, spaces, underscores, and the "#" that numpy puts first."""
    folded = unicodedata.normalize("NFKC", tidy(heading)).casefold()
    return folded.replace(" ", "").replace("_", "").removeprefix("#")


def quoted(cell: str) -> str:
    """A cell as messages show it."""
    return repr(cell if len(cell) <= 50 else cell[:47] + "...")
