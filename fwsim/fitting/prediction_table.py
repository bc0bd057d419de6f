"""The long table of --predictions."""

from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa

from fwsim.fitting.findings import Part
from fwsim.models.predictions import Prediction

_LABELS = ("kind", "variable", "candidate")
_NUMBERS = ("estimate", "lower", "upper", "observed")
_LAST = ("scenario", "data_model")


def prediction_table(by: Sequence[str], parts: Sequence[Part]) -> pa.Table:
    """Tabulate the --by columns, the labels, where each prediction is, and its numbers.

    The fixed headings are never given up. A user's column that has one of them becomes `at_NAME`, or `by_NAME`.
    """
    predictions = [prediction for part in parts for prediction in part.predictions]
    keys = [part.key for part in parts for _ in part.predictions]
    sizes = list(map(_length, predictions))
    places = list(dict.fromkeys(name for prediction in predictions for name in prediction.at))
    places.sort(key=lambda name: name != "time")

    def column(values: Iterable[Any], kind: pa.DataType | None = None) -> pa.Array:
        """Join a value, or an array of them, from each prediction."""
        return _joined([_cells(value, size, kind) for value, size in zip(values, sizes, strict=True)], kind)

    labels = {name: column(map(attrgetter(name), predictions), pa.string()) for name in _LABELS}
    numbers = {name: column(map(attrgetter(name), predictions), pa.float64()) for name in _NUMBERS}
    taken = {*_LABELS, *_NUMBERS}
    where, last = {}, {}
    for name, heading in zip(places, _free_headings(places, "at_", taken), strict=True):
        cells = column(prediction.at.get(name) for prediction in predictions)
        if name in _LAST:
            last[heading] = cells
        else:
            where[heading] = cells
    headings = _free_headings(by, "by_", taken | {*where, *last})
    groups = {name: column((key[place] for key in keys), pa.string()) for place, name in enumerate(headings)}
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
    if kind is None:
        return cells
    return cells.cast(kind)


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
