"""What it takes to repeat a fit: the call, the versions, and a checksum of each input."""

import contextlib
import hashlib
import os
import platform
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from fwsim.host import quoted_for_shell

_LIBRARIES = ("fwsim", "numpy", "numba", "llvmlite", "scipy", "pyarrow")


class Input(NamedTuple):
    name: str
    sha256: str | None  # a pipe has none, since it can be read only once


@dataclass(frozen=True)
class Record:
    command: str
    """A line for the shell, or a call in Python."""
    libraries: Sequence[str]
    inputs: Sequence[Input]

    @property
    def is_python(self) -> bool:
        return self.command.startswith("fwsim.")

    @property
    def versions(self) -> dict[str, str]:
        found = {"python": platform.python_version()}
        for name in (*_LIBRARIES, *self.libraries):
            with contextlib.suppress(metadata.PackageNotFoundError):
                found[name] = metadata.version(name)
        return found


def shell_command(arguments: Iterable[str]) -> str:
    return " ".join(["fwsim", *map(quoted_for_shell, arguments)])


def python_call(model: str, data: Any, options: Mapping[str, Any]) -> str:
    """Write out a call as Python. A table in memory is called by the name of its argument."""
    named = [f"{key}={_spelled(value, key)}" for key, value in options.items()]
    return f"fwsim.analyse({', '.join([repr(model), _spelled(data, 'data'), *named])})"


def _spelled(value: Any, name: str) -> str:
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if isinstance(value, list | tuple):
        return f"[{', '.join(_spelled(each, f'{name}[{place}]') for place, each in enumerate(value))}]"
    if isinstance(value, pa.Table | pa.RecordBatch) or hasattr(value, "iloc"):
        return name
    if isinstance(value, Mapping):
        if name == "data" or any(len(column) > 2 for column in value.values() if _is_column(column)):
            return name  # it is a table
        return "{" + ", ".join(f"{key!r}: {_spelled(item, name)}" for key, item in value.items()) + "}"
    return repr(_without_numpy(value))


def _without_numpy(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    return value


def _is_column(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | Mapping)


def file_input(path: Path, as_typed: str | None) -> Input:
    name = as_typed or str(path)
    if not as_typed and path.is_relative_to(Path.cwd()):
        name = str(path.relative_to(Path.cwd()))
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as stream:
                return Input(name, hashlib.file_digest(stream, "sha256").hexdigest())
    return Input(name, None)


def memory_input(source: Any) -> Input:
    """Take the checksum of the headings and cells of a table that `read_table` has accepted."""
    if isinstance(source, pa.Table | pa.RecordBatch):
        columns = zip(source.column_names, (each.to_pylist() for each in source.columns), strict=True)
    elif hasattr(source, "iloc") and any(source.index.names):  # a named index is read as columns
        columns = source.reset_index(allow_duplicates=True).items()
    else:
        columns = source.items()
    digest = hashlib.sha256()
    for heading, cells in columns:
        values = _without_numpy(cells)
        digest.update(repr([str(heading), *map(str, values)]).encode(errors="backslashreplace"))
    return Input("a table in memory", digest.hexdigest())
