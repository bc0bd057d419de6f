"""A scenario's stored fits, as arrays."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray


class StoredFits:
    """Arrays are [replicate, fit]: every replicate has the same fits in the same order."""

    def __init__(self, table: pa.Table) -> None:
        self.table = table
        replicate = table["replicate"].to_numpy()
        first = table.slice(0, int((replicate == replicate[0]).sum()))
        self.data_model = np.array(first["data_model"].to_pylist())
        self.candidate = np.array(first["candidate"].to_pylist())
        self.is_ok = self.shaped(pc.equal(table["status"], "ok"))

    def shaped(self, column: pa.ChunkedArray) -> NDArray[Any]:
        return np.asarray(column.to_numpy()).reshape(-1, len(self.candidate))

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.shaped(self.table[name])

    def flagged(self, flag: str, parameter: str) -> NDArray[np.bool_]:
        """Where `at_bound` or `unidentified` names the parameter."""
        holding = [each for each in self.table[flag].unique().to_pylist() if parameter in each.split()]
        return self.shaped(pc.is_in(self.table[flag], pa.array(holding, pa.string())))
