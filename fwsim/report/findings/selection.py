"""Decides how often the generating model wins, from what sample size, and what further data add to that."""

import itertools
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from statistics import fmean
from typing import NamedTuple, TypeAlias

from fwsim.numerics.performance import share_error
from fwsim.report.findings.words import Count, Span
from fwsim.report.summaries import SAMPLE_SIZE, Place, Record, View, grouped, grouped_by
from fwsim.study.config.grid import Label
from fwsim.study.config.truths import TRUTH_AXIS, weights_of
from fwsim.study.summaries.evidence import is_clear_change_in_rate, share_limits

TARGET = 0.8
_MOST_TRUTHS = 3  # that are described one by one
_MOST_CURVES = 3  # likewise
_MOST_PLACES = 2
_LOWER, _UPPER = "lower limit", "upper limit"  # keys that `picks` adds to each rate's record


class Below(NamedTuple):
    """Every rate is clearly below the target."""

    scenarios: int


class Unclear(NamedTuple):
    """No rate is clearly above the target, though some may be."""

    scenarios: int
    highest_at: Place  # empty unless the highest of several estimates reaches the target


class Above(NamedTuple):
    """The rate is clearly above the target in some scenarios."""

    scenarios: Count
    only_at: Sequence[Place] = ()  # which ones, if they are very few


class Extent(Enum):
    """Which part of a curve is clearly above the target."""

    ALL = auto()
    FROM = auto()  # some level, and every larger one
    UP_TO = auto()
    SCATTERED = auto()


class Stretch(NamedTuple):
    """The levels of one curve at which the rate is clearly above the target."""

    curve: Place  # its levels on the other axes
    extent: Extent
    levels: Sequence[Label]
    perhaps_from: Label | None = None  # a smaller level, from which the rate may be above the target


class AboveAlong(NamedTuple):
    """A few curves are clearly above the target for some of their length."""

    axis: str
    stretches: Sequence[Stretch]
    has_other_curves: bool


class AboveFromSize(NamedTuple):
    """Many curves stay clearly above the target, each from some sample size."""

    curves: Count
    sizes: Span


Reach: TypeAlias = Below | Unclear | Above | AboveAlong | AboveFromSize


class Rates(NamedTuple):
    """How often the truth is picked with one data model, over the scenarios."""

    data_model: str
    span: Span
    reach: Reach | None  # None if the truth is always the simplest candidate, which needs no data to win


class Dip(NamedTuple):
    """A clear fall in the rate as the sample grows."""

    data_model: str
    curve: Place
    sizes: tuple[Label, Label]
    rates: tuple[float, float]


class WrongWinner(NamedTuple):
    """A candidate that is picked clearly more often than the truth, and its highest such rate."""

    candidate: str
    rate: float


class Picks(NamedTuple):
    """How a true candidate fares."""

    truth: str | None  # None stands for whichever is true, in a study of many
    rates: Sequence[Rates]
    simplest: Count  # the scenarios in which it is the simplest candidate
    dip: Dip | None
    wrong_winner: WrongWinner | None
    class_rates: Span | None  # of picking any candidate of its class, if that is another matter


class AbsentTruth(NamedTuple):
    """In some scenarios the truth is not a candidate. The favourite is picked most in its place."""

    scenarios: Count
    favourite: str
    rates: Span


class AverageOverTruths(NamedTuple):
    """The chance that a design gave for the plan that it saved."""

    truths: int
    place: Place
    data_model: str
    rate: float
    largest_se: float


class RateChange(NamedTuple):
    """Clear changes in the rate, all in one direction."""

    is_gain: bool
    sizes: Span
    scenarios: Count
    shared: Place  # the levels that single out those scenarios


class Lead(NamedTuple):
    """Where the data model that adds most is clearly ahead of the next."""

    runner_up: str
    scenarios: Count


class GainInRate(NamedTuple):
    data_model: str
    baseline: str
    changes: Sequence[RateChange]
    lead: Lead | None


def picks(view: View) -> list[Picks]:
    """Judge each true candidate, or all of them together if they are many."""
    comparisons = len(view.contests())
    truths: list[Record] = []
    for record in view.true_candidates():
        lower, upper = share_limits(record["rate"], record["n_used"], comparisons)
        truths.append({**record, _LOWER: lower, _UPPER: upper})
    by_truth = grouped_by(truths, "candidate")
    if len(by_truth) > _MOST_TRUTHS:
        by_truth = {None: truths}
    return [_picks_of(view, truth, records) for truth, records in by_truth.items()]


