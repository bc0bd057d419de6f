"""What has changed between a stored study and the one that is asked for now: its config, or its model."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from fwsim.study.config.grid import describe
from fwsim.study.store.manifest import Manifest, StoredScenario
from fwsim.study.store.revisions import outdated
from fwsim.tables.sheet import listed


class Edit(NamedTuple):
    """A change to a model that its `revision` does not own up to."""

    text: str
    may_be_harmless: bool


def edit_of_model(old: Manifest, new: Manifest) -> Edit | None:
    """Fingerprints leave out defaults and code, so that an upgrade which adds a setting changes none."""
    current = {each.fingerprint: each for each in new.scenarios}
    for was in old.scenarios:
        if (now := current.get(was.fingerprint)) and (change := _changed_default(old, new, was, now)):
            return Edit(f"the default of {change}", may_be_harmless=False)
    if (modules := edited_modules(old, new)) and not outdated(old, new):
        return Edit(f"the code of {listed(modules)} has been edited", may_be_harmless=True)
    return None


def edited_modules(old: Manifest, new: Manifest) -> list[str]:
    """None are known of a study from before digests were stored. A new import is an edit to the importer."""
    if not (old.sources and new.sources):
        return []
    shared = [name for name in new.sources if name in old.sources]
    if shared:
        return [name for name in shared if old.sources[name] != new.sources[name]]
    return list(new.sources)


def _changed_default(old: Manifest, new: Manifest, was: StoredScenario, now: StoredScenario) -> str | None:
    # The stored `fit` block has every value that its scenarios share, and some that its grid overrides.
    fit = {key: value for key, value in old.config["fit"].items() if value != new.config["fit"].get(key)}
    return _changed_value("", was.settings, now.settings) or _changed_value("fit.", fit, now.fitting)


def _changed_value(prefix: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """A later version may add a setting, or let one take a list."""
    for key in (key for key in old if key in new):
        was, now = old[key], new[key]
        if isinstance(was, dict) and isinstance(now, dict):
            if change := _changed_value(f"{prefix}{key}.", was, now):
                return change
        elif now not in (was, [was]):
            return f"{prefix}{key} was {was} and is now {now}"
    return None


def difference_of_config(old: Manifest, new: Manifest) -> str | None:
    def top(manifest: Manifest) -> dict[str, Any]:
        return {"model": manifest.model_title, "seed": manifest.config["seed"]}

    models = old.config["model"], new.config["model"]
    if all(isinstance(each, dict) for each in models):  # equations are the same under any file's name
        if json.dumps(models[0]) != json.dumps(models[1]):
            return f"its equations have been edited: {_compare('', *models) or 'their order has changed'}"
        difference = _compare("", top(old), top(new) | {"model": old.model_title})
    else:
        difference = _compare("", top(old), top(new))
    if difference:
        return difference
    if new.chunk_size != old.chunk_size and not outdated(old, new):
        return f"its files hold {old.chunk_size} replicates each, and the model now stores {new.chunk_size}"
    if new.replicates < old.replicates:
        return f"replicates was {old.replicates} and is now {new.replicates}; --replicates {old.replicates} resumes it"
    if changed := sorted(old.axis_columns.keys() ^ new.axis_columns.keys()):
        if changed[0] in old.axis_columns:
            return f"the axis grid.{changed[0]} was removed"
        return f"the axis grid.{changed[0]} was added"

    current = {scenario.name: scenario for scenario in new.scenarios}
    for was in old.scenarios:
        now = current.get(was.name)
        if now is None:
            gone = [axis for axis, level in was.levels.items() if all(s.levels[axis] != level for s in new.scenarios)]
            return f"the grid no longer has {describe({axis: was.levels[axis] for axis in gone or was.levels})}"
        if old.revision_of(was) > new.revision_of(now):
            return (
                f"it was run with revision {old.revision_of(was)} of the model, in fwsim {old.versions['fwsim']}, "
                f"whose numbers differ from those of revision {new.revision_of(now)}; upgrade to resume it"
            )
        revision = old.revision_of(was)
        is_same = now.fingerprint == was.fingerprint or now.fingerprint_at(revision) == was.fingerprint
        if not is_same and not now.is_faster_than(was, revision):
            return (
                _compare("fit.", old.config["fit"], new.config["fit"])
                or _compare("", was.settings, now.settings)
                or "the model's default has changed for a setting that the config gives"
            )
    if not outdated(old, new):
        return _change_of_columns(old, new)
    return None


def _change_of_columns(old: Manifest, new: Manifest) -> str | None:
    """Columns that a later version of the model adds are no change: the study goes on without them."""
    began = {each.name for each in old.scenarios}
    could_have = {name for each in new.scenarios if each.name in began for name in each.results}
    for name in [*new.parameters, *new.outcomes]:
        if name not in could_have and name not in old.columns:
            return f"the new levels would change the column {name}"
    renamed = {old.axis_columns[axis]: column for axis, column in new.axis_columns.items()}
    for column, kind in old.columns.items():
        if new.columns.get(renamed.get(column, column)) != kind:
            if column in renamed:
                return f"the new levels would change the column {column}"
            return f"the model would change the column {column}"
    return None


def _compare(prefix: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    for key in {**old, **new}:
        was, now = old.get(key, "not set"), new.get(key, "not set")
        if isinstance(was, dict) and isinstance(now, dict) and was != now:
            return _compare(f"{prefix}{key}.", was, now)
        if was != now:
            return f"{prefix}{key} was {was} and is now {now}"
    return None
