"""Expands a config's grid into scenarios.

A grid has axes, and each axis has levels. A scenario is one combination of levels.
"""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from fwsim.errors import InputError
from fwsim.models.base import Model
from fwsim.models.document import Document
from fwsim.models.settings import Settings
from fwsim.models.validation import Blame, KeyPath, convert, validate
from fwsim.study.progress import with_progress

MAX_SCENARIOS = 10_000
MAX_LABEL_LENGTH = 100

Label: TypeAlias = str | int | float | bool
_AnyModel: TypeAlias = Model[Any, Any, Any]
_FIT = "fit."  # this prefix tells a key of `fit` from a key of `simulate` with the same name


class _InnerNumber(Settings):
    number: float


@dataclass(frozen=True)
class Level:
    """One level of an axis: its label in the results, and the settings that it gives."""

    label: Label
    settings: dict[str, Any]  # of the simulation or of the fit
    paths: dict[str, KeyPath]  # where the config gives each setting


@dataclass(frozen=True)
class Scenario:
    """One combination of levels, with the settings for simulating it and for fitting it."""

    levels: dict[str, Label]
    settings: Settings
    fitting: Settings
    paths: dict[str, KeyPath]  # where the config gives each setting
    given: dict[str, Any]  # the values that `settings` was made from

    def levels_besides(self, *axes: str) -> dict[str, Label]:
        """Return the scenario's levels on all the other axes."""
        return {axis: level for axis, level in self.levels.items() if axis not in axes}

    def is_set_by_grid(self, key: str) -> bool:
        return key in self.paths and self.paths[key][0] == "grid"


def describe(levels: Mapping[str, Label]) -> str:
    """Write a scenario's levels as messages do: `response=typeII, sample_size=10`."""
    return ", ".join(f"{axis}={label_text(label)}" for axis, label in levels.items()) or "the only scenario"


def label_text(label: Label) -> str:
    if isinstance(label, float):
        return f"{label:.15g}"
    return str(label)


def read_axes(document: Document, grid: Mapping[str, Any], model: _AnyModel) -> dict[str, list[Level]]:
    """Read the levels of each axis of a config's `grid`."""
    count = math.prod(len(given) for given in grid.values() if isinstance(given, list | tuple | dict))
    if count > MAX_SCENARIOS:
        raise document.error(
            ("grid",),
            f"it has {count:,} scenarios, and the limit is {MAX_SCENARIOS:,}. Split it into several studies.",
        )
    axes = {axis: _read_axis(document, axis, given, model) for axis, given in grid.items()}
    set_by: dict[str, str] = {}
    for axis, levels in axes.items():
        for level in levels:
            for key, path in level.paths.items():
                if set_by.setdefault(key, axis) != axis:
                    raise document.error(path, f"the axis {set_by[key]} also sets {key}. Leave it to one of them.")
    return axes


def _read_axis(document: Document, axis: str, given: Any, model: _AnyModel) -> list[Level]:
    """Read one axis, which is a single value, a list of values, or a mapping from labels to settings."""
    path = ("grid", axis)
    _check_text(document, path, axis)
    if isinstance(given, Mapping):
        places: list[KeyPath] = [(*path, label) for label in given]
        levels = [_labelled_level(document, axis, label, brought, model) for label, brought in given.items()]
    else:
        values = given
        if not isinstance(given, list | tuple):
            values = [given]
        places = [(*path, i) for i in range(len(values))]
        levels = [_plain_level(document, axis, value, at, model) for value, at in zip(values, places, strict=True)]
    if not levels:
        raise document.error(path, "it has no levels. Give at least one, or remove the axis.")
    if len({type(level.label) for level in levels}) > 1:  # the axis becomes a column, which has one type
        levels = [Level(label_text(level.label), level.settings, level.paths) for level in levels]
    seen = set()
    for level, place in zip(levels, places, strict=True):
        if level.label in seen:
            raise document.error(place, f"{label_text(level.label)} is listed twice.")
        seen.add(level.label)
        _check_text(document, place, str(level.label))
    return levels


def _owner_of(model: _AnyModel, key: str) -> tuple[type[Settings], str]:
    """Return the class of settings that a key of the grid belongs to, and the key's name there."""
    name = str(key).removeprefix(_FIT)
    if key not in model.settings.model_fields and name in model.fit_settings.model_fields:
        return model.fit_settings, name
    return model.settings, key


def fit_key(model: _AnyModel, key: str) -> str | None:
    """Return the name under `fit` of a key of the grid, or None if the key belongs under `simulate`."""
    owner, name = _owner_of(model, key)
    if owner is model.settings:
        return None
    return name


def _is_inner(model: _AnyModel, key: str) -> bool:
    """Return whether a key names one number inside a block of `simulate`, as `effects.r=snow` does."""
    block, _, inner = str(key).partition(".")
    return bool(inner) and block in model.settings.model_fields and key not in model.settings.model_fields


def _convert(model: _AnyModel, key: str, value: Any, blame: Blame) -> Any:
    """Convert a value to its setting's type. An inner number is checked in full later, with the rest of its block."""
    if _is_inner(model, key):
        return convert(_InnerNumber, "number", value, lambda _, message: blame((key,), message))
    return convert(*_owner_of(model, key), value, blame)


