"""Reading users' CSV, Excel and Parquet files, and writing tables."""

from fwsim.tables.atomic import atomic_write
from fwsim.tables.reading import read_table, sheet_headings
from fwsim.tables.table import Table
from fwsim.tables.text import decode
from fwsim.tables.writing import check_output, csv_text, write_table

__all__ = ["Table", "atomic_write", "check_output", "csv_text", "decode", "read_table", "sheet_headings", "write_table"]
