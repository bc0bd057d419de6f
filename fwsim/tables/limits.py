"""How large a table may be. Past these sizes a file is more likely a mistake than field data."""

from fwsim.errors import InputError

MAX_FILE_BYTES = 200_000_000
MAX_UNZIPPED_WORKBOOK_BYTES = 100_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 30_000_000
MAX_MERGED_RANGES = 200_000


def check_limit(name: str, count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise InputError(
            f"{name}: the limit is {limit:,} {unit}, and this has more. "
            "Keep only the rows and columns that you need, or split the file."
        )


def check_shape(name: str, *, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    check_limit(name, rows, MAX_ROWS, "rows")
    check_limit(name, columns, MAX_COLUMNS, "columns")
    check_limit(name, cells, MAX_CELLS, "cells")
