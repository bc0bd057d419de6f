"""Turns a design's options into a question, using what the model declares about its parameters and candidates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fwsim.errors import InputError, suggest
from fwsim.models.declarations import Declaration
from fwsim.numerics.criteria import CRITERIA
from fwsim.planning.options import DesignOptions
from fwsim.planning.questions import Detection, Estimation, Question, Requirement, Selection
from fwsim.study.config import Study
from fwsim.tables.sheet import listed

_Declarations = Sequence[Declaration]  # one for each scenario


def pose_question(study: Study, options: DesignOptions) -> tuple[Study, Question]:
    """Return the study, with any fit settings that the question needs switched on, and the question."""
    for name in options.detect:
        if name in study.model.detectable:
            return study, _detection(study, options, name)
    declarations = _declarations(study)
    asked = options.about_parameters
    if not asked:
        return study, _selection(study, options, declarations)
    if options.criterion:
        raise InputError("--criterion is for picking a model. Leave it out when you ask about a parameter.")
    costly_settings = declarations[0].on_request
    if costly_settings and not all(_can_answer(declarations, name) for _, name, _ in asked):
        study = _with_fit_settings(study, costly_settings)
        declarations = _declarations(study)
    requirements = tuple(_requirement(study, declarations, kind, name, value) for kind, name, value in asked)
    return study, Estimation(requirements, _partners(study, requirements, declarations))


def _declarations(study: Study) -> list[Declaration]:
    return [study.model.declare(scenario.settings, scenario.fitting) for scenario in study.scenarios]


def _meant_by(declarations: _Declarations, name: str) -> list[str]:
    """Return the parameters that a name stands for in any scenario, as h does for h1 and h2."""
    return list(dict.fromkeys(parameter for declared in declarations for parameter in declared.named(name)))


def _lacking_intervals(declarations: _Declarations, name: str) -> list[str]:
    lacking = []
    for declared in declarations:
        lacking += [parameter for parameter in declared.named(name) if parameter in declared.without_interval]
    return list(dict.fromkeys(lacking))


def _can_answer(declarations: _Declarations, name: str) -> bool:
    return bool(_meant_by(declarations, name)) and not _lacking_intervals(declarations, name)


def _with_fit_settings(study: Study, changes: Mapping[str, Any]) -> Study:
    scenarios = [replace(scenario, fitting=scenario.fitting.model_copy(update=changes)) for scenario in study.scenarios]
    return replace(study, scenarios=scenarios, fitting=study.fitting.model_copy(update=changes))


def _all_parameters(declarations: _Declarations) -> list[str]:
    return list(dict.fromkeys(name for declared in declarations for name in declared.parameters))


def _requirement(study: Study, declarations: _Declarations, kind: str, name: str, given: Any) -> Requirement:
    """Read one use of --precision, --margin or --detect, which `kind` names."""
    parameters = _meant_by(declarations, name)
    if not parameters:
        known = [*_all_parameters(declarations), *declarations[0].groups]
        raise InputError(f"--{kind} {name}: no such parameter is estimated. {suggest(name, known)}")
    _require_intervals(study, declarations, kind, name)
    if kind == "detect" and given is None:
        no_effect = {
            declared.nil.get(parameter, 0.0) for declared in declarations for parameter in declared.named(name)
        }
        if len(no_effect) > 1:
            raise InputError(f"--detect {name}: {listed(parameters)} differ in their values of no effect. Name each.")
        given = no_effect.pop()
    return Requirement(kind, name, _read_value(kind, name, given), tuple(parameters))


def _require_intervals(study: Study, declarations: _Declarations, kind: str, name: str) -> None:
    lacking = _lacking_intervals(declarations, name)
    if not lacking:
        return
    at_fault = next(declared for declared in declarations if lacking[0] in declared.without_interval)
    if others := [parameter for parameter in at_fault.parameters if parameter not in at_fault.without_interval]:
        raise InputError(
            f"--{kind} {name}: these fits give no interval for {listed(lacking)}, only for {listed(others, 12)}."
        )
    message = "a question about a parameter needs its intervals. Name a method here, in place of none."
    raise study.document.error(("fit", "intervals"), message)


def _read_value(kind: str, name: str, given: Any) -> float:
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


def _partners(
    study: Study, requirements: Sequence[Requirement], declarations: _Declarations
) -> tuple[tuple[str, str], ...]:
    """Return the pairs of `Declaration.tested_in` for the first parameter that has any."""
    for requirement in requirements:
        for name in requirement.parameters:
            if pairs := {pair for declared in declarations for pair in declared.tested_in.get(name, {}).items()}:
                assert study.model.criterion, "a model that ranks no candidates has no best one"
                return tuple(sorted(pairs))
    return ()


def _detection(study: Study, options: DesignOptions, name: str) -> Detection:
    effect = study.model.detectable[name]
    has_value = str(options.detect[name] or 0) not in ("0", "0.0")
    if len(options.about_parameters) > 1 or options.criterion or has_value:
        raise InputError(f"--detect {name} is a question of its own. Give it no value, and ask nothing else with it.")
    for scenario in study.scenarios:
        if effect.column not in study.model.outcomes(scenario.settings, scenario.fitting):
            message = f"--detect {name} needs the test to be made. Add `{effect.setting}` here."
            raise study.document.error(("fit",), message)
    return Detection(name, effect)


def _selection(study: Study, options: DesignOptions, declarations: _Declarations) -> Selection:
    if study.model.criterion is None:
        raise InputError(
            f"The {study.model_name} model ranks no candidates, so none is picked. Ask about a parameter with "
            "--precision NAME=30%, --margin NAME=VALUE or --detect NAME, or use `fwsim run`. "
            f"It estimates {listed(_all_parameters(declarations), 12) or 'none'}."
        )
    if any(len(declared.candidates) == 1 for declared in declarations):
        raise study.document.error(("fit", "candidates"), "the generating model needs at least one rival.")
    criteria = {name.casefold(): name for name in CRITERIA}
    asked = (options.criterion or study.model.criterion).casefold()
    if asked not in criteria:
        raise InputError(f"--criterion {options.criterion}: give one of {listed(list(CRITERIA))}.")
    return Selection(criteria[asked])
