"""Opening a user's table."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from fwsim.tables.table import Table


def read_table(
    source: Any,
    *,
    expect: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        data = pa.parquet.read_table(path) if path.suffix == ".parquet" else pa.csv.read_csv(path)
        return Table(path.name, data, np.arange(len(data)) + 2)
    data = pa.table(source)
    return Table("the table", data, np.arange(len(data)) + 1)
