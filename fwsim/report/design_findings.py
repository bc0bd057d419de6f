"""Decides what a reader of a design's answer should be told. Nothing here is worded."""

import enum
import math
from collections.abc import Iterator
from dataclasses import dataclass

from scipy.special import bdtrc

from fwsim.models.checks import LEVEL
from fwsim.planning import cautions
from fwsim.planning.answers import Answer, Choice, Design
from fwsim.planning.cautions import AnswerCaution
from fwsim.planning.questions import Detection, Estimation, Selection
from fwsim.study.config.grid import Label

_TOO_WIDE = 4  # the ratio of the largest size that the truths need to the smallest
_POOR_COVERAGE = 0.9
_MANY_FALSE_POSITIVES = 0.1
_BY_CHANCE = 0.025
_FEWEST_FITTED = 0.95  # as a share of the replicates


def asks_for(design: Design, *kinds: str) -> bool:
    """Return whether the question uses any of these options: precision, margin or detect."""
    return isinstance(design.question, Estimation) and bool(design.question.of_kind(*kinds))


@dataclass(frozen=True)
class WeakPilot:
    """The possible truths need such different sizes that no one plan can be trusted."""

    example: Answer
    is_certain: bool  # if not, the range runs off a grid that may only be too short


def weak_pilot(design: Design) -> WeakPilot | None:
    """Judge the pilot on the answers that some truth can reach. It is weak only if it is weak for them all."""
    reachable = [answer for answer in design.answers if answer.pilot_range[0] is not None]
    if not reachable:
        return None
    if all(answer.pilot_range[1] is None or _is_too_wide(answer) for answer in reachable):
        return WeakPilot(reachable[-1], is_certain=_is_too_wide(reachable[-1]))
    return None


def _is_too_wide(answer: Answer) -> bool:
    """A range that runs off the grid is only known to be as wide as its part on the grid."""
    ends = [float(answer.sizes[-1] if size is None else size) for size in answer.pilot_range]
    return max(ends) > _TOO_WIDE * min(ends)


def answers_at_edge_of_grid(design: Design) -> bool:
    """Return whether the easiest level of a plain search is enough in some case, so that an easier one may be too."""
    if design.chosen_axes or design.choice:
        return False
    return any(answer.is_enough and answer.plan.size == answer.sizes[0] for answer in design.answers)


def cautions_on(design: Design, answer: Answer) -> list[AnswerCaution]:
    return [*_on_fits(design, answer), *_on_search(design, answer)]


def _on_fits(design: Design, answer: Answer) -> Iterator[AnswerCaution]:
    plan = answer.plan
    if isinstance(design.question, Selection) and answer.is_enough and plan.null_successes > plan.successes / 2:
        richer = (needed.candidate for needed in answer.sizes_needed if not needed.at_plan.is_wholly_null)
        yield cautions.TruthIsSimplest(next(richer, None))
    if _has_many_false_positives(answer):
        yield cautions.ManyFalsePositives(answer.false_positives)
    if answer.null is None and (asks_for(design, "detect") or isinstance(design.question, Detection)):
        yield cautions.NullNotSimulated()
    coverage_error = math.sqrt(_POOR_COVERAGE * (1 - _POOR_COVERAGE) / max(plan.fitted, 1))
    if plan.fitted and plan.without_interval == plan.fitted:
        yield cautions.NoIntervals()
    elif design.coverage(plan) + 2 * coverage_error < _POOR_COVERAGE:
        yield cautions.PoorCoverage(plan.coverage)
    if plan.fitted < _FEWEST_FITTED * plan.simulated:
        yield cautions.ManyFailedFits(plan.failed, plan.simulated)


def _has_many_false_positives(answer: Answer) -> bool:
    """A binomial test is needed, since with few replicates a sound test can have that many by chance."""
    if answer.null is None or answer.false_positives <= _MANY_FALSE_POSITIVES:
        return False
    chance_of_so_many = bdtrc(answer.null.positives - 1, answer.null.simulated, LEVEL)
    return bool(chance_of_so_many < _BY_CHANCE)


def _on_search(design: Design, answer: Answer) -> Iterator[AnswerCaution]:
    plan = answer.plan
    reaches_target = answer.is_enough and design.budget is None
    if design.choice:
        if reaches_target and plan.rate < design.target:
            yield cautions.FreshReplicatesFallShort(is_clear=plan.interval[1] < design.target)
        top = design.choice.rules.values[-1]
        if max(design.choice.layouts[plan.scenario]) == top:
            yield cautions.LayoutAtTopOfRange(top)
    elif not design.chosen_axes:
        if relapses := answer.curve.relapses:
            yield cautions.Relapse(tuple(relapses))
    elif reaches_target:
        _, clearly_enough = answer.curve.borderline
        if clearly_enough is not None and clearly_enough is not plan:
            yield cautions.BarelyEnough(clearly_enough)


class Saving(enum.Enum):
    """How a chosen layout compares with the best of the config's own lists."""

    CLEAR = enum.auto()
    WITHIN_ERROR = enum.auto()
    NONE = enum.auto()
    NONE_BUT_LIST_BREAKS_RULES = enum.auto()


def configured_lists(design: Design, chosen: Answer) -> list[Answer]:
    """Return the answers for the config's own lists that stand beside a chosen layout."""
    case = chosen.curve.levels, chosen.plan.data_model
    others = [answer for answer in design.answers if not answer.is_chosen]
    return [answer for answer in others if (answer.curve.levels, answer.plan.data_model) == case]


def saving(design: Design, choice: Choice, chosen: Answer, configured: Answer) -> Saving:
    if chosen.is_enough and chosen.plan.spend < configured.plan.spend:
        if _ranges_overlap(design, chosen, configured):
            return Saving.WITHIN_ERROR
        return Saving.CLEAR
    if choice.rules.mix_of(choice.layouts[configured.plan.scenario]):
        return Saving.NONE
    return Saving.NONE_BUT_LIST_BREAKS_RULES


def _ranges_overlap(design: Design, chosen: Answer, configured: Answer) -> bool:
    """Compare two Monte Carlo ranges in size or cost. One that was left open reaches as far as it was followed."""
    chosen_upper = design.limits(chosen)[1] or chosen.curve.tallies[-1].size
    configured_lower = design.limits(configured)[0]
    return _spend_at(configured, configured_lower) <= _spend_at(chosen, chosen_upper)


def _spend_at(answer: Answer, size: Label | None) -> float:
    return next((plan for plan in answer.curve.tallies if plan.size == size), answer.plan).spend
