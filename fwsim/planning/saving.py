"""Writes configs: a study that carries on from a user's pilot data, and a design's chosen plan."""

import json
import logging
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from fwsim.errors import FwsimError, InputError
from fwsim.host import quoted_for_shell
from fwsim.models.analysis import Analysis
from fwsim.models.base import WrittenModel
from fwsim.models.registry import is_file_name, model_name
from fwsim.planning.answers import Design
from fwsim.planning.rate_curves import Tally
from fwsim.study.config import Study, check_fittable, load_study
from fwsim.study.config.grid import MAX_LABEL_LENGTH, describe
from fwsim.study.config.truths import TRUTH_AXIS, PossibleTruth
from fwsim.study.store.manifest import digest
from fwsim.tables.atomic import write_file

log = logging.getLogger(__name__)

_PILOT_HEADER = """\
# A study that carries on from pilot data. `simulate` holds the best fit, and the way that the pilot was observed.
# Any setting there can move to the grid, as a list.
"""
_TRUTHS_HEADER = """\
# Other truths that the pilot supports, which `fwsim design` averages over by weight. Each overrides `simulate`, and the
# grid overrides them. Edit or delete any. `fwsim run` ignores them.
"""
_DOUBTS_HEADER = "# Doubts about the fit behind this study. Its results repeat them, until they are deleted here.\n"
_PLAN_HEADER = "# The plan that a design chose, as a plain study with a new seed.\n"
_SUBMITTED = "submitted"  # within a design's folder


def check_config_name(option: str, path: str) -> None:
    if Path(path).suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{option} {path}: the name must end in .yaml or .yml.")
    if Path(path).exists():
        raise InputError(f"{option} {path}: it exists, and may hold your edits. Delete it, or give another name.")


