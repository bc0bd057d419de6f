"""Writes a study whose truth is the best fit to a user's pilot data."""

import logging
import shlex
from pathlib import Path
from typing import Any

import yaml

from fwsim.errors import FwsimError, InputError
from fwsim.models.analysis import Analysis
from fwsim.models.registry import model_name
from fwsim.study.config import check_fittable, load_study
from fwsim.tables.atomic import write_file

log = logging.getLogger(__name__)

_HEADER = """\
# The truth here is the best fit to pilot data. It is only an estimate, so try other plausible values too:
# any setting under simulate can move to the grid, as a list.
"""


def check_config_name(path: str) -> None:
    if Path(path).suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--save-config {path}: the name must end in .yaml or .yml.")
    if Path(path).exists():
        raise InputError(f"--save-config {path}: it exists, and may hold your edits. Delete it, or give another name.")


def save_pilot_study(name: str, analysis: Analysis, path: str) -> None:
    if analysis.pilot_study is None:
        raise InputError("this analysis cannot make a study from a fit. Leave out --save-config.")
    config = {"model": model_name(name), "seed": 1, "replicates": 10_000, **analysis.pilot_study()}
    write_file(Path(path), (_HEADER + yaml.dump(config, Dumper=_Dumper, sort_keys=False, width=100)).encode())
    try:
        study = load_study(path)
        check_fittable(study)
        study.try_out()
    except InputError as error:
        raise FwsimError(f"{path} is written, but it needs an edit before it can run. {error}") from None
    can_design = study.model.criterion and "sample_size" in study.axes
    log.info("Wrote %s. Next: fwsim %s %s", path, "design" if can_design else "run", shlex.quote(path))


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
