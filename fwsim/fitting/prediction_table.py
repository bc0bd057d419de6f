"""The long table of --predictions."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fwsim.fitting.findings import Part
from fwsim.models.predictions import Prediction

_LABELS = ("kind", "variable", "candidate")
_NUMBERS = ("estimate", "lower", "upper", "observed")
_LAST = ("scenario", "data_model")


def prediction_table(by: Sequence[str], parts: Sequence[Part]) -> pa.Table:
    """The --by columns, the labels, where each prediction is, and its numbers.

    The fixed headings are never given up. A user's column that has one of them becomes `at_NAME`, or `by_NAME`.
    """
    every = [(part, each, _length(each)) for part in parts for each in part.predictions]
    sizes = [size for _, _, size in every]
    places = list(dict.fromkeys(name for _, each, _ in every for name in each.at))
    places.sort(key=lambda name: name != "time")

    def column(values: Iterable[Any], kind: pa.DataType | None = None) -> pa.Array:
        return _joined([_cells(value, size, kind) for value, size in zip(values, sizes, strict=True)], kind)

    labels = {name: column((getattr(each, name) for _, each, _ in every), pa.string()) for name in _LABELS}
    numbers = {name: column((getattr(each, name) for _, each, _ in every), pa.float64()) for name in _NUMBERS}
    taken = {*_LABELS, *_NUMBERS}
    where, last = {}, {}
    for name, heading in zip(places, _free_headings(places, "at_", taken), strict=True):
        cells = column(each.at.get(name) for _, each, _ in every)
        if name in _LAST:
            last[heading] = cells
        else:
            where[heading] = cells
    headings = _free_headings(by, "by_", taken | {*where, *last})
    groups = {name: column((part.key[i] for part, _, _ in every), pa.string()) for i, name in enumerate(headings)}
    return pa.table(groups | labels | where | numbers | last)


def _free_headings(wanted: Sequence[str], prefix: str, taken: set[str]) -> list[str]:
    headings: list[str] = []
    for name in wanted:
        heading = name
        while heading in taken or heading in headings or (heading != name and heading in wanted):
            heading = prefix + heading
        headings.append(heading)
    return headings


def _length(prediction: Prediction) -> int:
    arrays = [*prediction.at.values(), *(getattr(prediction, name) for name in _NUMBERS)]
    return int(np.prod(np.broadcast_shapes(*map(np.shape, arrays))))


def _cells(value: Any, size: int, kind: pa.DataType | None) -> pa.Array:
    if value is None:
        return pa.nulls(size, kind or pa.null())
    values = np.asarray(value)
    if values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] in ("Y", "M", "W"):
        values = values.astype("datetime64[D]")
    elif values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] in ("h", "m"):
        values = values.astype("datetime64[s]")
    cells = pa.array(np.broadcast_to(values, size).copy(), from_pandas=True)
    return cells if kind is None else cells.cast(kind)


def _joined(pieces: Sequence[pa.Array], kind: pa.DataType | None) -> pa.Array:
    """Where the pieces are of several types, whole numbers join other numbers, and anything else becomes text."""
    kinds = {each.type for each in pieces} - {pa.null()}
    if kind is None:
        if len(kinds) == 1:
            kind = kinds.pop()
        elif all(pa.types.is_integer(each) or pa.types.is_floating(each) for each in kinds):
            kind = pa.float64()
        else:
            kind = pa.string()
    return pa.concat_arrays([pa.array([], kind), *(each.cast(kind) for each in pieces)])