def _picks_of(view: View, truth: str | None, records: Sequence[Record]) -> Picks:
    simplest = [record for record in records if view.is_simplest(view.rivals_of(record))]
    rates = []
    for data_model, of_data_model in grouped_by(records, "data_model").items():
        reach = None
        if len(simplest) < len(records):
            reach = _reach(view, of_data_model)
        rates.append(Rates(data_model, Span.of([record["rate"] for record in of_data_model]), reach))
    # With two candidates, the other's rate and the rate of the class go without saying.
    among_many = [record for record in records if len(view.rivals_of(record)) > 2]
    return Picks(
        truth,
        rates,
        Count(view.count_scenarios(simplest), view.count_scenarios(records)),
        _largest_dip(view, records),
        _wrong_winner(view, among_many),
        _class_rates(among_many),
    )


def _curves(view: View, records: Sequence[Record], axis: str) -> list[list[Record]]:
    others = [other for other in view.varying if other != axis]
    curves = grouped(records, [*others, "data_model"]).values()
    return [sorted(curve, key=lambda record: record[axis]) for curve in curves]


def _is_enough(record: Record) -> bool:
    return bool(record[_LOWER] >= TARGET)


def _reach(view: View, records: Sequence[Record]) -> Reach:
    """Find where one data model's rate is clearly above the target."""
    if all(record[_UPPER] < TARGET for record in records):
        return Below(len(records))
    enough = list(filter(_is_enough, records))
    if not enough:
        best = max(records, key=lambda record: record["rate"])
        if best["rate"] < TARGET:
            return Unclear(len(records), {})
        return Unclear(len(records), view.place(best, view.differing(records)))
    scenarios = Count(len(enough), len(records))
    if len(enough) == len(records):
        return Above(scenarios)
    axis = view.curve_axis
    if axis is None or max(map(len, _curves(view, records, axis))) == 1:
        if len(enough) > _MOST_PLACES:
            return Above(scenarios)
        return Above(scenarios, [view.place(record) for record in enough])
    return _reach_along(view, records, axis) or Above(scenarios)


def _reach_along(view: View, records: Sequence[Record], axis: str) -> AboveAlong | AboveFromSize | None:
    curves = _curves(view, records, axis)
    reaching = [curve for curve in curves if any(map(_is_enough, curve))]
    if len(reaching) <= _MOST_CURVES:
        others = [other for other in view.differing(records) if other != axis]
        stretches = [_stretch(curve, axis, view.place(curve[0], others)) for curve in reaching]
        return AboveAlong(axis, stretches, has_other_curves=len(reaching) < len(curves))
    starts = []
    for curve in curves:
        if tail := list(itertools.takewhile(_is_enough, reversed(curve))):
            starts.append(tail[-1][axis])
    if axis != SAMPLE_SIZE or not starts:
        return None
    return AboveFromSize(Count(len(starts), len(curves)), Span.of(starts))


def _stretch(curve: Sequence[Record], axis: str, place: Place) -> Stretch:
    positions = [position for position, record in enumerate(curve) if _is_enough(record)]
    levels = [curve[position][axis] for position in positions]
    if len(positions) == len(curve):
        return Stretch(place, Extent.ALL, levels)
    if positions == list(range(positions[0], len(curve))):
        smaller = reversed(curve[: positions[0]])
        possible = itertools.takewhile(lambda record: record[_UPPER] >= TARGET, smaller)
        return Stretch(place, Extent.FROM, levels, min((record[axis] for record in possible), default=None))
    if positions == list(range(len(positions))):
        return Stretch(place, Extent.UP_TO, levels)
    return Stretch(place, Extent.SCATTERED, levels)


def _largest_dip(view: View, records: Sequence[Record]) -> Dip | None:
    if not view.sample_size_varies:
        return None
    falls = []
    for curve in _curves(view, records, SAMPLE_SIZE):
        peak = curve[0]
        for record in curve:
            if record[_LOWER] > peak[_LOWER]:
                peak = record
            if record[_UPPER] < peak[_LOWER]:
                falls.append((peak, record))
    if not falls:
        return None
    high, low = max(falls, key=lambda fall: fall[0]["rate"] - fall[1]["rate"])
    others = [axis for axis in view.differing(records) if axis != SAMPLE_SIZE]
    sizes = high[SAMPLE_SIZE], low[SAMPLE_SIZE]
    return Dip(low["data_model"], view.place(low, others), sizes, (high["rate"], low["rate"]))


