"""From an Excel workbook to a grid of cells."""

import contextlib
import io
import logging
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

from fwsim.errors import InputError, suggest
from fwsim.tables import limits
from fwsim.tables.cells import Kind, lookup_key, spell
from fwsim.tables.grid import Grid, SavedRow, collect_grid
from fwsim.tables.layout import HEADER_SEARCH_ROWS
from fwsim.tables.sheet_format import shows_percent, with_format

logger = logging.getLogger(__name__)

FORMULA_TAG = re.compile(rb"<(?:\w+:)?f[ >]")
# Programs that write formulas without working them out ask for this, and may store 0 as every result.
CALCULATE_ON_OPENING = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


def read_workbook(
    data: bytes, name: str, sheet: str | None, expect: Sequence[str], usual_title: str | None = None
) -> Grid:
    """Read the sheet that is named, or else the likeliest. `usual_title` is a pattern for that sheet's title."""
    with _opening(name):
        has_formulas = _inspect_archive(data, name)
        book = _open(data, results=True)
        if sheet:
            title = _named_sheet(book, name, sheet)
        else:
            title = _likely_sheet(book, name, expect, usual_title)
        formulas = None
        if has_formulas:
            # openpyxl shows a formula or its result, never both, so telling a lost result from an empty
            # cell takes a second pass.
            formulas = _open(data, results=False)[title]
        place = name
        if len(book.worksheets) > 1:
            place += f", sheet {title!r}"
        has_placeholders = formulas is not None and _has_placeholder_zeros(data, book[title], formulas)
        struck_rows: list[int] = []
        grid = collect_grid(place, _rows(place, book[title], formulas, has_placeholders, struck_rows), separator=None)
        return replace(with_format(grid, book[title], struck_rows), sheet=title, day_zero=book.epoch.date())


def visible_sheets(data: bytes, name: str) -> list[str]:
    with _opening(name):
        _inspect_archive(data, name)
        return [sheet.title for sheet in _open(data, results=True).worksheets if sheet.sheet_state == "visible"]


@contextlib.contextmanager
def _opening(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook raises whatever its zip or XML parser happens to
        raise InputError(
            f"{name} is damaged or is not an Excel workbook ({error}). Save it again as .xlsx or CSV."
        ) from error


def _inspect_archive(data: bytes, name: str) -> bool:
    """Refuse what is not a workbook of a readable size, and say whether it holds formulas."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{name} is a zip archive or a document, not an .xlsx workbook. "
                "Unpack it, or save the table as .xlsx or CSV."
            )
        parts = [part for part in archive.infolist() if not part.filename.startswith("xl/media/")]
        size = sum(part.file_size for part in parts)
        limits.check_limit(name, size, limits.MAX_UNZIPPED_WORKBOOK_BYTES, "bytes in an unzipped workbook")
        sheets = (part for part in parts if part.filename.startswith("xl/worksheets/"))
        return any(FORMULA_TAG.search(archive.read(part)) for part in sheets)


def _has_placeholder_zeros(data: bytes, results: Any, formulas: Any) -> bool:
    """Return whether the formulas' zeros only hold the place of results that were never worked out.

    Any other saved result shows that they do not.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not CALCULATE_ON_OPENING.search(archive.read("xl/workbook.xml")):
            return False
    for result_row, formula_row in zip(results.iter_rows(), formulas.iter_rows(), strict=False):
        for result, formula in zip(result_row, formula_row, strict=False):
            if formula.data_type == "f" and result.value:
                return False
    return True


def _open(data: bytes, *, results: bool) -> Any:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers record a wrong size, which would cut the table short
    return book


def _named_sheet(book: Any, name: str, wanted: str) -> str:
    titles: list[str] = [sheet.title for sheet in book.worksheets]
    if wanted in titles:
        return wanted
    for title in titles:
        if lookup_key(title) == lookup_key(wanted):
            return title
    raise InputError(f"{name} has no sheet {wanted!r}. {suggest(wanted, titles)}")


def _likely_sheet(book: Any, name: str, expect: Sequence[str], usual_title: str | None) -> str:
    """Choose the visible sheet of numbers that has the usual title, or else the most expected headings."""
    wanted = set(map(lookup_key, expect))
    scores: dict[str, tuple[bool, int]] = {}
    for sheet in book.worksheets:
        top = sheet.iter_rows(max_row=HEADER_SEARCH_ROWS, values_only=True)
        cells = [spell(value) for row in top for value in row if value is not None]
        if cells and sheet.sheet_state == "visible":
            found = wanted & {lookup_key(text) for text, _ in cells}
            scores[sheet.title] = (any(kind is Kind.NUMBER for _, kind in cells), len(found))
    if not scores:
        return str(book.worksheets[0].title)
    if usual_title:
        titled = [
            title
            for title, (has_numbers, _) in scores.items()
            if has_numbers and re.search(usual_title, title, re.IGNORECASE)
        ]
        if len(titled) == 1:
            return titled[0]
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{name} has several sheets that could hold the data: {', '.join(map(repr, best))}. "
            "Choose one with --sheet."
        )
    if len(scores) > 1:
        logger.warning("%s: read sheet %r. Choose another with --sheet.", name, best[0])
    return best[0]


def _rows(
    name: str, results: Any, formulas: Any | None, has_placeholders: bool, struck: list[int]
) -> Iterator[SavedRow]:
    """Yield the sheet's filled rows. The numbers of those with a struck-out cell are added to `struck`."""
    formula_rows = repeat(()) if formulas is None else formulas.iter_rows()
    for position, (row, formula_row) in enumerate(zip(results.iter_rows(), formula_rows, strict=False), 1):
        cells = [_spelled(cell) for cell in row]
        if any(cell.value is not None and cell.font.strike for cell in row):
            struck.append(position)
        for column, formula in enumerate(formula_row):
            if formula.data_type != "f":
                continue
            # A formula whose result is "" also has no value, but is marked as a string.
            result = row[column]
            if (result.value is None and result.data_type != "str") or (has_placeholders and result.value == 0):
                cells[column] = (str(getattr(formula.value, "text", formula.value)), Kind.UNCALCULATED)
        while cells and not cells[-1][0]:
            cells.pop()
        limits.check_shape(name, columns=len(cells))
        if cells:
            yield position, [text for text, _ in cells], [kind for _, kind in cells]


def _spelled(cell: Any) -> tuple[str, Kind]:
    text, kind = spell(cell.value)
    if kind is Kind.NUMBER and shows_percent(cell.number_format):
        return text, Kind.PERCENTAGE
    return text, kind