def with_inner_keys_placed(model: _AnyModel, given: Mapping[str, Any]) -> dict[str, Any]:
    """Move each inner number, such as `effects.r=snow`, into its block. It replaces any value that is there."""
    values = {key: value for key, value in given.items() if not _is_inner(model, key)}
    for key, value in given.items():
        if _is_inner(model, key):
            path = re.split(r"\.(?!\d)", key)  # a point before a digit is a decimal point
            values = _with_value_at(values, path, value)
    return values


def _with_value_at(block: Any, path: list[str], value: Any) -> Any:
    """Return a copy of nested mappings in which `path` leads to `value`."""
    if not path:
        return value
    if not isinstance(block, Mapping):
        block = {}
    key, *rest = path
    return {**block, key: _with_value_at(block.get(key), rest, value)}


def _plain_level(document: Document, axis: str, value: Any, place: KeyPath, model: _AnyModel) -> Level:
    """Read a level that is just a value of the setting that the axis is named for. The value is its label too."""
    converted = _convert(model, axis, value, lambda _, message: document.error(place, message))
    if isinstance(converted, list) and converted and all(isinstance(item, float) for item in converted):
        label = f"[{' '.join(map(label_text, converted))}]"
        if len(label) <= MAX_LABEL_LENGTH:
            return Level(label, {axis: converted}, {axis: place})
    if not isinstance(converted, Label):
        raise document.error(place, f"a level like this needs a label, as in `first: {{{axis}: ...}}`.")
    return Level(converted, {axis: converted}, {axis: place})


def _labelled_level(document: Document, axis: str, label: Any, brought: Any, model: _AnyModel) -> Level:
    """Read a level that has a label, and brings settings with it.

    If the axis is named for a key of `simulate`, the label is that key's value, unless the level sets the key itself.
    """
    place = ("grid", axis, label)
    if not isinstance(brought, Mapping | None):
        raise document.error(place, f"a label takes settings, as in `{label}: {{{axis}: ...}}`.")
    settings = {
        key: _convert(model, key, value, lambda path, message: document.error((*place, *path), message))
        for key, value in (brought or {}).items()
    }
    paths: dict[str, KeyPath] = {key: (*place, key) for key in settings}
    if axis in settings or axis not in model.settings.model_fields:
        return Level(str(label), settings, paths)
    plain = _plain_level(document, axis, label, place, model)
    return Level(plain.label, settings | plain.settings, paths | plain.paths)


def _check_text(document: Document, place: KeyPath, text: Any) -> None:
    if not (isinstance(text, str) and text.strip() and text.isprintable() and len(text) <= MAX_LABEL_LENGTH):
        raise document.error(place, f"a name or label must be 1 to {MAX_LABEL_LENGTH} printable characters.")


def expand(
    document: Document,
    axes: Mapping[str, list[Level]],
    fixed: Mapping[str, Any],
    fitting: Settings,
    model: _AnyModel,
) -> list[Scenario]:
    """Return a scenario for every combination of levels, with the last axis changing fastest.

    `fixed` and `fitting` are the config's `simulate` and `fit` blocks. A level overrides both.
    """
    twice = "it is also an axis of the grid. Keep one of the two."
    for axis, levels in axes.items():
        if axis not in levels[0].settings:  # the axis has a name of its own, which is no setting
            continue
        if axis in fixed:
            raise document.error(("simulate", axis), twice)
        if fit_key(model, axis) in fitting.model_fields_set:
            raise document.error(("fit", axis.removeprefix(_FIT)), twice)
    combinations = list(itertools.product(*axes.values()))
    return [
        _scenario(document, dict(zip(axes, levels, strict=True)), fixed, fitting, model)
        for levels in with_progress(combinations, "Reading")
    ]


def _scenario(
    document: Document, levels: Mapping[str, Level], fixed: Mapping[str, Any], fitting: Settings, model: _AnyModel
) -> Scenario:
    values = dict(fixed)
    fit_values = {}
    paths: dict[str, KeyPath] = {key: ("simulate", key) for key in fixed}
    for level in levels.values():
        for key, value in level.settings.items():
            if name := fit_key(model, key):
                fit_values[name] = value
                paths[_FIT + name] = level.paths[key]
            else:
                values[key] = value
                paths[key] = level.paths[key]

    settings = validate(model.settings, with_inner_keys_placed(model, values), _blame(document, paths, "simulate", ""))
    if fit_values:
        given = fitting.model_dump(exclude_unset=True) | fit_values
        fitting = validate(model.fit_settings, given, _blame(document, paths, "fit", _FIT))
    labels = {axis: level.label for axis, level in levels.items()}
    return Scenario(labels, settings, model.fitting_in(settings, fitting), paths, values)


def _blame(document: Document, paths: Mapping[str, KeyPath], section: str, prefix: str) -> Blame:
    """Return a maker of errors that point at the line where a setting was given, in the grid or in `section`."""

    def error(path: KeyPath, message: str) -> InputError:
        if not path:
            return document.error((), message)
        dotted_key = prefix + ".".join(map(str, path))
        if dotted_key in paths:
            return document.error(paths[dotted_key], message)
        key, *rest = path
        place = paths.get(f"{prefix}{key}", (section, key))
        return document.error((*place, *rest), message)

    return error


def as_config(axis: str, levels: list[Level]) -> Any:
    """Return an axis as a config would give it: a list of values, or a mapping from labels to settings."""
    if all(level.settings == {axis: level.label} for level in levels):
        return [level.label for level in levels]
    by_label = {}
    for level in levels:
        implied_by_label = (axis, level.label)
        brought = {key: value for key, value in level.settings.items() if (key, value) != implied_by_label}
        by_label[label_text(level.label)] = brought
    return by_label