def _wrong_winner(view: View, truths: Sequence[Record]) -> WrongWinner | None:
    pairs = [(truth, rival) for truth in truths for rival in view.rivals_of(truth) if not rival["is_true"]]
    ahead = []
    for truth, rival in pairs:
        lower, _ = share_limits(rival["rate"], rival["n_used"], len(pairs))
        if lower > truth[_UPPER]:
            ahead.append(WrongWinner(rival["candidate"], rival["rate"]))
    return max(ahead, key=lambda winner: winner.rate, default=None)


def _class_rates(truths: Sequence[Record]) -> Span | None:
    rates = [truth["class_rate"] for truth in truths if truth["class_rate"] is not None]
    if not rates or rates == [truth["rate"] for truth in truths]:
        return None
    return Span.of(rates)


def absent_truth(view: View) -> AbsentTruth | None:
    contests = [contest for contest in view.contests() if not any(record["is_true"] for record in contest)]
    records = [record for contest in contests for record in contest]
    if not records:
        return None
    rates = {name: [row["rate"] for row in rows] for name, rows in grouped_by(records, "candidate").items()}
    favourite = max(rates, key=lambda name: sum(rates[name]))
    scenarios = Count(view.count_scenarios(records), len(view.records("scenarios")))
    return AbsentTruth(scenarios, favourite, Span.of(rates[favourite]))


def averages_over_truths(view: View) -> Iterator[AverageOverTruths]:
    """Average the rate over a design's possible truths. They share their noise, so their SEs are averaged too."""
    weight_of = weights_of(view.manifest.config)
    if TRUTH_AXIS not in view.varying or not weight_of:
        return
    others = [axis for axis in view.varying if axis != TRUTH_AXIS]
    records = [row for row in view.records("selection") if row["is_true"] and row["n_used"] + row["n_failed"]]
    for truths in list(grouped(records, [*others, "data_model"]).values())[:_MOST_CURVES]:
        weights = [weight_of[str(truth[TRUTH_AXIS])] for truth in truths]
        counts = [truth["n_used"] + truth["n_failed"] for truth in truths]
        rates = [(truth["rate"] or 0) * truth["n_used"] / count for truth, count in zip(truths, counts, strict=True)]
        error = fmean(map(share_error, rates, counts), weights)
        first = truths[0]
        yield AverageOverTruths(
            len(truths), view.place(first, others), first["data_model"], fmean(rates, weights), error
        )


def gains_in_rate(view: View) -> list[GainInRate]:
    """Compare each data model with its baseline, by how often the truth is picked."""
    contested = grouped([contest[0] for contest in view.contests()], view.varying)
    records = [
        record
        for record in view.records("differences")
        if record["measure"] == "rate" and record["n_used"] and tuple(view.place(record).values()) in contested
    ]
    pairs = grouped(records, ["data_model", "baseline"])
    leads = {}
    if len(pairs) > 1:
        *_, second, best = sorted(pairs, key=lambda pair: fmean(record["difference"] for record in pairs[pair]))
        leads[best] = _lead(view, best[0], second[0])
    return [
        GainInRate(pair[0], pair[1], list(_rate_changes(view, of_pair, len(records))), leads.get(pair))
        for pair, of_pair in pairs.items()
    ]


def _rate_changes(view: View, records: Sequence[Record], comparisons: int) -> Iterator[RateChange]:
    clear = [record for record in records if is_clear_change_in_rate(record, comparisons)]
    gains = [record for record in clear if record["difference"] > 0]
    losses = [record for record in clear if record["difference"] < 0]
    for changed in filter(None, (gains, losses)):
        sizes = Span.of([abs(record["difference"]) for record in changed])
        yield RateChange(
            changed is gains, sizes, Count(len(changed), len(records)), view.singling_out(changed, records)
        )


def _lead(view: View, best: str, second: str) -> Lead:
    """Only differences from the baseline are paired, so this asks more: that the two rates' intervals are apart."""
    truths = view.true_candidates()
    scenarios, ahead = grouped(truths, view.varying), 0
    for records in scenarios.values():
        limits = {row["data_model"]: share_limits(row["rate"], row["n_used"], len(truths)) for row in records}
        if best in limits and second in limits and limits[best][0] > limits[second][1]:
            ahead += 1
    return Lead(second, Count(ahead, len(scenarios)))
