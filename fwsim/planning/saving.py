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
# To compare several values of a setting, move it from `simulate` to `grid`, and give it a list.
"""
_TRUTHS_HEADER = """\
# Each line is a possible truth: a set of values that the pilot supports. `fwsim design` averages over them by weight,
# and `fwsim run` ignores them. A truth overrides `simulate`, and the grid overrides both. You may edit or delete any.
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
    """Write the chosen plans as a study. Possible truths become an axis of its grid, with their weights beside it."""
    study = design.study
    plans = [answer.plan for answer in design.chosen if design.has_plan(answer)]
    if not plans:
        raise FwsimError("--save-plan: no plan reaches the target, so none is saved.")
    if len(plans) < len(design.chosen):
        log.warning(
            "--save-plan: only %s of the %s answers reach the target, and are saved.", len(plans), len(design.chosen)
        )
    config = _plan_config(design, plans)
    if isinstance(study.model, WrittenModel) and study.model.file:
        config["model"] = _seen_from(path, study.model.file)
    if write_file(Path(path), (_doubts_as_yaml(study.doubts) + _PLAN_HEADER + _as_yaml(config)).encode()):
        log.info("Wrote %s. Next: fwsim run %s", path, quoted_for_shell(path))


def _plan_config(design: Design, plans: Sequence[Tally]) -> dict[str, Any]:
    study = design.study
    levels = {label: _as_level(study, plan) for label, plan in zip(_labels(design, plans), plans, strict=True)}
    set_by_any_plan = {key for settings in levels.values() for key in settings}
    set_by_every_plan = set.intersection(*map(set, levels.values()))
    truths = [study.truths[place] for place in design.truths]

    # A truth can take a setting away, but a level cannot. So such a setting moves from `simulate` to the other truths.
    taken_away = {key for truth in truths for key, value in truth.settings.items() if value is None} - set_by_any_plan
    moved = {key: value for key, value in study.fixed.items() if key in taken_away}
    simulate = {key: value for key, value in study.fixed.items() if key not in taken_away | set_by_every_plan}
    config: dict[str, Any] = {
        "model": study.stored_model,
        "seed": (study.seed + 1) % 2**63,
        # Scenarios share their noise, so many truths do not make up for few replicates.
        "replicates": max(20, study.replicates // min(max(len(truths), 1), 5)),
        "simulate": simulate,
        "grid": {"plan": levels},
    }
    if truths:
        numbered = dict(enumerate(truths, 1))
        total_weight = sum(truth.weight for truth in truths)
        config["grid"][TRUTH_AXIS] = {
            number: _truth_as_level(truth, moved, set_by_any_plan) for number, truth in numbered.items()
        }
        config["weights"] = {number: truth.weight / total_weight for number, truth in numbered.items()}
    return config


def _labels(design: Design, plans: Sequence[Tally]) -> list[str]:
    """Return a label for each plan. They are cut to length, and numbered if that would make two alike."""
    names = []
    for plan in plans:
        # The label becomes a cell of the results, so it has no commas between its parts.
        names.append(" ".join([plan.data_model, *describe(design.levels(plan)).split(", ")]))
    if len({name[:MAX_LABEL_LENGTH] for name in names}) < len(names):
        names = [f"{number} {name}" for number, name in enumerate(names, 1)]
    return [name[:MAX_LABEL_LENGTH] for name in names]


def _as_level(study: Study, plan: Tally) -> dict[str, Any]:
    """Return the settings that make a level of a grid into this plan."""
    scenario = study.scenarios[plan.scenario]
    fit = scenario.fitting.model_dump(mode="json", exclude_unset=True)
    if hasattr(scenario.fitting, "data_models"):
        fit["data_models"] = [plan.data_model]
    chosen = {key: value for key, value in scenario.given.items() if scenario.is_set_by_grid(key)}
    return chosen | {f"fit.{key}": value for key, value in fit.items()}


def _truth_as_level(truth: PossibleTruth, defaults: Mapping[str, Any], set_by_plans: set[str]) -> dict[str, Any]:
    settings = {**defaults, **truth.settings}
    return {key: value for key, value in settings.items() if key not in set_by_plans and value is not None}


def freeze(study: Study, folder: Path) -> Path:
    """Copy the config as it is now, for a job that starts later. The copy's name is a digest of its text."""
    config = study.as_config() | {"simulate": study.fixed}
    config["fit"] = study.fitting.model_dump(mode="json", exclude_unset=True)
    config |= {key: value for key, value in study.document.values.items() if key in ("truths", "ranges", "cost")}
    text = json.dumps(config, ensure_ascii=False, separators=(",", ": "))
    path = folder / _SUBMITTED / f"{digest(text)}.yaml"
    write_file(path, text.encode(), rescue=False)
    return path


def save_pilot_study(name: str, analysis: Analysis, path: str) -> None:
    """Write a config whose truth is a fit to the user's data, for --save-config. `name` is the model's."""
    if analysis.pilot_study is None:
        raise InputError("this analysis cannot make a study from a fit. Leave out --save-config.")
    model = model_name(name)
    if is_file_name(name):
        model = _seen_from(path, Path(name))
    config: dict[str, Any] = {"model": model, "seed": 1, "replicates": 10_000, **analysis.pilot_study()}
    truths = config.pop("truths", None)
    text = _PILOT_HEADER + _as_yaml(config)
    if truths:
        text += _TRUTHS_HEADER + _truths_as_yaml(truths)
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
    written = str(path)
    if truths:
        written += f", with {len(truths)} possible truths"
    log.info("Wrote %s. Next: %s", written, _next_command(study, path))


def _next_command(study: Study, path: str) -> str:
    config = quoted_for_shell(path)
    if "sample_size" not in study.axes:
        return f"fwsim run {config}"
    candidates = getattr(study.scenarios[0].fitting, "candidates", None) or ()
    if study.model.criterion and len(candidates) != 1:
        return f"fwsim design {config}"
    return f"fwsim design {config} --precision NAME=30%"  # there are no rivals to pick among


def _seen_from(config: str, file: Path) -> str:
    """Return the path to a file from a config's folder."""
    file, folder = file.resolve(), Path(config).parent.resolve()
    if file.parts[:2] != folder.parts[:2]:  # they are in no one project, and perhaps not on one drive
        return file.as_posix()
    return Path(os.path.relpath(file, folder)).as_posix()


def _as_yaml(config: Any, on_one_line: bool = False) -> str:
    width = math.inf if on_one_line else 100
    style: dict[str, Any] = {"default_flow_style": on_one_line, "width": width, "allow_unicode": True}
    return str(yaml.dump(config, Dumper=_Dumper, sort_keys=False, **style))


def _doubts_as_yaml(doubts: Sequence[str]) -> str:
    """Write the block `doubts`.

    A doubt may hold a user's column names. So each goes on one line and in single quotes, where no character has a
    meaning in YAML.
    """
    if not doubts:
        return ""
    text = _DOUBTS_HEADER + "doubts:\n"
    for doubt in doubts:
        one_line = "".join(letter if letter.isprintable() else " " for letter in doubt)
        escaped = one_line.replace("'", "''")
        text += f"- '{escaped}'\n"
    return text + "\n"


def _truths_as_yaml(truths: Sequence[Mapping[str, Any]]) -> str:
    """Write the block `truths`, with a line for each and numbers to four figures."""
    lines = (_as_yaml(_rounded(truth), on_one_line=True) for truth in truths)
    return "truths:\n" + "".join(f"- {line}" for line in lines)


def _rounded(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.4g}")
    return value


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
