"""Cells as text, and the labels and numbers that people mean by them: decimal marks, percentages, missing values."""

import math
import numbers
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from enum import IntEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

PADDING = " \t\r\n\f\v\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000\ufeff"
SPREADSHEET_ERROR = r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|CALC!|###+)"

# Fewer words mean a missing label than a missing number: "Na", "None" and "-" can name an element or a treatment.
MISSING_LABELS = frozenset(["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"])
# The two ways of making a spreadsheet keep text as it is: '=A and ="007".
GUARDED = re.compile(r"""'([=+\-@].*)|="(.*)\"""", re.DOTALL)
ERROR_CELL = re.compile(SPREADSHEET_ERROR)

# This leaves out "none", "nil" and "nd" (not detected), because in a column of counts those may well mean zero.
MISSING = r"|None|(?i:na|n/a|n\.a\.?|#n/a|#nv|<na>|-?nan|null|missing|no data)|\\N|\.|\?|-+|[–—−]"
MARK_NAMES = {".": "point", ",": "comma"}
_OTHER_MARK = {".": ",", ",": "."}
EXPONENT = r"[eE][+-]?\d+"
PLAIN = rf"[+-]?(\d+\.?\d*|\.\d+)({EXPONENT})?"
SPACES = "\xa0\u2009\u202f"
DASHES = "−–\u2010\u2011\u2012\uff0d"
FULL_WIDTH = {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789.,+%"}
TO_ASCII = str.maketrans(dict.fromkeys(SPACES, " ") | dict.fromkeys(DASHES, "-") | {"’": "'"} | FULL_WIDTH)
ROUGH_NUMBER = re.compile(rf"[+-]?[.,]?\d[\d.,' ]*({EXPONENT})?%?")
MISSING_CELL = re.compile(MISSING)
INFINITE = "is not a finite number. Write the value, or leave the cell empty if it is missing."


class Kind(IntEnum):
    """How a cell was stored in its file."""

    TEXT = 0
    NUMBER = 1  # stored as a number and turned into text here, so the user's decimal mark does not apply
    UNCALCULATED = 2  # a formula saved without its result
    PERCENTAGE = 3  # a stored number that its workbook shows as one


@dataclass(frozen=True)
class Cells:
    """Some cells as text, with the `Kind` of each."""

    text: pa.Array  # trimmed strings, none of them null
    kinds: NDArray[np.int8]

    def take(self, indices: NDArray[np.intp]) -> "Cells":
        return Cells(self.text.take(indices), self.kinds[indices])


def trimmed(text: pa.Array) -> pa.Array:
    return pc.utf8_trim(text.fill_null(""), PADDING)


def matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    """Return which cells match `pattern` from end to end."""
    return np.asarray(pc.match_substring_regex(text, f"^(?:{pattern})$").to_numpy(zero_copy_only=False))


def spell(value: object) -> tuple[str, Kind]:
    """Return a Python value as a cell's text and kind. Numbers keep every digit, and 2004.0 becomes "2004"."""
    if isinstance(value, str):
        return value, Kind.TEXT
    if value is None:
        return "", Kind.TEXT
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real | Decimal):
        return str(value), Kind.TEXT
    if isinstance(value, int | np.integer):
        return str(value), Kind.NUMBER
    if math.isnan(value):
        return "", Kind.NUMBER
    return repr(float(value)).removesuffix(".0"), Kind.NUMBER


def tidy(heading: str) -> str:
    """Put a heading on one line, with single spaces."""
    return " ".join(unicodedata.normalize("NFC", heading).strip(PADDING).split())


def heading_words(heading: str) -> str:
    """Return a heading's words in lower case, with single spaces between them: `TrialTime.h` is `trial time h`."""
    without_camel_case = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", without_camel_case.casefold()))


def with_units_joined(words: Sequence[str]) -> list[str]:
    """Rejoin headings that were split at spaces with their units: `prey`, `(per` and `ml)` are one heading."""
    headings: list[str] = []
    open_brackets = 0
    for word in words:
        if headings and (open_brackets > 0 or word.startswith(("(", "["))):
            headings[-1] += f" {word}"
        else:
            headings.append(word)
        open_brackets += word.count("(") + word.count("[") - word.count(")") - word.count("]")
    return headings


