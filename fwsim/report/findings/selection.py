"""How often the generating model wins, from what sample size, and what further data add to that."""

import itertools
from collections.abc import Iterator, Sequence
from statistics import fmean

from fwsim.numerics.performance import share_error
from fwsim.report.findings.words import in_some, listed, percent, percent_span
from fwsim.report.summaries import SAMPLE_SIZE, Record, View, grouped
from fwsim.study.config.grid import label_text
from fwsim.study.config.truths import TRUTH_AXIS, weights_of
from fwsim.study.summaries.evidence import is_clear_change_in_rate, share_limits

TARGET = 0.8
_MOST_TRUTHS = 3  # that get a paragraph each
_MOST_CURVES = 3  # whose answers are given one by one


def picking(view: View) -> Iterator[str]:
    contests = view.contests()
    truths: list[Record] = [
        {**each, "limits": share_limits(each["rate"], each["n_used"], len(contests)), "rivals": contest}
        for contest in contests
        for each in contest
        if each["is_true"]
    ]
    yield from _over_possible_truths(view)
    by_truth = grouped(truths, ["candidate"])
    for (name,), own in by_truth.items() if len(by_truth) <= _MOST_TRUTHS else [(("the generating model",), truths)]:
        yield _paragraph(view, name, own)
    if absent := [contest for contest in contests if not any(each["is_true"] for each in contest)]:
        rates = grouped([each for contest in absent for each in contest], ["candidate"])
        (name,), own = max(rates.items(), key=lambda item: sum(each["rate"] for each in item[1]))
        scenarios = len(grouped([contest[0] for contest in absent], view.varying))
        yield (
            f"The generating model is not a candidate{in_some(scenarios, len(view.table('scenarios')))}, so every pick "
            f"there is wrong. {view.criterion} picks {name} in {percent_span(e['rate'] for e in own)} of replicates."
        )


def _over_possible_truths(view: View) -> Iterator[str]:
    """The chance that a design gave for the plan that it saved. The truths share their noise, so SEs are averaged."""
    weight_of = weights_of(view.manifest.config)
    if TRUTH_AXIS not in view.varying or not weight_of:
        return
    others = [axis for axis in view.varying if axis != TRUTH_AXIS]
    records = [each for each in view.records("selection") if each["is_true"] and each["n_used"] + each["n_failed"]]
    for own in list(grouped(records, [*others, "data_model"]).values())[:_MOST_CURVES]:
        weights = [weight_of[str(each[TRUTH_AXIS])] for each in own]
        counts = [each["n_used"] + each["n_failed"] for each in own]
        rates = [(each["rate"] or 0) * each["n_used"] / count for each, count in zip(own, counts, strict=True)]
        error = fmean(map(share_error, rates, counts), weights)
        where = f" at {view.place(own[0], others)}" if others else view.with_data(own[0]["data_model"])
        yield (
            f"Averaged over {len(own):,} possible truths by weight, {view.criterion} picks the generating model{where} "
            f"in {percent(fmean(rates, weights))} of replicates (SE at most {_points([error])}). "
            "A failed fit is a miss."
        )


def _paragraph(view: View, name: str, records: Sequence[Record]) -> str:
    simplest = [each for each in records if view.is_simplest(each["rivals"])]
    # A sample size at which the simplest candidate wins is no guide to how much data is enough.
    wins_by_default = len(simplest) == len(records)
    clauses: list[str] = []
    for (data_model,), own in grouped(records, ["data_model"]).items():
        rates = f"{percent_span(each['rate'] for each in own)}{'' if clauses else ' of replicates'}"
        clauses.append(f"{rates}{view.with_data(data_model)}" + ("" if wins_by_default else f" ({_reach(view, own)})"))
    sentences = [f"{view.criterion} picks {name}, when it is true, in {listed(clauses)}."]
    if simplest:
        where = "It is" if wins_by_default else f"In {len(grouped(simplest, view.varying)):,} scenarios it is"
        sentences.append(
            f"{where} the simplest candidate, which weak data favour whatever the truth: a high rate does not show "
            "that the data can tell the candidates apart."
        )
    return " ".join([*sentences, *_dip(view, records), *_rival(records)])


def _curves(view: View, records: Sequence[Record]) -> list[list[Record]]:
    along = view.along or ""
    groups = grouped(records, [*(axis for axis in view.varying if axis != along), "data_model"])
    return [sorted(own, key=lambda each: each.get(along, 0)) for own in groups.values()]


def _is_enough(record: Record) -> bool:
    return bool(record["limits"][0] >= TARGET)


def _reach(view: View, records: Sequence[Record]) -> str:
    """Where one data model's rate is clearly above the target."""
    target, enough = percent(TARGET), sum(map(_is_enough, records))
    if all(each["limits"][1] < TARGET for each in records):
        return f"{'always ' if len(records) > 1 else ''}under {target}"
    if not enough:
        if (best := max(records, key=lambda each: each["rate"]))["rate"] >= TARGET and len(records) > 1:
            return f"never clearly over {target}; highest at {view.place(best, view.differing(records))}"
        return f"{'never' if len(records) > 1 else 'not'} clearly over {target}"
    curves = _curves(view, records)
    if enough == len(records) or not view.along or max(map(len, curves)) == 1:
        where = in_some(enough, len(records))
        if enough < len(records) and enough <= 2:
            where = " only for " + " and for ".join(view.place(each) for each in records if _is_enough(each))
        return f"clearly over {target}{where}"
    reached = [curve for curve in curves if any(map(_is_enough, curve))]
    if len(reached) <= _MOST_CURVES:
        others = [axis for axis in view.differing(records) if axis != view.along]
        parts = [_stretch(view.along, own) + (f" if {view.place(own[0], others)}" if others else "") for own in reached]
        return (
            f"clearly over {target} {'; '.join(parts)}{'; not clearly otherwise' if len(reached) < len(curves) else ''}"
        )
    starts = sorted(
        stay[-1][view.along] for own in curves if (stay := list(itertools.takewhile(_is_enough, own[::-1])))
    )
    if view.along != SAMPLE_SIZE or not starts:
        return f"clearly over {target}{in_some(enough, len(records))}"
    span = " to ".join(dict.fromkeys(map(label_text, (starts[0], starts[-1]))))
    return f"clearly over {target}{in_some(len(starts), len(curves), 'setting')}, from a {view.along} of {span}"


