"""A scenario's stored fits, as arrays."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fwsim.errors import InputError


class StoredFits:
    """Arrays are [replicate, fit]: every replicate has the same fits in the same order."""

    def __init__(self, table: pa.Table) -> None:
        replicate = table["replicate"].to_numpy()
        first = table.slice(0, int((replicate == replicate[0]).sum()))
        self.data_model = np.array(first["data_model"].to_pylist())
        self.candidate = np.array(first["candidate"].to_pylist())
        self.table = table = _in_one_order(table, first)
        self.is_ok = self.shaped(pc.equal(table["status"], "ok"))

    def shaped(self, column: pa.ChunkedArray) -> NDArray[Any]:
        return np.asarray(column.to_numpy()).reshape(-1, len(self.candidate))

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.shaped(self.table[name])

    def flagged(self, flag: str, parameter: str) -> NDArray[np.bool_]:
        """Where `at_bound` or `unidentified` names the parameter."""
        holding = [each for each in self.table[flag].unique().to_pylist() if parameter in each.split()]
        return self.shaped(pc.is_in(self.table[flag], pa.array(holding, pa.string())))


def _in_one_order(table: pa.Table, first: pa.Table) -> pa.Table:
    """A plug-in that loops over a set gives its fits in another order in each process."""

    def names(rows: pa.Table) -> pa.ChunkedArray:
        return pc.binary_join_element_wise(rows["data_model"], rows["candidate"], "\0")

    place = pc.index_in(names(table), names(first).combine_chunks()).fill_null(-1).to_numpy()
    expected = np.resize(place[: len(first)], len(table))
    is_whole = len(table) % len(first) == 0
    if is_whole and (place == expected).all():
        return table
    order = np.lexsort((place, table["replicate"].to_numpy()))
    if not (is_whole and (place[order] == expected).all()):
        raise InputError(
            "The study's replicates do not all have the same fits, so they cannot be compared. A model's `fit` must "
            "yield every candidate for every batch, with a failure in `Fits.status`."
        )
    return table.take(order)
