"""Writing a table as CSV, TSV, Parquet or JSON."""

import json
import math
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from fwsim.errors import InputError
from fwsim.tables.atomic import check_writable, write_file

# Text that a spreadsheet would run. A label that is only a signed number, such as "-1", cannot run.
FORMULA_START = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
SIGNED_NUMBER = re.compile(r"[+-]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
# Every separator counts: a spreadsheet set up for another one would start a new cell there.
NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def write_table(table: pa.Table, path: str | os.PathLike[str], rescue: bool = True) -> bool:
    """Write a table in the format that the suffix names. `rescue` and the result are those of `write_file`."""
    target = Path(path)
    if not rescue or target.suffix.lower() not in ENCODERS:
        check_output(target)
    return write_file(target, ENCODERS[target.suffix.lower()](table), rescue)


def check_output(path: str | os.PathLike[str], other_suffixes: Sequence[str] = ()) -> None:
    """Refuse a path that `write_table` could not write, before any work is spent. Creates nothing."""
    target = Path(path)
    check_writable(target)
    if target.suffix.lower() not in (suffixes := [*ENCODERS, *other_suffixes]):
        raise InputError(f"{target}: the name must end in {', '.join(suffixes[:-1])} or {suffixes[-1]}.")


def csv_text(table: pa.Table) -> str:
    """Return the text that `write_table` would write to a .csv file."""
    return _delimited_text(table, ",")


def _delimited_text(table: pa.Table, separator: str) -> str:
    columns = [[_field(value) for value in column.to_pylist()] for column in table.columns]
    rows = [map(_field, table.column_names), *zip(*columns, strict=True)]
    # A lone empty cell is quoted, or else its row would pass for a blank line.
    return "".join((separator.join(row) or '""') + "\n" for row in rows)


def _field(value: object) -> str:
    """Write one value as a cell of CSV or TSV. Floats keep every digit."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return repr(value)
    text = str(value)
    if FORMULA_START.match(text) and not SIGNED_NUMBER.fullmatch(text):
        text = "'" + text
    if NEEDS_QUOTES.search(text):
        return '"' + text.replace('"', '""') + '"'
    return text


def _json_bytes(table: pa.Table) -> bytes:
    records = [
        json.dumps(_finite(record), allow_nan=False, ensure_ascii=False, default=str) for record in table.to_pylist()
    ]
    return ("[" + ",".join(f"\n  {record}" for record in records) + "\n]\n").encode()


def _finite(value: Any) -> Any:
    """Return `value` with None for each NaN and infinity, which JSON cannot spell."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _parquet_bytes(table: pa.Table) -> bytes:
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    pq.write_table(table, sink)
    return bytes(sink.getvalue())


ENCODERS: dict[str, Callable[[pa.Table], bytes]] = {
    ".csv": lambda table: csv_text(table).encode(),
    ".tsv": lambda table: _delimited_text(table, "\t").encode(),
    ".parquet": _parquet_bytes,
    ".json": _json_bytes,
}