def _stretch(axis: str, curve: Sequence[Record]) -> str:
    """The levels that are enough. "From" is said only if every larger one is too."""
    places = [place for place, each in enumerate(curve) if _is_enough(each)]
    levels = [label_text(curve[place][axis]) for place in places]
    if len(places) == len(curve):
        return f"at every {axis}"
    if places == list(range(places[0], len(curve))):
        maybe = list(itertools.takewhile(lambda each: each["limits"][1] >= TARGET, curve[: places[0]][::-1]))
        return f"from {axis}={levels[0]}" + (f" or perhaps {label_text(maybe[-1][axis])}" if maybe else "")
    if places == list(range(len(places))):
        return f"up to {axis}={levels[-1]}"
    return f"only at {axis}={listed(levels, 4)}"


def _dip(view: View, records: Sequence[Record]) -> Iterator[str]:
    """The largest clear fall in a rate as the sample grows."""
    falls: list[tuple[Record, Record]] = []
    for curve in _curves(view, records) if view.along == SAMPLE_SIZE else ():
        peaks = itertools.accumulate(curve, _surer)
        falls += [
            (peak, each) for peak, each in zip(peaks, curve, strict=True) if each["limits"][1] < peak["limits"][0]
        ]
    if falls:
        high, low = max(falls, key=lambda pair: pair[0]["rate"] - pair[1]["rate"])
        others = [axis for axis in view.differing(records) if axis != SAMPLE_SIZE]
        yield (
            f"A larger sample can do worse:{view.with_data(low['data_model'])}"
            f"{f' at {view.place(low, others)},' if others else ''} the rate falls from {percent(high['rate'])} at "
            f"{view.place(high, [SAMPLE_SIZE])} to {percent(low['rate'])} at {label_text(low[SAMPLE_SIZE])}."
        )


def _surer(one: Record, other: Record) -> Record:
    return one if one["limits"][0] >= other["limits"][0] else other


def _rival(records: Sequence[Record]) -> Iterator[str]:
    """With two candidates, it goes without saying."""
    contests = [each for each in records if len(each["rivals"]) > 2]
    pairs = [(truth, rival) for truth in contests for rival in truth["rivals"] if not rival["is_true"]]
    ahead = [r for truth, r in pairs if share_limits(r["rate"], r["n_used"], len(pairs))[0] > truth["limits"][1]]
    if ahead:
        best = max(ahead, key=lambda each: each["rate"])
        yield f"A wrong candidate can be picked more often: {best['candidate']}, in up to {percent(best['rate'])}."
    kin = [each["class_rate"] for each in contests if each["class_rate"] is not None]
    if kin and kin != [each["rate"] for each in contests]:
        yield f"One of the right class is picked in {percent_span(kin)}."


def gains_in_rate(view: View) -> Iterator[tuple[tuple[str, str], str]]:
    """For each data model and its baseline, a clause whose subject is the data."""
    contested = grouped([contest[0] for contest in view.contests()], view.varying)
    records = [
        each
        for each in view.records("differences")
        if each["measure"] == "rate" and each["n_used"] and tuple(each[axis] for axis in view.varying) in contested
    ]
    pairs = grouped(records, ["data_model", "baseline"])
    for (other, baseline), own in pairs.items():
        clear, parts = [each for each in own if is_clear_change_in_rate(each, len(records))], []
        for verb, sign in (("raise", 1), ("lower", -1)):
            if changed := [each for each in clear if sign * each["difference"] > 0]:
                points = _points(sorted(sign * each["difference"] for each in changed))
                shared = view.singling_out(changed, own)
                where = in_some(len(changed), len(own)) + (f" (at {view.place(changed[0], shared)})" if shared else "")
                parts.append(f"{verb} the true model's rate by {points}{where}")
        text = ", and ".join(parts).replace("and lower the true model's rate", "and lower it")
        yield (other, baseline), text or "make no clear difference to the true model's rate"
    if len(pairs) > 1:
        *_, second, best = sorted(pairs, key=lambda pair: fmean(each["difference"] for each in pairs[pair]))
        yield best, _lead(view, best[0], second[0])


def _lead(view: View, best: str, second: str) -> str:
    """Only differences from the baseline are paired, so this asks more: that the two rates' intervals are apart."""
    truths = [each for contest in view.contests() for each in contest if each["is_true"]]
    scenarios, ahead = grouped(truths, view.varying), 0
    for own in scenarios.values():
        limits = {each["data_model"]: share_limits(each["rate"], each["n_used"], len(truths)) for each in own}
        ahead += best in limits and second in limits and limits[best][0] > limits[second][1]
    if not ahead:
        return f"are not clearly better at that than {second} data"
    return f"also beat {second} data{in_some(ahead, len(scenarios))}"


def _points(changes: Sequence[float]) -> str:
    ends = dict.fromkeys(f"{100 * each:.{0 if each >= 0.01 else 1}f}" for each in (changes[0], changes[-1]))
    return " to ".join(ends) + (" point" if list(ends) == ["1"] else " points")
