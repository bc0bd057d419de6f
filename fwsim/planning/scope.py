"""Works out which truths a question is about in each scenario, and notes what that leaves out."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

from fwsim.errors import InputError
from fwsim.planning.batches import Cell
from fwsim.planning.cautions import IdleRange, ScenariosLeftOut, ScopeNote, SettingSwitchedOn, TruthsLeftOut
from fwsim.planning.evaluator import AS_CONFIGURED, Evaluator
from fwsim.planning.options import DesignOptions
from fwsim.planning.questions import Estimation
from fwsim.study.config import Study
from fwsim.study.config.grid import describe
from fwsim.tables.sheet import listed

log = logging.getLogger(__name__)

MAX_PAIRS = 1_000_000  # of a scenario and a truth
_MANY_PAIRS = 20_000
_MANY_SCENARIOS = 1_000


def check_size(study: Study) -> None:
    if (pairs := _pairs(study)) > MAX_PAIRS:
        raise study.document.error(
            ("grid",),
            f"{len(study.scenarios):,} scenarios under {len(study.truths):,} truths make {pairs:,} cases, and a "
            f"design's limit is {MAX_PAIRS:,}. Use fewer levels or fewer truths: 40 truths are usually enough.",
        )


def announce_size(study: Study) -> None:
    if _pairs(study) < _MANY_PAIRS and len(study.scenarios) < _MANY_SCENARIOS:
        return
    cases = f"{len(study.scenarios):,} scenarios"
    if study.truths:
        cases += f" under {len(study.truths):,} truths"
    log.info("This is a large design: %s, with up to %s replicates each.", cases, f"{study.replicates:,}")


def _pairs(study: Study) -> int:
    return len(study.scenarios) * max(len(study.truths), 1)


def truths_by_scenario(evaluator: Evaluator, options: DesignOptions) -> list[tuple[int, ...]]:
    """Return, for each scenario, the indices in `evaluator.truths` that the question is about. There may be none."""
    study = evaluator.study
    # Only an axis that shapes the process can change which candidate a truth is of. So one scenario is examined for
    # each process.
    other_axes = [options.axis, *study.model.observation_settings]
    processes = [tuple(scenario.levels_besides(*other_axes).values()) for scenario in study.scenarios]
    first_scenario: dict[tuple[Any, ...], int] = {}
    for index, process in enumerate(processes):
        first_scenario.setdefault(process, index)
    every_truth = list(range(1, len(study.truths) + 1)) or [AS_CONFIGURED]

    truths_of: dict[tuple[Any, ...], tuple[int, ...]] = {}
    cells = []
    with evaluator.counting("Checking", len(first_scenario) * len(every_truth), " truths") as advance:
        for process, index in first_scenario.items():
            asked_about = []
            for truth in every_truth:
                cell = evaluator.cell(index, truth)
                if _is_asked_about(evaluator, options, cell):
                    study.check(study.under(study.scenarios[index], evaluator.truths[truth]))
                    asked_about.append(truth)
                    cells.append(cell)
                advance()
            truths_of[process] = tuple(asked_about)
    if not cells:
        fault = f"is of {options.truth}" if options.truth else "has that parameter"
        raise InputError(f"{study.document.name}: no truth here {fault}, so there is nothing to plan for.")
    _refuse_shares_of_nothing(evaluator, cells)
    return [truths_of[process] for process in processes]


def _is_asked_about(evaluator: Evaluator, options: DesignOptions, cell: Cell) -> bool:
    """Return whether the question applies to a cell. If it does, the cell's candidate must be fitted."""
    question, candidate = evaluator.question, cell.truth.candidate
    if options.truth and options.truth.casefold() != candidate.casefold():
        return False
    if isinstance(question, Estimation):
        if not question.applies_to([*cell.truth.parameters, *evaluator.varying(cell.scenario)]):
            return False
        if question.partners:
            return True
    candidates = evaluator.declared(cell.scenario).candidates
    if candidates and candidate not in candidates:
        if hasattr(cell.fitting, "candidates"):
            message = f"the generating model, {candidate}, must be among them."
            raise evaluator.study.document.error(("fit", "candidates"), message)
        message = f"the generating model, {candidate}, must be fitted, and these settings fit {listed(candidates)}."
        raise evaluator.study.document.error(("fit",), message)
    return True


def _refuse_shares_of_nothing(evaluator: Evaluator, cells: Sequence[Cell]) -> None:
    """Refuse --precision for a parameter whose true value is always 0."""
    if not isinstance(evaluator.question, Estimation):
        return
    for requirement in evaluator.question.of_kind("precision"):
        for name in requirement.parameters:
            if all(cell.truth.parameters.get(name) == 0 for cell in cells):
                raise InputError(
                    f"--precision {requirement.name}: the true {name} is 0, and no interval is within a share of that. "
                    f"Give an amount, with --margin {requirement.name}=VALUE."
                )


def overridden(given: Study, used: Study) -> Iterator[ScopeNote]:
    """Yield a note on each thing that the config says, but that the design does not follow."""
    before = given.fitting.model_dump(mode="json")
    for key, value in used.fitting.model_dump(mode="json").items():
        if value != before[key]:
            yield SettingSwitchedOn(key, value)
    for key in given.document.values.get("ranges") or ():
        if all(scenario.is_set_by_grid(key) for scenario in given.scenarios):
            yield IdleRange(key)


def left_out(evaluator: Evaluator, options: DesignOptions, truths_of: Sequence[tuple[int, ...]]) -> Iterator[ScopeNote]:
    """Yield notes on the scenarios and the truths that the question is not about."""
    study = evaluator.study
    if options.truth:  # the user asked for the others to be left out
        return
    dropped = [
        describe(scenario.levels_besides(options.axis))
        for scenario, truths in zip(study.scenarios, truths_of, strict=True)
        if not truths
    ]
    if dropped:
        yield ScenariosLeftOut(tuple(dict.fromkeys(dropped)))
    used = {index for truths in truths_of for index in truths}
    if unused := [truth for index, truth in enumerate(study.truths, 1) if index not in used]:
        weight = sum(truth.weight for truth in unused) / sum(truth.weight for truth in study.truths)
        yield TruthsLeftOut(len(unused), len(study.truths), weight)
