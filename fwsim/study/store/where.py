"""Picks scenarios by `--where AXIS=VALUE`."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

from fwsim.errors import InputError, suggest
from fwsim.models.settings import fold
from fwsim.study.config.grid import Label, label_text
from fwsim.study.store.manifest import read_manifest

log = logging.getLogger(__name__)


def chosen_levels(conditions: Sequence[str], scenarios: Sequence[Mapping[str, Label]]) -> dict[str, list[Label]]:
    """The levels that each named axis may take. Naming an axis twice allows either value."""
    chosen: dict[str, list[Label]] = {}
    for condition in conditions:
        axis, equals, value = (part.strip() for part in condition.partition("="))
        if condition.rpartition("=")[0].strip() in scenarios[0]:  # its name can hold one, as effects.r=snow does
            axis, equals, value = (part.strip() for part in condition.rpartition("="))
        if not equals:
            raise InputError(f"--where {condition}: write it as AXIS=VALUE.")
        if axis not in scenarios[0]:
            if scenarios[0]:
                advice = suggest(axis, scenarios[0])
            else:
                advice = "The study has no grid."
            raise InputError(f"--where {condition}: there is no axis {axis!r}. {advice}")
        levels = list(dict.fromkeys(each[axis] for each in scenarios))
        found = [level for level in levels if label_text(level) == value]
        found = found or [level for level in levels if _is_spelling_of(value, level)]
        if not found:
            raise InputError(f"--where {condition}: {axis} has the levels {', '.join(map(label_text, levels))}.")
        chosen.setdefault(axis, []).extend(found)
    return chosen


def studies_where(folders: Sequence[Path], conditions: Sequence[str]) -> list[tuple[Path, dict[str, list[Label]]]]:
    """The studies that have the chosen levels. It is an error only if none has."""
    if not conditions:
        return [(folder, {}) for folder in folders]
    found, faults = [], []
    for folder in folders:
        try:
            found.append((folder, chosen_levels(conditions, [each.levels for each in read_manifest(folder).scenarios])))
        except InputError as error:
            faults.append(error)
            if len(folders) > 1:
                log.warning("Skipping %s. %s", folder, error)
    if not found:
        raise faults[0]
    return found


def is_chosen(levels: Mapping[str, Label], chosen: Mapping[str, list[Label]]) -> bool:
    return all(levels[axis] in allowed for axis, allowed in chosen.items())


def _is_spelling_of(value: str, level: Label) -> bool:
    if isinstance(level, str | bool):
        return fold(value) == fold(str(level))
    try:
        return float(value) == level
    except ValueError:
        return False
