"""Sentences on how often the generating model wins. `selection` decides what they say."""

from collections.abc import Iterator

from fwsim.report.findings.selection import (
    TARGET,
    Above,
    AboveAlong,
    AboveFromSize,
    AbsentTruth,
    AverageOverTruths,
    Below,
    Dip,
    Extent,
    GainInRate,
    Picks,
    Reach,
    Stretch,
    Unclear,
)
from fwsim.report.findings.words import Span, at, from_to, in_some, percent, percent_span, with_data
from fwsim.report.summaries import SAMPLE_SIZE, View
from fwsim.study.config.grid import describe, label_text
from fwsim.tables.sheet import all_listed

_TARGET = percent(TARGET)


def on_picks(picks: Picks, view: View) -> str:
    sentences = list(_on_rates(picks, view))
    if picks.simplest.some:
        sentences.append(_on_simplest(picks))
    if picks.dip:
        sentences.append(_on_dip(picks.dip, view))
    if wrong := picks.wrong_winner:
        sentences.append(
            f"A wrong candidate can be picked more often: {wrong.candidate}, in up to {percent(wrong.rate)}."
        )
    if picks.class_rates:
        sentences.append(f"A candidate of the right class is picked in {percent_span(picks.class_rates)}.")
    return " ".join(sentences)


def _on_rates(picks: Picks, view: View) -> Iterator[str]:
    if picks.truth is None:
        subject = f"{view.criterion} picks the generating model"
    else:
        subject = f"When {picks.truth} is true, {view.criterion} picks it"
    are_all_below = len(picks.rates) > 1 and all(isinstance(rates.reach, Below) for rates in picks.rates)
    for place, rates in enumerate(picks.rates):
        if place == 0:
            yield f"{subject} in {percent_span(rates.span)} of replicates{with_data(rates.data_model, view)}."
        else:
            yield f"With {rates.data_model} data, the rate is {percent_span(rates.span)}."
        if rates.reach is not None and not are_all_below:
            yield _on_reach(rates.reach)
    if are_all_below:
        yield f"These rates are always under {_TARGET}, the usual target."


def _on_reach(reach: Reach) -> str:
    over = f"clearly over {_TARGET}"
    match reach:
        case Below(scenarios=1):
            return f"That is under {_TARGET}, the usual target."
        case Below():
            return f"That is always under {_TARGET}, the usual target."
        case Unclear(scenarios=1):
            return f"That is not {over}."
        case Unclear() if reach.highest_at:
            return f"That is never {over}, and is highest{at(reach.highest_at)}."
        case Unclear():
            return f"That is never {over}."
        case Above() if reach.only_at:
            return f"That is {over} only for {' and for '.join(map(describe, reach.only_at))}."
        case Above():
            return f"That is {over}{in_some(reach.scenarios)}."
        case AboveFromSize():
            sizes = from_to(*map(label_text, reach.sizes))
            return f"That is {over}{in_some(reach.curves, 'setting')}, from a {SAMPLE_SIZE} of {sizes}."
    return _on_stretches(reach)


def _on_stretches(reach: AboveAlong) -> str:
    """Write a sentence for each curve."""
    sentences = []
    for stretch in reach.stretches:
        subject = "That"
        if stretch.curve:
            subject = f"If {describe(stretch.curve)}, it"
        sentences.append(f"{subject} is clearly over {_TARGET} {_levels(stretch, reach.axis)}.")
    if reach.has_other_curves:
        sentences.append("In other settings it is not clearly so.")
    return " ".join(sentences)


def _levels(stretch: Stretch, axis: str) -> str:
    levels = [label_text(level) for level in stretch.levels]
    match stretch.extent:
        case Extent.ALL:
            return f"at every {axis}"
        case Extent.FROM if stretch.perhaps_from is not None:
            return f"from {axis}={levels[0]} (or perhaps from {label_text(stretch.perhaps_from)})"
        case Extent.FROM:
            return f"from {axis}={levels[0]}"
        case Extent.UP_TO:
            return f"up to {axis}={levels[-1]}"
    return f"only at {axis}={all_listed(levels)}"


def _on_simplest(picks: Picks) -> str:
    if picks.simplest.some == picks.simplest.total:
        opening = "It is"
    else:
        opening = f"In {picks.simplest.some:,} of {picks.simplest.total:,} scenarios it is"
    return f"{opening} the simplest candidate, which weak data favour whatever the truth, so a high rate says little."


def _on_dip(dip: Dip, view: View) -> str:
    small, large = map(label_text, dip.sizes)
    high, low = map(percent, dip.rates)
    return (
        f"A larger sample can do worse{with_data(dip.data_model, view)}{at(dip.curve)}. The rate falls from {high} at "
        f"{SAMPLE_SIZE}={small} to {low} at {large}."
    )


def on_absent_truth(absent: AbsentTruth, view: View) -> str:
    return (
        f"The generating model is not a candidate{in_some(absent.scenarios)}, so every pick there is wrong. "
        f"{view.criterion} picks {absent.favourite} in {percent_span(absent.rates)} of replicates."
    )


def on_average(average: AverageOverTruths, view: View) -> str:
    where = at(average.place) + with_data(average.data_model, view)
    return (
        f"Averaged over {average.truths:,} possible truths by weight, {view.criterion} picks the generating "
        f"model{where} in {percent(average.rate)} of replicates. The standard error is at most "
        f"{_points(Span.of([average.largest_se]))}, and a failed fit counts as a miss."
    )


def on_gain(gain: GainInRate) -> Iterator[str]:
    """Write clauses whose subject is the further data."""
    for change in gain.changes:
        verb = "raise" if change.is_gain else "lower"
        clause = f"{verb} the true model's rate by {_points(change.sizes)}{in_some(change.scenarios)}"
        if change.shared:
            clause += f" (at {describe(change.shared)})"
        yield clause
    if not gain.changes:
        yield "make no clear difference to the true model's rate"
    if gain.lead and gain.lead.scenarios.some:
        yield f"also beat {gain.lead.runner_up} data{in_some(gain.lead.scenarios)}"
    elif gain.lead:
        yield f"are not clearly better at that than {gain.lead.runner_up} data"


def _in_points(change: float) -> str:
    if change < 0.01:
        return f"{100 * change:.1f}"
    return f"{100 * change:.0f}"


def _points(changes: Span) -> str:
    text = from_to(_in_points(changes.lowest), _in_points(changes.highest))
    if text == "1":
        return "1 percentage point"
    return f"{text} percentage points"
