"""Expands a config's grid into scenarios."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from fwsim.models.settings import Settings
from fwsim.models.validation import KeyPath, convert, validate
from fwsim.study.config.document import Document

MAX_SCENARIOS = 10_000
MAX_LABEL_LENGTH = 100

Label: TypeAlias = str | int | float | bool


@dataclass(frozen=True)
class Level:
    label: Label
    settings: dict[str, Any]
    paths: dict[str, KeyPath]  # where the config gives each setting


@dataclass(frozen=True)
class Scenario:
    levels: dict[str, Label]
    settings: Settings
    paths: dict[str, KeyPath]


def describe(levels: Mapping[str, Label]) -> str:
    return ", ".join(f"{axis}={label_text(label)}" for axis, label in levels.items()) or "the only scenario"


def label_text(label: Label) -> str:
    return f"{label:.15g}" if isinstance(label, float) else str(label)


def read_axes(document: Document, grid: Mapping[str, Any], kind: type[Settings]) -> dict[str, list[Level]]:
    count = math.prod(len(given) if isinstance(given, list | tuple | dict) else 1 for given in grid.values())
    if count > MAX_SCENARIOS:
        raise document.error(
            ("grid",),
            f"it has {count:,} scenarios, and the limit is {MAX_SCENARIOS:,}. Split it into several studies.",
        )
    axes = {axis: _read_axis(document, axis, given, kind) for axis, given in grid.items()}
    set_by: dict[str, str] = {}
    for axis, levels in axes.items():
        for key, path in (item for level in levels for item in level.paths.items()):
            if set_by.setdefault(key, axis) != axis:
                raise document.error(path, f"the axis {set_by[key]} also sets {key}. Leave it to one of them.")
    return axes


def _read_axis(document: Document, axis: str, given: Any, kind: type[Settings]) -> list[Level]:
    path = ("grid", axis)
    _check_text(document, path, axis)
    if isinstance(given, Mapping):
        places: list[KeyPath] = [(*path, label) for label in given]
        levels = [_labelled(document, axis, label, brought, kind) for label, brought in given.items()]
    else:
        values = given if isinstance(given, list | tuple) else [given]
        places = [(*path, i) for i in range(len(values))]
        levels = [_plain(document, axis, value, at, kind) for value, at in zip(values, places, strict=True)]
    if not levels:
        raise document.error(path, "it has no levels. Give at least one, or remove the axis.")
    if len({type(level.label) for level in levels}) > 1:  # a column has one type
        levels = [Level(label_text(level.label), level.settings, level.paths) for level in levels]
    seen = set()
    for level, place in zip(levels, places, strict=True):
        if level.label in seen:
            raise document.error(place, f"{label_text(level.label)} is listed twice.")
        seen.add(level.label)
        _check_text(document, place, str(level.label))
    return levels


def _plain(document: Document, axis: str, value: Any, place: KeyPath, kind: type[Settings]) -> Level:
    converted = convert(kind, axis, value, lambda _, message: document.error(place, message))
    if not isinstance(converted, Label):
        raise document.error(place, f"a level like this needs a label, as in `first: {{{axis}: ...}}`.")
    return Level(converted, {axis: converted}, {axis: place})


def _labelled(document: Document, axis: str, label: Any, brought: Any, kind: type[Settings]) -> Level:
    """If the axis is a setting, the label is its value, unless the level sets that itself."""
    place = ("grid", axis, label)
    if not isinstance(brought, Mapping | None):
        raise document.error(place, f"a label takes settings, as in `{label}: {{{axis}: ...}}`.")
    settings = {
        key: convert(kind, key, value, lambda path, message: document.error((*place, *path), message))
        for key, value in (brought or {}).items()
    }
    paths: dict[str, KeyPath] = {key: (*place, key) for key in settings}
    if axis in settings or axis not in kind.model_fields:
        return Level(str(label), settings, paths)
    own = _plain(document, axis, label, place, kind)
    return Level(own.label, settings | own.settings, paths | own.paths)


def _check_text(document: Document, place: KeyPath, text: Any) -> None:
    if not (isinstance(text, str) and text.strip() and text.isprintable() and len(text) <= MAX_LABEL_LENGTH):
        raise document.error(place, f"a name or label must be 1 to {MAX_LABEL_LENGTH} printable characters.")


def expand(
    document: Document, axes: Mapping[str, list[Level]], fixed: Mapping[str, Any], kind: type[Settings]
) -> list[Scenario]:
    """Every combination of levels, with the last axis changing fastest. A level overrides `fixed`."""
    for axis, levels in axes.items():
        if axis in fixed and axis in levels[0].settings:
            raise document.error(("simulate", axis), "it is also an axis of the grid. Keep one of the two.")

    def scenario(levels: tuple[Level, ...]) -> Scenario:
        values = dict(fixed)
        paths: dict[str, KeyPath] = {key: ("simulate", key) for key in fixed}
        for level in levels:
            values |= level.settings
            paths |= level.paths

        def blame(path: KeyPath, message: str) -> Any:
            return document.error((*paths.get(str(path[0]), ("simulate", path[0])), *path[1:]) if path else (), message)

        labels = {axis: level.label for axis, level in zip(axes, levels, strict=True)}
        return Scenario(labels, validate(kind, values, blame), paths)

    return [scenario(levels) for levels in itertools.product(*axes.values())]


def as_config(axis: str, levels: list[Level]) -> Any:
    """The axis as a config would give it."""
    if all(level.settings == {axis: level.label} for level in levels):
        return [level.label for level in levels]
    return {
        label_text(level.label): {k: v for k, v in level.settings.items() if (k, v) != (axis, level.label)}
        for level in levels
    }
