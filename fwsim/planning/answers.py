"""What a design found, and its tables."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from fwsim.models.layouts import Layout, Layouts
from fwsim.planning.cautions import ScopeNote
from fwsim.planning.mixes import Rules
from fwsim.planning.questions import Estimation, Question
from fwsim.planning.rate_curves import Curve, Tally
from fwsim.study.config import Study
from fwsim.study.config.grid import Label, label_text

LAYOUT = "layout"  # the column that tells a chosen layout from the config's own lists


@dataclass(frozen=True)
class SizesNeeded:
    """The sizes that the possible truths of one candidate would each need. None means that no level is enough."""

    candidate: str
    weight: float  # the share of all the truths' weight that these have
    lower: Label | None  # the 5% quantile, counting from the easiest truth
    middle: Label | None  # the median
    upper: Label | None  # the 95% quantile
    at_plan: Tally  # how the answer's plan does under these truths alone


@dataclass
class Answer:
    """The plan that a design found for one case: one combination of the axes that are not searched."""

    curve: Curve
    plan: Tally  # the one that is chosen, or else that comes nearest
    is_enough: bool
    sizes: list[Label]  # those that were tried for the plan, easiest first
    sizes_needed: list[SizesNeeded] = field(default_factory=list)
    null: Tally | None = None  # the plan, when the simplest candidate or the null value is true
    is_chosen: bool = True  # False for one of the config's own lists, which stands beside a chosen layout
    raced: list[Tally] = field(default_factory=list)  # the layouts that a chosen one was picked from

    @property
    def pilot_range(self) -> tuple[Label | None, Label | None]:
        """The sizes that the truths need, from the easiest to the hardest.

        The range spans that of every candidate, since the pilot rules none of them out.
        """
        order = [*self.sizes, None]
        return (
            min((needed.lower for needed in self.sizes_needed), key=order.index, default=None),
            max((needed.upper for needed in self.sizes_needed), key=order.index, default=None),
        )

    @property
    def false_positives(self) -> float:
        if self.null is None:
            return math.nan
        return self.null.positives / self.null.simulated


@dataclass(frozen=True)
class Choice:
    """What --choose searched among."""

    key: str
    kind: type[Layouts]
    rules: Rules
    largest: int  # the largest size that may be tried
    layouts: dict[int, Layout]  # by the index of their scenario


@dataclass(frozen=True)
class Design:
    """All that a design found."""

    study: Study
    question: Question
    axis: str
    target: float
    answers: list[Answer]
    fits: int  # how many the answers rest on
    fits_in_full: int  # how many a run of the whole grid would take
    reused: int = 0  # how many data sets came from earlier runs
    seeks_largest: bool = False
    chosen_axes: tuple[str, ...] = ()  # those with a price, and `axis`. Empty if there is no cost block
    budget: float | None = None
    truths: tuple[int, ...] = ()  # the places in `study.truths` of those that were averaged over
    notes: tuple[ScopeNote, ...] = ()
    choice: Choice | None = None

    @property
    def chosen(self) -> list[Answer]:
        """The answers, without the config's own lists, which a chosen layout is only compared with."""
        return [answer for answer in self.answers if answer.is_chosen]

    @functools.cached_property
    def has_several_data_models(self) -> bool:
        return len({answer.curve.data_model for answer in self.answers}) > 1

    def levels(self, plan: Tally) -> dict[str, Label]:
        return self.study.scenarios[plan.scenario].levels

    def ordered(self, easiest: Label | None, hardest: Label | None) -> tuple[Label | None, Label | None]:
        """Return the two ends of a range of sizes, with the lower first."""
        if self.seeks_largest:
            return hardest, easiest
        return easiest, hardest

    def has_plan(self, answer: Answer) -> bool:
        """Return whether an answer's plan is one to follow, and not just the one that came nearest to the target."""
        return answer.is_enough or self.budget is not None

    def limits(self, answer: Answer) -> tuple[Label | None, Label | None]:
        """Return the range in which Monte Carlo error leaves the answer's size, with the rest of its plan fixed."""
        plan = answer.plan
        same_but_for_size = [tally for tally in answer.curve.tallies if self._differ_only_in_size(tally, plan)]
        may_be, clearly = Curve({}, plan.data_model, self.target, same_but_for_size).borderline
        if self.choice and clearly and float(clearly.size) < float(plan.size):
            clearly = plan  # a second look did not bear the smaller size out
        return self.ordered(may_be.size if may_be else None, clearly.size if clearly else None)

    def _differ_only_in_size(self, one: Tally, other: Tally) -> bool:
        return one.data_model == other.data_model and self._other_levels(one) == self._other_levels(other)

    def _other_levels(self, plan: Tally) -> dict[str, Label]:
        return self.study.scenarios[plan.scenario].levels_besides(self.axis)

    @property
    def table(self) -> pa.Table:
        """A row for each answer, as --out writes it."""
        # A column that may be wholly empty must be told its type.
        sizes = [self.axis, f"{self.axis}_lower", f"{self.axis}_upper", "pilot_lower", "pilot_upper"]
        types = dict.fromkeys(sizes, pa.scalar(self.answers[0].plan.size).type)
        types |= dict.fromkeys(["false_positive_rate", "coverage", "cost"], pa.float64())
        return _table([self._answer_row(answer) for answer in self.answers], types)

    def _answer_row(self, answer: Answer) -> dict[str, Any]:
        plan = answer.plan
        lower, upper = self.limits(answer)
        pilot_lower, pilot_upper = self.ordered(*answer.pilot_range)
        return {
            **self._other_levels(plan),
            "data_model": plan.data_model,
            "criterion": self.question.name,
            "target": self.target,
            self.axis: plan.size if self.has_plan(answer) else None,
            f"{self.axis}_lower": lower,
            f"{self.axis}_upper": upper,
            "rate_at": plan.size,
            "rate": plan.rate,
            "mcse": plan.mcse,
            "n_used": plan.fitted,
            "n_failed": plan.failed,
            "pilot_lower": pilot_lower,
            "pilot_upper": pilot_upper,
            "false_positive_rate": answer.false_positives,
            "coverage": self.coverage(plan),
            "cost": plan.cost,
            **self._layout_cells(plan),
        }

    def _layout_cells(self, plan: Tally) -> dict[str, str]:
        if self.choice is None:
            return {}
        key, layout = self.choice.key, self.choice.layouts[plan.scenario]
        return {
            f"{key}_values": " ".join(map(label_text, layout)),
            f"{key}_repeats": " ".join(map(str, layout.values())),
        }

    def coverage(self, plan: Tally) -> float:
        """Return how often the plan's intervals hold the truth, or NaN if the question is not about intervals."""
        if isinstance(self.question, Estimation):
            return plan.coverage
        return math.nan

    @property
    def plans(self) -> pa.Table:
        """A row for every plan that was tried, as --plans writes it."""
        rows = []
        for answer in self.answers:
            for plan in dict.fromkeys([*answer.raced, *answer.curve.tried, answer.plan]):
                row = {
                    **self.levels(plan),
                    "data_model": plan.data_model,
                    "cost": plan.cost,
                    "rate": plan.rate,
                    "mcse": plan.mcse,
                    "n_used": plan.fitted,
                    "n_failed": plan.failed,
                    "chosen": answer.is_chosen and plan is answer.plan,
                    **self._layout_cells(plan),
                }
                if self.choice:
                    row["stage"] = plan.stream.name.lower()
                rows.append(row)
        return _table(rows, {"cost": pa.float64()})


def _table(rows: list[dict[str, Any]], types: dict[str, pa.DataType]) -> pa.Table:
    return pa.table({key: pa.array([row[key] for row in rows], types.get(key), from_pandas=True) for key in rows[0]})
