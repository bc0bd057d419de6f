"""From the bytes of a CSV file, or one of its relatives, to its characters, and from those to a grid of cells."""

import codecs
import contextlib
import csv
import io
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from fwsim.errors import InputError
from fwsim.tables.cells import is_word, looks_numeric, with_units_joined
from fwsim.tables.grid import Grid, SavedRow, collect_grid
from fwsim.tables.limits import check_shape

logger = logging.getLogger(__name__)

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1258)), "cp932", "gb18030", "cp949", "cp950", "mac_roman"]
CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
# What other alphabets look like when read as Western: runs of accents, or symbols inside words.
NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{3}|[A-Za-z][\x80-\x9f¡-¬®¯¹³¼-¿ƒ„…†‡\u02c6‰Ž][a-z]")
SAMPLE_BYTES = 65_536

SEPARATORS = ",\t;| "  # in order of preference
NO_SEPARATOR = "\x1f"
DECLARED_SEPARATOR = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
LEADING_COMMENTS = re.compile(r"[ \t]*(?:#|%|//).*\n(?:[ \t]*(?:(?:#|%|//).*)?\r?\n)*")
COMMENT_MARK = re.compile(r"^[#%/]+\s*((columns?|fields|variables|header)\s*:\s*)?", re.IGNORECASE)
LETTER = re.compile(r"[^\W\d]")
SAMPLE_CHARACTERS = 200_000
SAMPLE_ROWS = 200


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """Return the file's text. A byte-order mark outranks `encoding`, which outranks a guess."""
    marked = next((codec for mark, codec in BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not known. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeDecodeError as error:
        _refuse_binary(data[:SAMPLE_BYTES].decode(known or "latin-1", "replace"), name)
        if known or _mostly_utf8(data):
            line = data[: error.start].decode(known or "utf-8", "replace").count("\n") + 1
            raise InputError(
                f"{name}, line {line}: this is not {known or 'utf-8'} text. "
                "Save the file as CSV UTF-8, or name its encoding with --encoding."
            ) from None
        text = _decode_code_page(data, name)
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")  # old exporters pad the end
    _refuse_binary(text[:SAMPLE_BYTES], name)
    return text


def _refuse_binary(text: str, name: str) -> None:
    if CONTROL_CHARACTER.search(text.rstrip("\x00")):
        raise InputError(f"{name} is not a text file or a table. Save it as CSV, .xlsx or Parquet.")


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 with no byte-order mark, in which digits and separators leave every second byte zero."""
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _mostly_utf8(data: bytes) -> bool:
    """Return whether at least half of the characters beyond ASCII are valid UTF-8.

    Such a file was pasted together from two encodings. Read in a code page, it would spell one label in two ways.
    """
    text = data.decode("utf-8", "replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    invalid = text.count("\ufffd")
    return beyond_ascii - invalid >= invalid


def _decode_code_page(data: bytes, name: str) -> str:
    # Only cells beyond ASCII say anything about the code page, and numbers would drown them.
    cells = dict.fromkeys(re.split(rb"[,;\t\r\n]", data[: 16 * SAMPLE_BYTES]))
    sample = b" ".join(cell for cell in cells if not cell.isascii())
    code_page = _guess_code_page(sample)
    try:
        text = data.decode(code_page)
    except UnicodeDecodeError:
        raise InputError(
            f"{name}: cannot tell how the text is encoded. "
            "Save the file as CSV UTF-8, or name its encoding with --encoding."
        ) from None
    if word := re.search(r"[A-Za-z]{0,20}[^\x00-\x7f\W]\w{0,20}", text):
        logger.warning(
            "%s is not UTF-8, so it was read as %s. If %r is misspelled, set --encoding.",
            name,
            code_page,
            unicodedata.normalize("NFC", word[0]),
        )
    return text


def _guess_code_page(sample: bytes) -> str:
    # On a few short words the detector often mistakes plain Western text, so that is tried first.
    western = sample.decode("cp1252", "replace")
    if "\ufffd" not in western and not NOT_WESTERN.search(western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=CODE_PAGES).best()
    if not best:
        return "cp1252"
    return best.encoding


def read_delimited(text: str, name: str) -> Grid:
    """Split the text of a CSV file, or of one of its relatives, into a grid of cells."""
    check_shape(name, rows=text.count("\n") or text.count("\r"))
    if declared := DECLARED_SEPARATOR.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        text = _with_header_uncommented(text)
        separator = _find_separator(text[:SAMPLE_CHARACTERS])
    if separator != " ":
        check_shape(name, cells=text.count(separator))
    if separator != " " and '" ' in text:
        # Spaces after a closing quote are harmless, but the strict parser refuses them.
        text = re.sub(rf'" +(?=[{re.escape(separator)}\r\n]|\Z)', '"', text)
    grid = collect_grid(name, _rows(text, name, separator), separator)
    last_line = text[-SAMPLE_CHARACTERS:].rstrip().rpartition("\n")[2]
    return replace(grid, quotes_row_names=last_line.startswith('"'))


def _with_header_uncommented(text: str) -> str:
    """Where numbers follow comment lines, turn the last comment that names every column into the header."""
    comments = LEADING_COMMENTS.match(text)
    if not comments:
        return text
    body = text[comments.end() :]
    # A separator must split some heading, so a made-up one lets rows of bare numbers be split too.
    separator = _find_separator("x x,x;x\tx|x\n" + body[:SAMPLE_CHARACTERS])
    first_row = _first_row(body, separator)
    if len(first_row) < 2 or 2 * sum(map(is_word, first_row)) > len(first_row):
        return text
    lines = comments[0].splitlines()
    for place in reversed(range(len(lines))):
        if names := _headings_in_comment(lines[place], separator, len(first_row)):
            header = separator.join(name if '"' in name else f'"{name}"' for name in names)
            # The other comments become blank lines, so that messages give the right line numbers.
            new_lines = [""] * len(lines)
            new_lines[place] = header
            return "\n".join([*new_lines, body])
    return text


def _first_row(text: str, separator: str) -> list[str]:
    first_line = text[:SAMPLE_BYTES].splitlines()[:1]
    cells = [cell.strip() for cell in next(csv.reader(first_line, delimiter=separator), [])]
    if separator == " ":  # several spaces in a row are one separator
        return [cell for cell in cells if cell]
    return cells


def _headings_in_comment(line: str, separator: str, columns: int) -> list[str]:
    """Return the comment's words if some separator splits it into one for each column. The data's is tried first."""
    comment = COMMENT_MARK.sub("", line.strip())
    for mark in dict.fromkeys([*separator.strip(" "), *SEPARATORS]):
        if mark == " ":
            names = [name.strip(' "') for name in comment.split()]
            if len(names) > columns:
                names = with_units_joined(names)
        else:
            names = [name.strip(' "') for name in comment.split(mark)]
        if len(names) == columns and all(map(is_word, names)):
            return names
    return []


def _find_separator(sample: str) -> str:
    """Return the separator that frees the most digits into cells of their own, and then gives the evenest rows."""
    scores = {}
    splits_most_lines = False
    for separator in SEPARATORS:
        rows: list[list[str]] = []
        reader = csv.reader(io.StringIO(sample, newline=""), delimiter=separator, skipinitialspace=True)
        with contextlib.suppress(csv.Error):  # reported with its line when the file is read in earnest
            rows.extend(islice(filter(None, reader), SAMPLE_ROWS))
        split = [row for row in rows if len(row) > 1]
        digits = sum(len(cell) for row in split for cell in row if looks_numeric(cell.strip()))
        # With no heading split in two, "1,5" and "1 000" are numbers in a single column.
        splits_only_numbers = digits and not any(LETTER.search(cell) for row in split for cell in row)
        if not split or (splits_only_numbers and separator in ", "):
            continue
        even_rows = max(Counter(map(len, split)).values())
        fits = digits > 0 and 2 * even_rows > len(rows)
        # Spaces also lie between the words of labels and notes, so they are the last resort.
        if separator != " " or (fits and not splits_most_lines):
            scores[separator] = (digits, even_rows)
        splits_most_lines |= fits
    return max(scores, key=scores.__getitem__, default=NO_SEPARATOR)


def _rows(text: str, name: str, separator: str) -> Iterator[SavedRow]:
    # The reader is strict, because otherwise one stray quote swallows the rest of the file without a word.
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), encoding="utf-8", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_a_row(row, separator):
                raise csv.Error
            yield line, row, ()
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{name}, line {line}: a quotation mark (") is not closed where its cell ends, or the cell is '
            'far too long. Remove the mark, or put the whole cell in quotes and double those inside it ("").'
        ) from None


def _swallows_a_row(row: list[str], separator: str) -> bool:
    """Return whether a cell of several lines hides rows of data.

    Two ditto marks (") in a column of notes are valid CSV for one cell that holds all the rows between them.
    """
    if separator == " " or len(row) < 2:
        return False
    for cell in row:
        for line in cell.splitlines()[1:]:
            hidden = line.split(separator)
            if len(hidden) == len(row) and 2 * sum(map(looks_numeric, hidden)) >= len(hidden) - 1:
                return True
    return False
