"""What a design is asked, and the question that this makes for a study."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from fwsim.errors import InputError, suggest
from fwsim.models.declarations import Declaration
from fwsim.numerics.criteria import CRITERIA
from fwsim.planning.questions import Detection, Estimation, Question, Selection, Want
from fwsim.study.config import Study
from fwsim.tables.sheet import listed


@dataclass(frozen=True)
class Brief:
    """The fields are the options of `fwsim design`."""

    target: float = 0.8
    axis: str = "sample_size"
    largest: bool = False  # search from the top down, for an axis such as an error, of which more is easier
    criterion: str | None = None
    precision: Mapping[str, Any] = field(default_factory=dict)
    margin: Mapping[str, Any] = field(default_factory=dict)
    detect: Mapping[str, Any] = field(default_factory=dict)  # None stands for the value of no effect
    truth: str | None = None
    budget: float | None = None
    choose: Mapping[str, Any] | str | None = None  # a setting, and the range of its values
    distinct: int | None = None

    @property
    def wanted(self) -> list[tuple[str, str, Any]]:
        """The option, the name and the value of each."""
        given = {"precision": self.precision, "margin": self.margin, "detect": self.detect}
        return [(kind, name, value) for kind, values in given.items() for name, value in values.items()]


def check_brief(study: Study, brief: Brief) -> None:
    if not 0 < brief.target < 1:
        raise InputError(f"--target {brief.target:g}: give a share between 0 and 1, such as 0.8 for 80%.")
    if brief.distinct is not None and not brief.choose:
        raise InputError("--distinct is for a layout that is chosen. Add --choose.")
    if not brief.choose or brief.axis in study.axes:
        _check_axis(study, brief.axis)
    if brief.budget is not None and not study.prices:
        raise InputError("--budget needs prices. Add a cost block to the config, as in `cost: {step: 1000}`.")
    if brief.budget is not None and not 0 < brief.budget < math.inf:
        raise InputError(f"--budget {brief.budget:g}: give an amount above 0, in the unit of the prices.")
    if brief.largest and study.prices:
        raise InputError("--largest does not go with a cost block, under which the cheapest plan is sought.")


def _check_axis(study: Study, axis: str) -> None:
    if axis not in study.axes:
        raise study.document.error(
            ("grid",),
            f"there is no axis {axis!r}. List the sizes to try under grid, as in `{axis}: [10, 20, 40]`, or name "
            f"another axis with --axis. {suggest(axis, study.axes) if study.axes else ''}",
        )
    if any(isinstance(level.label, str | bool) for level in study.axes[axis]):
        raise study.document.error(("grid", axis), "its levels must be numbers, for one to be the smallest.")


def pose(study: Study, brief: Brief) -> tuple[Study, Question]:
    """The study comes back with any fit settings that the question needs switched on."""
    for name in brief.detect.keys() & study.model.detectable.keys():
        return study, _detection(study, brief, name)
    declared = _declarations(study)
    if not brief.wanted:
        return study, _selection(study, brief, declared)
    if brief.criterion:
        raise InputError("--criterion is for picking a model. Leave it out when you ask about a parameter.")
    if declared[0].on_request and not all(_can_answer(declared, name) for _, name, _ in brief.wanted):
        study = _with_fit_settings(study, declared[0].on_request)
        declared = _declarations(study)
    wants = tuple(_want(study, declared, *each) for each in brief.wanted)
    return study, Estimation(wants, _partners(study, wants, declared))


def _declarations(study: Study) -> list[Declaration]:
    return [study.model.declare(each.settings, each.fitting) for each in study.scenarios]


def _named(declared: Sequence[Declaration], name: str) -> list[str]:
    return list(dict.fromkeys(parameter for each in declared for parameter in each.named(name)))


def _lacking_intervals(declared: Sequence[Declaration], name: str) -> list[str]:
    return list(dict.fromkeys(own for each in declared for own in each.named(name) if own in each.without_interval))


def _can_answer(declared: Sequence[Declaration], name: str) -> bool:
    return bool(_named(declared, name)) and not _lacking_intervals(declared, name)


def _with_fit_settings(study: Study, changes: Mapping[str, Any]) -> Study:
    scenarios = [replace(each, fitting=each.fitting.model_copy(update=changes)) for each in study.scenarios]
    return replace(study, scenarios=scenarios, fitting=study.fitting.model_copy(update=changes))


def _parameters(declared: Sequence[Declaration]) -> list[str]:
    return list(dict.fromkeys(name for each in declared for name in each.parameters))


def _want(study: Study, declared: Sequence[Declaration], kind: str, name: str, given: Any) -> Want:
    covered = _named(declared, name)
    if not covered:
        known = [*_parameters(declared), *declared[0].groups]
        raise InputError(f"--{kind} {name}: no such parameter is estimated. {suggest(name, known)}")
    if lacking := _lacking_intervals(declared, name):
        own = next(each for each in declared if lacking[0] in each.without_interval)
        if others := [each for each in own.parameters if each not in own.without_interval]:
            raise InputError(
                f"--{kind} {name}: these fits give no interval for {listed(lacking)}, only for {listed(others, 12)}."
            )
        message = "a question about a parameter needs its intervals. Name a method here, in place of none."
        raise study.document.error(("fit", "intervals"), message)
    if kind == "detect" and given is None:
        nils = {each.nil.get(own, 0.0) for each in declared for own in each.named(name)}
        if len(nils) > 1:
            raise InputError(f"--detect {name}: {listed(covered)} differ in their values of no effect. Name each.")
        given = nils.pop()
    return Want(kind, name, _value(kind, name, given), tuple(covered))


def _value(kind: str, name: str, given: Any) -> float:
    text = str(given).strip()
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        value = math.nan
    if text.endswith("%"):
        value /= 100
    if kind == "precision" and not 0 < value <= 2:
        raise InputError(f"--precision {name}={text}: give a share of the true value, such as 0.3 or 30%.")
    if kind == "margin" and not 0 < value < math.inf:
        raise InputError(f"--margin {name}={text}: give a number above 0.")
    if not math.isfinite(value):
        raise InputError(f"--{kind} {name}={text}: give a number.")
    return value


def _partners(study: Study, wants: Sequence[Want], declared: Sequence[Declaration]) -> tuple[tuple[str, str], ...]:
    """Of the first parameter that the model tests in a candidate of the data's choosing."""
    for name in (name for want in wants for name in want.parameters):
        if pairs := {pair for each in declared for pair in each.tested_in.get(name, {}).items()}:
            assert study.model.criterion, "a model that ranks no candidates has no best one"
            return tuple(sorted(pairs))
    return ()


