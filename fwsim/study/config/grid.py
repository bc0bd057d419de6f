"""Expands a config's grid into scenarios."""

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
_FIT = "fit."  # before a fit key, it tells it from a simulate key of the same name


class _Inner(Settings):
    number: float


@dataclass(frozen=True)
class Level:
    label: Label
    settings: dict[str, Any]  # of the simulation or of the fit
    paths: dict[str, KeyPath]  # where the config gives each setting


@dataclass(frozen=True)
class Scenario:
    levels: dict[str, Label]
    settings: Settings
    fitting: Settings
    paths: dict[str, KeyPath]
    given: dict[str, Any]  # what `settings` was made from


def describe(levels: Mapping[str, Label]) -> str:
    return ", ".join(f"{axis}={label_text(label)}" for axis, label in levels.items()) or "the only scenario"


def label_text(label: Label) -> str:
    return f"{label:.15g}" if isinstance(label, float) else str(label)


def read_axes(document: Document, grid: Mapping[str, Any], model: _AnyModel) -> dict[str, list[Level]]:
    count = math.prod(len(given) if isinstance(given, list | tuple | dict) else 1 for given in grid.values())
    if count > MAX_SCENARIOS:
        raise document.error(
            ("grid",),
            f"it has {count:,} scenarios, and the limit is {MAX_SCENARIOS:,}. Split it into several studies.",
        )
    axes = {axis: _read_axis(document, axis, given, model) for axis, given in grid.items()}
    set_by: dict[str, str] = {}
    for axis, levels in axes.items():
        for key, path in (item for level in levels for item in level.paths.items()):
            if set_by.setdefault(key, axis) != axis:
                raise document.error(path, f"the axis {set_by[key]} also sets {key}. Leave it to one of them.")
    return axes


def _read_axis(document: Document, axis: str, given: Any, model: _AnyModel) -> list[Level]:
    path = ("grid", axis)
    _check_text(document, path, axis)
    if isinstance(given, Mapping):
        places: list[KeyPath] = [(*path, label) for label in given]
        levels = [_labelled(document, axis, label, brought, model) for label, brought in given.items()]
    else:
        values = given if isinstance(given, list | tuple) else [given]
        places = [(*path, i) for i in range(len(values))]
        levels = [_plain(document, axis, value, at, model) for value, at in zip(values, places, strict=True)]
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


def _home(model: _AnyModel, key: str) -> tuple[type[Settings], str]:
    """The class that a key of the grid belongs to, and its name there."""
    name = str(key).removeprefix(_FIT)
    if key not in model.settings.model_fields and name in model.fit_settings.model_fields:
        return model.fit_settings, name
    return model.settings, key


def fit_key(model: _AnyModel, key: str) -> str | None:
    """Its name under `fit`, if a key of the grid belongs there."""
    kind, name = _home(model, key)
    return name if kind is not model.settings else None


def _is_inner(model: _AnyModel, key: str) -> bool:
    """Whether it names one number within a block of `simulate`, as `effects.r=snow` does."""
    block, _, inner = str(key).partition(".")
    return bool(inner) and block in model.settings.model_fields and key not in model.settings.model_fields


def _convert(model: _AnyModel, key: str, value: Any, blame: Blame) -> Any:
    """An inner number is checked in full with the rest of its block."""
    if _is_inner(model, key):
        return convert(_Inner, "number", value, lambda _, message: blame((key,), message))
    return convert(*_home(model, key), value, blame)


def with_inner_keys_placed(model: _AnyModel, given: Mapping[str, Any]) -> dict[str, Any]:
    """Each inner number goes into its block, over what is there."""

    def placed(block: Any, path: list[str], value: Any) -> Any:
        if not path:
            return value
        own = dict(block) if isinstance(block, Mapping) else {}
        return own | {path[0]: placed(own.get(path[0]), path[1:], value)}

    values = {key: value for key, value in given.items() if not _is_inner(model, key)}
    for key in (key for key in given if key not in values):
        values = placed(values, re.split(r"\.(?!\d)", key), given[key])
    return values


def _plain(document: Document, axis: str, value: Any, place: KeyPath, model: _AnyModel) -> Level:
    converted = _convert(model, axis, value, lambda _, message: document.error(place, message))
    if isinstance(converted, list) and converted and all(isinstance(each, float) for each in converted):
        label = f"[{' '.join(map(label_text, converted))}]"
        if len(label) <= MAX_LABEL_LENGTH:
            return Level(label, {axis: converted}, {axis: place})
    if not isinstance(converted, Label):
        raise document.error(place, f"a level like this needs a label, as in `first: {{{axis}: ...}}`.")
    return Level(converted, {axis: converted}, {axis: place})


def _labelled(document: Document, axis: str, label: Any, brought: Any, model: _AnyModel) -> Level:
    """If the axis is a simulate key, the label is its value, unless the level sets that itself."""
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
    own = _plain(document, axis, label, place, model)
    return Level(own.label, settings | own.settings, paths | own.paths)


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
    """Every combination of levels, with the last axis changing fastest. A level overrides `fixed` and `fitting`."""
    for axis in (axis for axis, levels in axes.items() if axis in levels[0].settings):
        if axis in fixed or fit_key(model, axis) in fitting.model_fields_set:
            place = ("simulate", axis) if axis in fixed else ("fit", axis.removeprefix(_FIT))
            raise document.error(place, "it is also an axis of the grid. Keep one of the two.")

    def scenario(levels: tuple[Level, ...]) -> Scenario:
        values, fit_values = dict(fixed), {}
        paths: dict[str, KeyPath] = {key: ("simulate", key) for key in fixed}
        for level in levels:
            for key, value in level.settings.items():
                if name := fit_key(model, key):
                    fit_values[name], paths[_FIT + name] = value, level.paths[key]
                else:
                    values[key], paths[key] = value, level.paths[key]

        def blame(section: str, prefix: str) -> Blame:
            def error(path: KeyPath, message: str) -> InputError:
                if not path:
                    return document.error((), message)
                if (whole := prefix + ".".join(map(str, path))) in paths:
                    return document.error(paths[whole], message)
                return document.error((*paths.get(f"{prefix}{path[0]}", (section, path[0])), *path[1:]), message)

            return error

        settings, own = validate(model.settings, with_inner_keys_placed(model, values), blame("simulate", "")), fitting
        if fit_values:
            given = fitting.model_dump(exclude_unset=True) | fit_values
            own = validate(model.fit_settings, given, blame("fit", _FIT))
        labels = {axis: level.label for axis, level in zip(axes, levels, strict=True)}
        return Scenario(labels, settings, model.fitting_in(settings, own), paths, values)

    return [scenario(levels) for levels in with_progress(list(itertools.product(*axes.values())), "Reading")]


def as_config(axis: str, levels: list[Level]) -> Any:
    """The axis as a config would give it."""
    if all(level.settings == {axis: level.label} for level in levels):
        return [level.label for level in levels]
    return {
        label_text(level.label): {k: v for k, v in level.settings.items() if (k, v) != (axis, level.label)}
        for level in levels
    }
