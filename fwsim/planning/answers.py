"""What a design found, and its tables."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from fwsim.models.layouts import Layout, Layouts
from fwsim.planning.mixes import Rules
from fwsim.planning.questions import Estimation, Question
from fwsim.planning.rate_curves import Curve, Tally
from fwsim.study.config import Study
from fwsim.study.config.grid import Label, label_text

LAYOUT = "layout"  # the column that tells a chosen layout from the config's own lists


@dataclass(frozen=True)
class Calls:
    """What the truths of one candidate call for. Each is a size, or None if no level is enough."""

    candidate: str
    weight: float
    truths: int
    lower: Label | None
    middle: Label | None
    upper: Label | None
    at_plan: Tally


@dataclass
class Answer:
    curve: Curve
    plan: Tally  # the one that is chosen, or else that comes nearest
    is_enough: bool
    sizes: list[Label]  # those that were tried for the plan, easiest first
    calls: list[Calls] = field(default_factory=list)
    null: Tally | None = None  # the plan, when the simplest candidate or the null value is true
    is_chosen: bool = True  # False for one of the config's own lists, which stands beside a chosen layout
    raced: list[Tally] = field(default_factory=list)  # the layouts that a chosen one was picked from

    @property
    def pilot_range(self) -> tuple[Label | None, Label | None]:
        """From the easiest to the hardest. It spans that of every candidate, as the pilot rules none of them out."""
        order = [*self.sizes, None]
        return (
            min((each.lower for each in self.calls), key=order.index, default=None),
            max((each.upper for each in self.calls), key=order.index, default=None),
        )

    @property
    def false_positives(self) -> float:
        return self.null.alarms / self.null.done if self.null else math.nan


@dataclass(frozen=True)
class Choice:
    """What --choose searched among."""

    key: str
    kind: type[Layouts]
    rules: Rules
    largest: int  # size
    layouts: dict[int, Layout]  # by scenario


@dataclass(frozen=True)
class Design:
    study: Study
    question: Question
    axis: str
    target: float
    answers: list[Answer]
    fits: int
    fits_in_full: int
    reused: int = 0
    seeks_largest: bool = False
    chosen_axes: tuple[str, ...] = ()  # those with a price, and `axis`. None without a cost
    budget: float | None = None
    truths: tuple[int, ...] = ()  # the places in `study.truths` of those that were averaged over
    notes: tuple[str, ...] = ()  # on what the question leaves out
    choice: Choice | None = None

    @property
    def chosen(self) -> list[Answer]:
        """Without the config's own lists, which a chosen layout is only compared with."""
        return [each for each in self.answers if each.is_chosen]

    @functools.cached_property
    def has_several_data_models(self) -> bool:
        return len({each.curve.data_model for each in self.answers}) > 1

    def levels(self, plan: Tally) -> dict[str, Label]:
        return self.study.scenarios[plan.scenario].levels

    def ordered(self, easiest: Label | None, hardest: Label | None) -> tuple[Label | None, Label | None]:
        """The lower, then the upper."""
        return (hardest, easiest) if self.seeks_largest else (easiest, hardest)

    def limits(self, answer: Answer) -> tuple[Label | None, Label | None]:
        """Those of Monte Carlo error, among the plans that differ from the answer only in size."""
        plan, others = answer.plan, self.levels(answer.plan) | {self.axis: None}
        alike = [
            each
            for each in answer.curve.tallies
            if each.data_model == plan.data_model and self.levels(each) | {self.axis: None} == others
        ]
        may_be, clearly = Curve({}, plan.data_model, self.target, alike).borderline
        if self.choice and clearly and float(clearly.size) < float(plan.size):
            clearly = plan  # a second look did not bear the smaller size out
        return self.ordered(may_be.size if may_be else None, clearly.size if clearly else None)

    @property
    def table(self) -> pa.Table:
        rows = []
        for answer in self.answers:
            plan, is_given = answer.plan, answer.is_enough or self.budget is not None
            limits, pilot = self.limits(answer), self.ordered(*answer.pilot_range)
            row: dict[str, Any] = {key: level for key, level in self.levels(plan).items() if key != self.axis}
            row |= {"data_model": plan.data_model, "criterion": self.question.name, "target": self.target}
            row |= {self.axis: plan.size if is_given else None}
            row |= {f"{self.axis}_lower": limits[0], f"{self.axis}_upper": limits[1], "rate_at": plan.size}
            row |= {"rate": plan.rate, "mcse": plan.mcse, "n_used": plan.used, "n_failed": plan.done - plan.used}
            row |= {"pilot_lower": pilot[0], "pilot_upper": pilot[1], "false_positive_rate": answer.false_positives}
            row |= {"coverage": self.coverage(plan), "cost": math.nan if plan.cost is None else plan.cost}
            rows.append(row | self._layout_cells(plan))
        kind = pa.scalar(self.answers[0].plan.size).type
        sizes = {self.axis, f"{self.axis}_lower", f"{self.axis}_upper", "pilot_lower", "pilot_upper"}
        return _table(
            rows, dict.fromkeys(sizes, kind) | dict.fromkeys(["false_positive_rate", "coverage", "cost"], pa.float64())
        )

    def _layout_cells(self, plan: Tally) -> dict[str, str]:
        if self.choice is None:
            return {}
        key, layout = self.choice.key, self.choice.layouts[plan.scenario]
        return {
            f"{key}_values": " ".join(map(label_text, layout)),
            f"{key}_repeats": " ".join(map(str, layout.values())),
        }

    def coverage(self, plan: Tally) -> float:
        return plan.coverage if isinstance(self.question, Estimation) else math.nan

    @property
    def plans(self) -> pa.Table:
        """Every plan that was tried."""
        rows = [
            self.levels(plan)
            | {"data_model": plan.data_model, "cost": plan.cost, "rate": plan.rate, "mcse": plan.mcse}
            | {
                "n_used": plan.used,
                "n_failed": plan.done - plan.used,
            }
            | {"chosen": answer.is_chosen and plan is answer.plan}
            | self._layout_cells(plan)
            | ({"stage": plan.stream.name.lower()} if self.choice else {})
            for answer in self.answers
            for plan in dict.fromkeys([*answer.raced, *answer.curve.tried, answer.plan])
        ]
        return _table(rows, {"cost": pa.float64()})


def _table(rows: list[dict[str, Any]], kinds: dict[str, pa.DataType]) -> pa.Table:
    return pa.table({key: pa.array([row[key] for row in rows], kinds.get(key), from_pandas=True) for key in rows[0]})
