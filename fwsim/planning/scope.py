"""Which truths a question is about in each scenario, and what is said of the rest."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

from fwsim.errors import InputError
from fwsim.planning.batches import Cell
from fwsim.planning.brief import Brief
from fwsim.planning.questions import Estimation
from fwsim.planning.trials import AS_CONFIGURED, Trials
from fwsim.study.config import Study
from fwsim.study.config.grid import describe
from fwsim.tables.sheet import listed

log = logging.getLogger(__name__)

MAX_PAIRS = 1_000_000  # of a scenario and a truth
_MANY_PAIRS = 20_000


def check_size(study: Study) -> None:
    if (pairs := _pairs(study)) > MAX_PAIRS:
        raise study.document.error(
            ("grid",),
            f"{len(study.scenarios):,} scenarios under {len(study.truths):,} truths make {pairs:,} cases, and a "
            f"design's limit is {MAX_PAIRS:,}. Use fewer levels or fewer truths: 40 truths are usually enough.",
        )


def announce_size(study: Study) -> None:
    if _pairs(study) >= _MANY_PAIRS or len(study.scenarios) >= _MANY_PAIRS // 20:
        truths = f" under {len(study.truths):,} truths" if study.truths else ""
        log.info(
            "This is a large design: %s scenarios%s, with up to %s replicates each.",
            f"{len(study.scenarios):,}",
            truths,
            f"{study.replicates:,}",
        )


def _pairs(study: Study) -> int:
    return len(study.scenarios) * max(len(study.truths), 1)


def truths_by_scenario(trials: Trials, brief: Brief) -> list[tuple[int, ...]]:
    """Their places in `trials.truths`. A scenario may have none."""
    study = trials.study
    # Only an axis that shapes the process can change which candidate a truth is of.
    shaping = [axis for axis in study.axes if axis != brief.axis and axis not in study.model.observation_settings]
    kinds = [tuple(each.levels[axis] for axis in shaping) for each in study.scenarios]
    first_of: dict[tuple[Any, ...], int] = {}
    for index, kind in enumerate(kinds):
        first_of.setdefault(kind, index)
    places = range(1, len(study.truths) + 1) if study.truths else [AS_CONFIGURED]
    found: dict[tuple[Any, ...], tuple[int, ...]] = {}
    with trials.counting("Checking", len(first_of) * len(places), " truths") as advance:
        for kind, index in first_of.items():
            own = []
            for place in places:
                if _is_asked_about(trials, brief, trials.cell(index, place)):
                    study.check(study.under(study.scenarios[index], trials.truths[place]))
                    own.append(place)
                advance()
            found[kind] = tuple(own)
    if not any(found.values()):
        fault = f"is of {brief.truth}" if brief.truth else "has that parameter"
        raise InputError(f"{study.document.name}: no truth here {fault}, so there is nothing to plan for.")
    _refuse_shares_of_nothing(trials, [trials.cell(first_of[kind], each) for kind in found for each in found[kind]])
    return [found[kind] for kind in kinds]


def _is_asked_about(trials: Trials, brief: Brief, cell: Cell) -> bool:
    question, candidate = trials.question, cell.truth.candidate
    if brief.truth and brief.truth.casefold() != candidate.casefold():
        return False
    if isinstance(question, Estimation):
        if not question.applies_to([*cell.truth.parameters, *trials.varying(cell.scenario)]):
            return False
        if question.partners:
            return True
    candidates = trials.declared(cell.scenario).candidates
    if candidates and candidate not in candidates:
        if hasattr(cell.fitting, "candidates"):
            message = f"the generating model, {candidate}, must be among them."
            raise trials.study.document.error(("fit", "candidates"), message)
        message = f"the generating model, {candidate}, must be fitted, and these settings fit {listed(candidates)}."
        raise trials.study.document.error(("fit",), message)
    return True


def _refuse_shares_of_nothing(trials: Trials, cells: Sequence[Cell]) -> None:
    if not isinstance(trials.question, Estimation):
        return
    for want in (want for want in trials.question.wants if want.kind == "precision"):
        for name in want.parameters:
            if all(cell.truth.parameters.get(name) == 0 for cell in cells):
                raise InputError(
                    f"--precision {want.name}: the true {name} is 0, and no interval is within a share of that. "
                    f"Give an amount, with --margin {want.name}=VALUE."
                )


def overridden(given: Study, used: Study) -> Iterator[str]:
    """Sentences on what the config says that the design does not follow."""
    before = given.fitting.model_dump(mode="json")
    for key, value in used.fitting.model_dump(mode="json").items():
        if value != before[key]:
            yield f"The question needs `{key}: {str(value).lower()}` under fit, so that is used."
    for key in given.document.values.get("ranges") or ():
        if all(each.paths.get(key, ("simulate",))[0] == "grid" for each in given.scenarios):
            yield f"The range of {key} has no effect, because the grid sets it."


def left_out(trials: Trials, brief: Brief, truths_of: Sequence[tuple[int, ...]]) -> Iterator[str]:
    """Sentences on the scenarios and truths that the question is not about. --truth asks for some to go."""
    study = trials.study
    if brief.truth:
        return
    dropped = [
        describe({axis: level for axis, level in scenario.levels.items() if axis != brief.axis})
        for scenario, truths in zip(study.scenarios, truths_of, strict=True)
        if not truths
    ]
    if names := list(dict.fromkeys(dropped)):
        more = f"; and {len(names) - 3:,} more" if len(names) > 3 else ""
        yield f"The truth has no such parameter, and so there is no answer, with {'; '.join(names[:3])}{more}."
    used = {place for truths in truths_of for place in truths}
    if lacking := [each for place, each in enumerate(study.truths, 1) if place not in used]:
        weight = sum(each.weight for each in lacking) / sum(each.weight for each in study.truths)
        yield (
            f"Left out, for having no such parameter: {len(lacking):,} of the {len(study.truths):,} possible truths, "
            f"with {weight:.0%} of the weight. The chance is that of success if one of the others holds."
        )
