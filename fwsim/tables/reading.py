"""Opening a user's table, whatever its format."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from fwsim.errors import InputError
from fwsim.tables import limits
from fwsim.tables.columnar import read_in_memory, read_parquet
from fwsim.tables.contents import Contents
from fwsim.tables.decoding import decode
from fwsim.tables.delimited import read_delimited
from fwsim.tables.layout import arrange
from fwsim.tables.table import Table
from fwsim.tables.workbook import read_workbook

DECIMAL_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
UNREAD_SUFFIXES = {".xls", ".xlsb", ".ods", ".numbers", ".json", ".rds", ".rda", ".rdata"}
UNREAD_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF-": "a PDF document",
}
MARKUP = re.compile(r"\s*(<(!doctype|html|\?xml|table)|\{\\rtf)", re.IGNORECASE)
WAY_OUT = "Save the table as CSV, .xlsx or Parquet."


def read_table(
    source: object,
    *,
    expect: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read a CSV, TSV, xlsx or Parquet file, a pyarrow Table, a pandas DataFrame or a mapping of columns.

    `expect` names columns that will probably be asked for, which helps to find the header and the sheet.
    `sheet`, `encoding` and `decimal` ("." or ",") settle what a file leaves ambiguous.
    """
    if decimal is not None:
        if decimal not in DECIMAL_MARKS:
            raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
        decimal = DECIMAL_MARKS[decimal]
    if isinstance(source, str | os.PathLike):
        return Table(_read_file(Path(source), expect, sheet, encoding, decimal))
    return Table(read_in_memory(source, decimal))


def _read_file(
    path: Path, expect: Sequence[str], sheet: str | None, encoding: str | None, decimal: str | None
) -> Contents:
    name, suffix = path.name, path.suffix.lower()
    data = _read_bytes(path)
    if suffix in UNREAD_SUFFIXES:
        raise InputError(f"{name}: fwsim does not read {suffix} files. {WAY_OUT}")
    for signature, description in UNREAD_SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{name} is {description}, which fwsim does not read. {WAY_OUT}")

    # Files get renamed, so their first bytes count for more than their suffix.
    if data.startswith(b"PK\x03\x04"):
        return arrange(read_workbook(data, name, sheet, expect), expect, decimal)
    if sheet is not None:
        raise InputError(f"{name} is not an Excel workbook, so it has no sheets. Leave out --sheet.")
    if suffix == ".parquet" or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return read_parquet(data, name, decimal)
    text = decode(data, name, encoding)
    if MARKUP.match(text):
        raise InputError(f"{name} is a web page or a formatted document, not a table. {WAY_OUT}")
    return arrange(read_delimited(text, name), expect, decimal)


def _read_bytes(path: Path) -> bytes:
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
