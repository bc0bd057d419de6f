"""The labels that a user gives to a figure's axes."""

import difflib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from fwsim.errors import InputError, suggest
from fwsim.tables.sheet import all_listed, counted

log = logging.getLogger(__name__)

Given: TypeAlias = str | Sequence[str] | Mapping[str, str] | None


@dataclass(frozen=True)
class Labels:
    """`NAME=TEXT`, or a mapping, renames the axes that would be called NAME. Plain texts go to the rest, in order."""

    x: Given = None
    y: Given = None

    def for_axes(self, x_names: Sequence[str], y_names: Sequence[str]) -> tuple[dict[str, str], dict[str, str]]:
        """The label for each of the names that the axes would have."""
        return _assigned(self.x, x_names, "x"), _assigned(self.y, y_names, "y")


def as_list(given: str | Sequence[str] | None) -> list[str]:
    """Read an argument from Python that takes one text or several."""
    if isinstance(given, str):
        return [given]
    return list(given or ())


def _assigned(given: Given, names: Sequence[str], axis: str) -> dict[str, str]:
    names, option = list(dict.fromkeys(names)), f"--{axis}-label"
    named: dict[str, str] = {}
    plain: list[str] = []
    if isinstance(given, Mapping):
        for name, text in given.items():
            if name not in names:
                raise InputError(f"{option}: no {axis} axis is called {name!r}. {suggest(str(name), names)}")
            named[name] = str(text)
    else:
        for text in as_list(given):
            meant = _name_in(str(text), names, option)
            if meant is None:
                plain.append(str(text))
            elif meant in named:
                raise InputError(f"{option}: {meant!r} is given two labels.")
            else:
                named[meant] = text[len(meant) :].lstrip().removeprefix("=").strip()
    rest = [name for name in names if name not in named]
    if len(plain) > len(rest):
        which = ""
        if names:
            which = f": {all_listed([repr(name) for name in names])}"
        raise InputError(
            f"{option} has {counted(len(plain) + len(named), 'label')}, but the figure has "
            f"{counted(len(names), 'kind')} of {axis} axis{which}."
        )
    return {name: name for name in names} | dict(zip(rest, plain, strict=False)) | named


def _name_in(text: str, names: Sequence[str], option: str) -> str | None:
    """Find the axis that NAME=TEXT names. A label may have its own equals sign, as in "kills (n = 5)"."""
    for name in sorted(names, key=len, reverse=True):
        if text.startswith(name) and text[len(name) :].lstrip().startswith("="):
            return name
    start, equals, _ = text.partition("=")
    if equals and (near := difflib.get_close_matches(start.strip(), names, n=1, cutoff=0.75)):
        log.warning("%s: %r is drawn whole. Did you mean it for the axis called %r?", option, text, near[0])
    return None
