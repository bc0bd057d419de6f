"""Opening a user's table, whatever its format. Parquet and tables in memory come in typed columns already."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fwsim.errors import InputError
from fwsim.tables import limits
from fwsim.tables.cells import Cells, spell, trimmed
from fwsim.tables.guard import note_input
from fwsim.tables.layout import arrange, headings_in
from fwsim.tables.limits import check_shape
from fwsim.tables.table import Column, Contents, Table
from fwsim.tables.text import decode, read_delimited
from fwsim.tables.workbook import read_workbook, visible_sheets

DECIMAL_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
UNREAD_SUFFIXES = {".xls", ".xlsb", ".ods", ".numbers", ".json", ".rds", ".rda", ".rdata"}
UNREAD_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF-": "a PDF document",
}
MARKUP = re.compile(r"\s*(<(!doctype|html|\?xml|table)|\{\\rtf)", re.IGNORECASE)
WAY_OUT = "Save the table as CSV, .xlsx or Parquet."

ZIP_SIGNATURE = b"PK\x03\x04"

IN_MEMORY_NAME = "the table"


def read_table(
    source: object,
    *,
    expect: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet_title: str | None = None,
) -> Table:
    """Read a CSV, TSV, xlsx or Parquet file, a pyarrow Table, a pandas DataFrame or a mapping of columns.

    `expect` names columns that will probably be asked for, which helps to find the header and the sheet.
    `sheet`, `encoding` and `decimal` ("." or ",") settle what a file leaves ambiguous.
    `sheet_title` is a pattern for the usual titles of the wanted sheet.
    """
    if decimal is not None:
        if decimal not in DECIMAL_MARKS:
            raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
        decimal = DECIMAL_MARKS[decimal]
    if isinstance(source, str | os.PathLike):
        return Table(_read_file(Path(source), expect, sheet, encoding, decimal, sheet_title))
    if sheet is not None:
        raise InputError("a table in memory has no sheets. Leave out `sheet`, or give the workbook's path.")
    return Table(_read_in_memory(source, decimal))


def sheet_headings(source: object, expect: Sequence[str] = ()) -> dict[str, list[str]]:
    """Return the headings of each visible sheet that holds a table, by its title. Only a workbook has any."""
    if not isinstance(source, str | os.PathLike) or not Path(source).is_file():
        return {}
    data, name = _read_bytes(Path(source)), Path(source).name
    if not data.startswith(ZIP_SIGNATURE):
        return {}
    found = {
        title: headings_in(read_workbook(data, name, title, expect), expect) for title in visible_sheets(data, name)
    }
    return {title: headings for title, headings in found.items() if headings}


def _read_file(
    path: Path,
    expect: Sequence[str],
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    sheet_title: str | None,
) -> Contents:
    name, suffix = path.name, path.suffix.lower()
    data = _read_bytes(path)
    if suffix in UNREAD_SUFFIXES:
        raise InputError(f"{name}: fwsim does not read {suffix} files. {WAY_OUT}")
    for signature, description in UNREAD_SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{name} is {description}, which fwsim does not read. {WAY_OUT}")

    # Files get renamed, so their first bytes count for more than their suffix.
    if data.startswith(ZIP_SIGNATURE):
        return arrange(read_workbook(data, name, sheet, expect, sheet_title), expect, decimal)
    if sheet is not None:
        raise InputError(f"{name} is not an Excel workbook, so it has no sheets. Leave out --sheet.")
    if suffix == ".parquet" or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return _read_parquet(data, name, decimal)
    text = decode(data, name, encoding)
    if MARKUP.match(text):
        raise InputError(f"{name} is a web page or a formatted document, not a table. {WAY_OUT}")
    return arrange(read_delimited(text, name), expect, decimal)


def _read_bytes(path: Path) -> bytes:
    note_input(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the CSV, .xlsx or Parquet file that holds the table.")
        limits.check_limit(path.name, path.stat().st_size, limits.MAX_FILE_BYTES, "bytes")
        with path.open("rb") as stream:
            data = stream.read(limits.MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    limits.check_limit(path.name, len(data), limits.MAX_FILE_BYTES, "bytes")  # a pipe has no size beforehand
    if not data:
        raise InputError(f"{path.name} is empty. It needs a row of headings and rows of data.")
    return data


def _read_parquet(data: bytes, name: str, decimal: str | None) -> Contents:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        check_shape(name, rows=rows, columns=columns, cells=rows * columns)
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is damaged or is not a Parquet file. Export it again.") from error
    return _contents(name, zip(table.column_names, table.columns, strict=True), decimal)


def _read_in_memory(source: Any, decimal: str | None) -> Contents:
    if isinstance(source, pa.Table | pa.RecordBatch):
        return _contents(IN_MEMORY_NAME, zip(source.column_names, source.columns, strict=True), decimal)
    if isinstance(source, Mapping):
        return _contents(IN_MEMORY_NAME, source.items(), decimal)
    if hasattr(source, "iloc") and hasattr(source, "columns"):  # a pandas DataFrame
        levels = [level for level in source.index.names if level is not None and level not in source.columns]
        index = [(level, source.index.get_level_values(level)) for level in levels]
        return _contents(IN_MEMORY_NAME, [*index, *source.items()], decimal)
    raise InputError(
        f"Cannot read a table from a {type(source).__name__}. "
        "Give a path, a pyarrow Table, a pandas DataFrame or a mapping from headings to columns."
    )


def _contents(name: str, named: Iterable[tuple[object, Any]], decimal: str | None) -> Contents:
    columns = [(str(heading), values) for heading, values in named]
    for heading, values in columns:
        is_sized = hasattr(values, "__len__") and getattr(values, "ndim", 1) == 1
        if not is_sized or isinstance(values, str | bytes | Mapping | set):
            raise InputError(f"{name}, column {heading!r}: give a list or an array with one value per row.")
        if len(values) != len(columns[0][1]):
            raise InputError(
                f"{name}: column {heading!r} has {len(values)} values, but {columns[0][0]!r} has "
                f"{len(columns[0][1])}. Give every column one value per row."
            )
    rows = max((len(values) for _, values in columns), default=0)
    if not rows:
        raise InputError(f"{name} has no rows of data.")
    check_shape(name, rows=rows, columns=len(columns), cells=rows * len(columns))
    return Contents(
        name,
        [(heading or f"column {index}", _column(values)) for index, (heading, values) in enumerate(columns, 1)],
        np.arange(1, rows + 1),
        row_word="row",
        decimal=decimal,
        point_is_likely=True,
    )


def _column(values: Any) -> Column:
    """Convert one column of Parquet or of a table in memory. Integers and floats are kept, and the rest become text."""
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        try:
            values = pa.array(values, from_pandas=True)
        except (pa.ArrowException, TypeError, OverflowError):  # numbers and text in one column
            return _spelled(values)
    array = values
    if not isinstance(array, pa.ChunkedArray):
        array = pa.chunked_array([array])
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    if pa.types.is_integer(array.type):
        return array
    if pa.types.is_floating(array.type) or pa.types.is_null(array.type):
        return array.cast(pa.float64())
    if pa.types.is_decimal(array.type):
        return _spelled(array.to_pylist())
    try:
        text = array.cast(pa.large_string()).combine_chunks()
    except pa.ArrowException:  # lists and raw bytes, which are no fault unless they are asked for
        return _spelled(array.to_pylist())
    return Cells(trimmed(text), np.zeros(len(text), dtype=np.int8))


def _spelled(values: Iterable[object]) -> Cells:
    texts, kinds = zip(*map(spell, values), strict=True)
    return Cells(trimmed(pa.array(texts, pa.string())), np.array(kinds, dtype=np.int8))
