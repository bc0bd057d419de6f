"""Labels as people write them."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.tables.cells import SPREADSHEET_ERROR, Cells, Kind

# Fewer than for numbers: "Na", "None" and "-" are fair names for an element or a treatment.
MISSING_LABELS = frozenset(["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"])
# The two ways of making a spreadsheet keep text as it is: '=A and ="007".
GUARDED = re.compile(r"""'([=+\-@].*)|="(.*)\"""", re.DOTALL)
ERROR_CELL = re.compile(SPREADSHEET_ERROR)


@dataclass(frozen=True)
class Labels:
    names: list[str]
    codes: NDArray[np.intp]  # for each row, an index into `names`; -1 where the cell gives no label


def parse_labels(cells: Cells) -> Labels:
    encoded = cells.text.dictionary_encode()
    code_of: dict[str, int] = {}
    codes = [
        -1 if label in MISSING_LABELS or ERROR_CELL.fullmatch(label) else code_of.setdefault(label, len(code_of))
        for label in map(_label, encoded.dictionary.to_pylist())
    ]
    by_row = np.array(codes, dtype=np.intp)[encoded.indices.to_numpy()]
    by_row[cells.kinds == Kind.UNCALCULATED] = -1
    return Labels(list(code_of), by_row)


def _label(cell: str) -> str:
    if guarded := GUARDED.fullmatch(cell):
        cell = guarded[1] or guarded[2]
    # macOS spells an accented letter as two characters, and pasting brings non-breaking spaces.
    return unicodedata.normalize("NFC", cell).replace("\xa0", " ")