def _detection(study: Study, brief: Brief, name: str) -> Detection:
    effect = study.model.detectable[name]
    if len(brief.wanted) > 1 or brief.criterion or str(brief.detect[name] or 0) not in ("0", "0.0"):
        raise InputError(f"--detect {name} is a question of its own. Give it no value, and ask nothing else with it.")
    if any(effect.column not in study.model.outcomes(own.settings, own.fitting) for own in study.scenarios):
        raise study.document.error(("fit",), f"--detect {name} needs the test to be made. Add `{effect.setting}` here.")
    return Detection(name, effect)


def _selection(study: Study, brief: Brief, declared: Sequence[Declaration]) -> Selection:
    if study.model.criterion is None:
        raise InputError(
            f"The {study.model_name} model ranks no candidates, so none is picked. Ask about a parameter with "
            "--precision NAME=30%, --margin NAME=VALUE or --detect NAME, or use `fwsim run`. "
            f"It estimates {listed(_parameters(declared), 12) or 'none'}."
        )
    if any(len(each.candidates) == 1 for each in declared):
        raise study.document.error(("fit", "candidates"), "the generating model needs at least one rival.")
    criteria = {name.casefold(): name for name in CRITERIA}
    if (asked := (brief.criterion or study.model.criterion).casefold()) not in criteria:
        raise InputError(f"--criterion {brief.criterion}: give one of {listed(list(CRITERIA))}.")
    return Selection(criteria[asked])
