"""How the groups of `fwsim fit --by` are named: in titles, in errors, and in the table of results."""

import contextlib
from collections.abc import Iterator, Sequence

from fwsim.errors import InputError
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import title, titled, with_labels
from fwsim.tables.table import Key

__all__ = ["Key", "naming_group", "title", "titled", "with_labels"]


@contextlib.contextmanager
def naming_group(columns: Sequence[str], key: Key) -> Iterator[None]:
    """An error in the data says which group it is about. One in the options is about no group."""
    try:
        yield
    except InputError as error:
        if not columns or isinstance(error, SettingError):
            raise
        raise InputError(f"{error} (This is where {title(columns, key)}.)") from None
