"""How the groups of `fwsim fit --by` are named: in titles, in errors, and in the table of results."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import pyarrow as pa

from fwsim.errors import InputError
from fwsim.models.settings import SettingError

Key: TypeAlias = tuple[str, ...]  # a group's labels in the --by columns


def title(columns: Sequence[str], key: Sequence[str | None]) -> str:
    return ", ".join(f"{column} = {label}" for column, label in zip(columns, key, strict=True) if label is not None)


def titled(heading: str, text: str) -> str:
    return f"{heading}: {text}" if heading else text


@contextlib.contextmanager
def naming_group(columns: Sequence[str], key: Key) -> Iterator[None]:
    """An error in the data says which group it is about. One in the options is about no group."""
    try:
        yield
    except InputError as error:
        if not columns or isinstance(error, SettingError):
            raise
        raise InputError(f"{error} (This is where {title(columns, key)}.)") from None


def with_labels(table: pa.Table, columns: Sequence[str], keys: Sequence[Sequence[str | None]]) -> pa.Table:
    """Put label columns first. `keys` has the labels of each row."""
    for place, heading in enumerate(columns):
        labels = pa.array([key[place] for key in keys], pa.string())
        table = table.add_column(place, f"by_{heading}" if heading in table.column_names else heading, labels)
    return table