def save_plan(design: Design, path: str) -> None:
    """Possible truths become an axis of the grid, with their weights beside it."""
    study = design.study
    plans = [each.plan for each in design.chosen if each.is_enough or design.budget]
    if not plans:
        raise FwsimError("--save-plan: no plan reaches the target, so none is saved.")
    if len(plans) < len(design.chosen):
        log.warning(
            "--save-plan: only %s of the %s answers reach the target, and are saved.", len(plans), len(design.chosen)
        )
    levels = dict(zip(_labels(design, plans), (_as_level(study, plan) for plan in plans), strict=True))
    truths, taken = [study.truths[place] for place in design.truths], {key for own in levels.values() for key in own}
    # A level cannot take a setting away, so one that some truth lacks is given by each of the others.
    removed = {key for each in truths for key, value in each.settings.items() if value is None} - taken
    moved = {key: value for key, value in study.fixed.items() if key in removed}
    config: dict[str, Any] = {
        "model": study.stored_model,
        "seed": (study.seed + 1) % 2**63,
        # Scenarios share their noise, so many truths do not make up for few replicates.
        "replicates": max(20, study.replicates // min(max(len(truths), 1), 5)),
        "simulate": {key: value for key, value in study.fixed.items() if key not in moved.keys() | _in_all(levels)},
        "grid": {"plan": levels},
    }
    if isinstance(study.model, WrittenModel) and study.model.file:
        config["model"] = _seen_from(path, study.model.file)
    if truths:
        total = sum(each.weight for each in truths)
        config["grid"][TRUTH_AXIS] = {n: _own_settings(each, moved, taken) for n, each in enumerate(truths, 1)}
        config["weights"] = {n: each.weight / total for n, each in enumerate(truths, 1)}
    if write_file(Path(path), (_doubts_as_yaml(study.doubts) + _PLAN_HEADER + _as_yaml(config)).encode()):
        log.info("Wrote %s. Next: fwsim run %s", path, quoted_for_shell(path))


def _labels(design: Design, plans: Sequence[Tally]) -> list[str]:
    """Cut to length, and numbered if that would make two alike."""
    names = [f"{plan.data_model} {describe(design.levels(plan)).replace(', ', ' ')}" for plan in plans]
    if len({name[:MAX_LABEL_LENGTH] for name in names}) < len(names):
        names = [f"{number} {name}" for number, name in enumerate(names, 1)]
    return [name[:MAX_LABEL_LENGTH] for name in names]


def _as_level(study: Study, plan: Tally) -> dict[str, Any]:
    scenario = study.scenarios[plan.scenario]
    fit = scenario.fitting.model_dump(mode="json", exclude_unset=True)
    if hasattr(scenario.fitting, "data_models"):
        fit["data_models"] = [plan.data_model]
    chosen = {key: value for key, value in scenario.given.items() if scenario.paths[key][0] == "grid"}
    return chosen | {f"fit.{key}": value for key, value in fit.items()}


def _in_all(levels: Mapping[str, Mapping[str, Any]]) -> set[str]:
    return set.intersection(*map(set, levels.values()))


def _own_settings(truth: PossibleTruth, defaults: Mapping[str, Any], taken: set[str]) -> dict[str, Any]:
    settings = {**defaults, **truth.settings}
    return {key: value for key, value in settings.items() if key not in taken and value is not None}


def freeze(study: Study, folder: Path) -> Path:
    """Copies the config as it is now, for a job that starts later. The copy's name depends on all that it says."""
    config = study.as_config() | {"simulate": study.fixed}
    config["fit"] = study.fitting.model_dump(mode="json", exclude_unset=True)
    config |= {key: value for key, value in study.document.values.items() if key in ("truths", "ranges", "cost")}
    text = json.dumps(config, ensure_ascii=False, separators=(",", ": "))
    path = folder / _SUBMITTED / f"{digest(text)}.yaml"
    write_file(path, text.encode(), rescue=False)
    return path


def save_pilot_study(name: str, analysis: Analysis, path: str) -> None:
    if analysis.pilot_study is None:
        raise InputError("this analysis cannot make a study from a fit. Leave out --save-config.")
    model = model_name(name)
    if is_file_name(name):
        model = _seen_from(path, Path(name))
    config: dict[str, Any] = {"model": model, "seed": 1, "replicates": 10_000, **analysis.pilot_study()}
    truths = config.pop("truths", None)
    text = _PILOT_HEADER + _as_yaml(config) + (_TRUTHS_HEADER + _truths_as_yaml(truths) if truths else "")
    if not write_file(Path(path), (_doubts_as_yaml(analysis.doubts) + text).encode()):
        return
    if analysis.doubts:
        log.warning("--save-config: the study takes a doubted fit as its truth. %s", " ".join(analysis.doubts))
    try:
        study = load_study(path)
        check_fittable(study)
        study.try_out()
    except InputError as error:
        raise FwsimError(f"{path} is written, but it needs an edit before it can run. {error}") from None
    command = f"{'design' if 'sample_size' in study.axes else 'run'} {quoted_for_shell(path)}"
    has_rivals = study.model.criterion and len(getattr(study.scenarios[0].fitting, "candidates", None) or ()) != 1
    question = " --precision NAME=30%" if "sample_size" in study.axes and not has_rivals else ""
    log.info(
        "Wrote %s%s. Next: fwsim %s",
        path,
        f", with {len(truths)} possible truths" if truths else "",
        command + question,
    )


def _seen_from(config: str, file: Path) -> str:
    """The path to a file from a config's folder."""
    file, folder = file.resolve(), Path(config).parent.resolve()
    if file.parts[:2] != folder.parts[:2]:  # they are in no one project, and perhaps not on one drive
        return file.as_posix()
    return Path(os.path.relpath(file, folder)).as_posix()


def _as_yaml(config: Any, on_one_line: bool = False) -> str:
    width = math.inf if on_one_line else 100
    style: dict[str, Any] = {"default_flow_style": on_one_line, "width": width, "allow_unicode": True}
    return str(yaml.dump(config, Dumper=_Dumper, sort_keys=False, **style))


def _doubts_as_yaml(doubts: Sequence[str]) -> str:
    """They may hold a user's column names. In single quotes and on one line, no character has a meaning."""
    if not doubts:
        return ""
    lines = ("".join(each if each.isprintable() else " " for each in doubt).replace("'", "''") for doubt in doubts)
    return _DOUBTS_HEADER + "doubts:\n" + "".join(f"- '{line}'\n" for line in lines) + "\n"


def _truths_as_yaml(truths: Sequence[Mapping[str, Any]]) -> str:
    """A line for each, with numbers to four figures."""
    lines = (_as_yaml(_rounded(each), on_one_line=True) for each in truths)
    return "truths:\n" + "".join(f"- {line}" for line in lines)


def _rounded(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(each) for each in value]
    return float(f"{value:.4g}") if isinstance(value, float) else value


class _Dumper(yaml.SafeDumper):
    """Writes as a person would: a line for each key, lists in brackets, and numbers to six figures."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


def _represent_list(dumper: _Dumper, values: Any) -> yaml.Node:
    return dumper.represent_sequence("tag:yaml.org,2002:seq", values, flow_style=True)


def _represent_float(dumper: _Dumper, value: float) -> yaml.Node:
    return dumper.represent_float(float(f"{value:.6g}"))


_Dumper.add_representer(list, _represent_list)
_Dumper.add_representer(tuple, _represent_list)
_Dumper.add_multi_representer(float, _represent_float)
_Dumper.add_representer(float, _represent_float)