def lookup_key(heading: str) -> str:
    """Return a heading without its letter case, spaces, underscores, and the "#" that NumPy puts first."""
    folded = unicodedata.normalize("NFKC", tidy(heading)).casefold()
    return folded.replace(" ", "").replace("_", "").removeprefix("#")


def quoted(cell: str) -> str:
    """Return a cell as messages show it: in quotes, and cut short if it is long."""
    if len(cell) > 50:
        return repr(cell[:47] + "...")
    return repr(cell)


@dataclass(frozen=True)
class Labels:
    names: list[str]
    codes: NDArray[np.intp]  # for each row, an index into `names`; -1 where the cell gives no label


def parse_labels(cells: Cells) -> Labels:
    """Read a column as labels. Missing values, spreadsheet errors and formulas with no result give no label."""
    encoded = cells.text.dictionary_encode()
    code_of: dict[str, int] = {}
    codes = []  # one for each distinct cell
    for cell in encoded.dictionary.to_pylist():
        label = _label(cell)
        if label in MISSING_LABELS or ERROR_CELL.fullmatch(label):
            codes.append(-1)
        else:
            codes.append(code_of.setdefault(label, len(code_of)))
    by_row = np.array(codes, dtype=np.intp)[encoded.indices.to_numpy()]
    by_row[cells.kinds == Kind.UNCALCULATED] = -1
    return Labels(list(code_of), by_row)


def _label(cell: str) -> str:
    if guarded := GUARDED.fullmatch(cell):
        cell = guarded[1] or guarded[2]
    # macOS spells an accented letter as two characters, and pasting brings non-breaking spaces.
    return unicodedata.normalize("NFC", cell).replace("\xa0", " ")


def looks_numeric(cell: str) -> bool:
    """Tell data from headings quickly. This does not settle which number the cell holds."""
    return ROUGH_NUMBER.fullmatch(cell.translate(TO_ASCII)) is not None


def is_word(cell: str) -> bool:
    """Return whether a cell is neither a number nor a missing value."""
    return not looks_numeric(cell) and not MISSING_CELL.fullmatch(cell)


def _in_ascii(text: pa.Array) -> pa.Array:
    """Replace typographic and full-width signs with plain ones. Unicode's NFKC form would turn 10² into 102."""
    unusual = pc.invert(pc.string_is_ascii(text))
    plain = [cell.translate(TO_ASCII) for cell in text.filter(unusual).to_pylist()]
    return pc.replace_with_mask(text, unusual, pa.array(plain, text.type))


def _number_pattern(mark: str) -> str:
    """Return the pattern of a number with this decimal mark, whose thousands may be set off in any usual way."""
    whole_parts = [r"\d+"]
    for separator in (_OTHER_MARK[mark], " ", "'"):
        whole_parts.append(rf"[1-9]\d{{0,2}}([{separator}]\d{{3}})+")
    if mark == ".":
        whole_parts.append(r"[1-9]\d?(,\d\d)+,\d{3}")  # Indian grouping, as in 12,34,567
    whole = "|".join(whole_parts)
    return rf"[+-]?(({whole})([{mark}]\d*)?|[{mark}]\d+)({EXPONENT}| ?%)?"


@dataclass(frozen=True)
class Numbers:
    """A whole column's values. Its faults are kept, to be raised only if their rows are asked for."""

    values: NDArray[np.float64]
    faults: NDArray[np.int8]  # an index into `reasons`; 0 for a sound cell
    reasons: tuple[str, ...] = ("",)  # each follows the quoted cell in a message


