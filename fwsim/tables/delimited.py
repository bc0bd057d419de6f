"""From the text of a CSV file, or one of its relatives, to a grid of cells."""

import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from fwsim.errors import InputError
from fwsim.tables.grid import Grid, SavedRow, collect_grid
from fwsim.tables.limits import check_shape
from fwsim.tables.number_text import looks_numeric

SEPARATORS = ",\t;| "  # in order of preference
NO_SEPARATOR = "\x1f"
DECLARED_SEPARATOR = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
LETTER = re.compile(r"[^\W\d]")
SAMPLE_CHARACTERS = 200_000
SAMPLE_ROWS = 200


def read_delimited(text: str, name: str) -> Grid:
    check_shape(name, rows=text.count("\n") or text.count("\r"))
    if declared := DECLARED_SEPARATOR.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _find_separator(text[:SAMPLE_CHARACTERS])
    if separator != " ":
        check_shape(name, cells=text.count(separator))
    if separator != " " and '" ' in text:
        # Spaces after a closing quote are harmless, but the strict parser refuses them.
        text = re.sub(rf'" +(?=[{re.escape(separator)}\r\n]|\Z)', '"', text)
    grid = collect_grid(name, _rows(text, name, separator), separator)
    last_line = text[-SAMPLE_CHARACTERS:].rstrip().rpartition("\n")[2]
    return replace(grid, quotes_row_names=last_line.startswith('"'))


def _find_separator(sample: str) -> str:
    """The separator that frees the most digits into cells of their own, and then gives the evenest rows."""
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
    # Strict, because otherwise one stray quote swallows the rest of the file without a word.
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
    """Two ditto marks in a column of notes are valid CSV for one cell that holds the rows between them."""
    hidden_rows = (line.split(separator) for cell in row for line in cell.splitlines()[1:])
    return separator != " " and any(
        len(cells) == len(row) > 1 and 2 * sum(map(looks_numeric, cells)) >= len(cells) - 1 for cells in hidden_rows
    )
