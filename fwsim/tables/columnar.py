"""Tables that come in typed columns: Parquet files, Arrow tables, data frames and mappings."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from fwsim.errors import InputError
from fwsim.tables.cells import Cells, spell, trimmed
from fwsim.tables.contents import Column, Contents
from fwsim.tables.limits import check_shape

IN_MEMORY_NAME = "the table"


def read_parquet(data: bytes, name: str, decimal: str | None) -> Contents:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        check_shape(name, rows=rows, columns=columns, cells=rows * columns)
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is damaged or is not a Parquet file. Export it again.") from error
    return _contents(name, zip(table.column_names, table.columns, strict=True), decimal)


def read_in_memory(source: Any, decimal: str | None) -> Contents:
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
    rows = len(columns[0][1]) if columns else 0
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
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        try:
            values = pa.array(values, from_pandas=True)
        except (pa.ArrowException, TypeError, OverflowError):  # numbers and text in one column
            return _spelled(values)
    array = values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])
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