class NumberText:
    """One column of text, and the decimal marks under which each of its cells is a number."""

    def __init__(self, cells: Cells) -> None:
        self._kinds = cells.kinds
        self._text = cells.text
        self._is_missing = matches(cells.text, MISSING)
        self._is_plain = bool(np.all(self._is_missing | matches(cells.text, PLAIN)))
        if not self._is_plain:
            self._text = _in_ascii(cells.text)
        self._is_stored_number = np.isin(cells.kinds, [Kind.NUMBER, Kind.PERCENTAGE]) & ~self._is_missing
        self._fits = {mark: matches(self._text, _number_pattern(mark)) & ~self._is_stored_number for mark in MARK_NAMES}
        self._is_ambiguous = self._fits["."] & self._fits[","] & matches(self._text, ".*[.,].*")

    def evident_mark(self) -> str | None:
        """Return the decimal mark of most of the cells that can be read in only one way, or None if there are none."""
        points = np.count_nonzero(self._fits["."] & ~self._fits[","])
        commas = np.count_nonzero(self._fits[","] & ~self._fits["."])
        if points == commas == 0:
            return None
        return "." if points >= commas else ","

    def is_mostly_numbers(self) -> bool:
        numbers = np.count_nonzero(self._fits["."] | self._fits[","] | self._is_stored_number)
        return bool(numbers >= 0.8 * np.count_nonzero(~self._is_missing))

    def doubtful_marks(self) -> set[str]:
        """Return the marks that occur in cells such as "1,234", which is a number under either convention."""
        doubtful = self._text.filter(self._is_ambiguous)
        return {mark for mark in MARK_NAMES if matches(doubtful, f".*[{mark}].*").any()}

    def parse(self, mark: str | None) -> Numbers:
        """Read the values with a decimal mark. If `mark` is None, the cells that depend on it are faults."""
        used = mark or "."
        other = _OTHER_MARK[used]
        readable = self._fits[used] | self._is_stored_number
        values = self._values(used, readable)
        is_percentage = readable & (matches(self._text, ".*%") | (self._kinds == Kind.PERCENTAGE))
        # A cell formatted as a percentage stores its fraction, so a stored 0.3 beside "45%" is sound.
        lacks_percent_sign = readable & ~is_percentage & (np.abs(values) > np.where(self._is_stored_number, 1, 0))
        rows_by_fault = {
            "is a formula with no saved result. Open the workbook in a spreadsheet, recalculate and save.": (
                self._kinds == Kind.UNCALCULATED
            ),
            "is a spreadsheet error. Mend the formula, or leave the cell empty.": matches(
                self._text, SPREADSHEET_ERROR
            ),
            INFINITE: np.isinf(values) | matches(self._text, r"[+-]?(?i:inf|infinity|∞)"),
            "is ambiguous: its mark could set off thousands or decimals. "
            "Give the decimal mark with --decimal . or --decimal ,": self._is_ambiguous & (mark is None),
            f"does not fit the decimal {MARK_NAMES[used]} that this column is read with. "
            "Write all its numbers one way, or change --decimal.": self._fits[other] & ~readable,
            "is not a number. Write a plain number, or leave the cell empty if it is missing.": (
                ~readable & ~self._is_missing
            ),
            f"has no % sign, unlike {self._quote_first(is_percentage)}. Write the whole column one way.": (
                lacks_percent_sign & is_percentage.any()
            ),
        }
        # A cell with several faults gets the first. Their numbers start at 1, since 0 stands for a sound cell.
        fault_numbers = list(range(1, len(rows_by_fault) + 1))
        faults = np.select(list(rows_by_fault.values()), fault_numbers, 0).astype(np.int8)
        return Numbers(values, faults, ("", *rows_by_fault))

    def _values(self, mark: str, readable: NDArray[np.bool_]) -> NDArray[np.float64]:
        text = self._text
        if mark == "," or not self._is_plain:
            text = pc.replace_substring_regex(text, f"[{_OTHER_MARK[mark]} ']", "")
            # As an exponent, 45.2% is the very float that 0.452 is. Dividing by 100 would round twice.
            text = pc.replace_substring(pc.replace_substring(text, ",", "."), "%", "e-2")
            text = pc.if_else(self._is_stored_number, self._text, text)
        return np.asarray(pc.if_else(readable, text, "nan").cast(pa.float64()).to_numpy())

    def _quote_first(self, is_chosen: NDArray[np.bool_]) -> str:
        """Quote the first of these cells as the user sees it."""
        row = int(np.argmax(is_chosen))
        cell = self._text[row].as_py()
        if self._kinds[row] == Kind.PERCENTAGE:
            return quoted(f"{100 * float(cell):g}%")
        return quoted(cell)
