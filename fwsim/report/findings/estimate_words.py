"""Sentences on a study's estimates and outcomes. `estimates` decides what they say."""

from collections.abc import Iterator, Sequence

from fwsim.models.check_columns import capitalised
from fwsim.models.meanings import Meaning
from fwsim.report.findings.estimates import (
    Accuracy,
    DerivedQuantities,
    Estimation,
    Extremes,
    Fault,
    Faults,
    GainInPrecision,
    Outcome,
)
from fwsim.report.findings.words import (
    MOST_NAMED,
    at,
    from_to,
    in_some,
    parameter,
    parameters,
    percent_span,
    with_data,
)
from fwsim.report.study_tables import column_headings
from fwsim.report.summaries import View
from fwsim.study.config.grid import describe
from fwsim.study.summaries.evidence import LARGE_BIAS
from fwsim.tables.sheet import Sheet, number

_SENTENCES = {
    Fault.INESTIMABLE: "the data cannot pin down {}.",
    Fault.BIASED: "estimates of {} are biased.",
    Fault.ERRATIC: "estimates of {} can be off tenfold.",
}


def on_usual(estimations: Sequence[Estimation], view: View) -> Iterator[str]:
    """Say which parameters cannot be estimated, where the model expects that, and why it does no harm."""
    by_reason: dict[str, list[str]] = {}
    for name in dict.fromkeys(name for estimation in estimations for name in estimation.usual):
        by_reason.setdefault(view.why_bound_is_usual(name), []).append(name)
    for reason, names in by_reason.items():
        which = parameters(names, view)
        if len(names) > MOST_NAMED:
            which += f", such as {parameter(names[0], view)}"
        yield f"As is usual, the data often cannot pin down {which}. {reason}"


def on_estimation(estimation: Estimation, view: View) -> str:
    where = with_data(estimation.data_model, view) + at(estimation.sample_size)
    if estimation.faults:
        first, *rest = _on_faults(estimation.faults, view, "parameters")
        if estimation.settings > 1:
            where = ", ".join(filter(None, [where, "in at least one scenario"]))
        sentences = [f"{where.strip() or 'in fits of the generating model'}, {first}", *rest]
    elif not estimation.has_enough_fits:
        sentences = [f"there are too few fits to judge bias{where}."]
    elif estimation.usual:
        sentences = [f"no other parameter is clearly biased by over {LARGE_BIAS:.0%}{where}."]
    else:
        sentences = [f"no parameter is clearly biased by over {LARGE_BIAS:.0%}{where}."]
    if names := estimation.only_in_smaller_samples:
        if estimation.faults:
            sentences.append(f"smaller samples also misjudge {parameters(names, view, 'other parameters', most=2)}.")
        else:
            sentences.append(f"smaller samples clearly misjudge {parameters(names, view)}.")
    return " ".join(map(capitalised, sentences))


def _on_faults(faults: Faults, view: View, plural: str) -> Iterator[str]:
    """Write sentences, in lower case: who has each fault, and then the worst case of it."""
    for fault, flawed in faults.items():
        yield _SENTENCES[fault].format(parameters([one.parameter for one in flawed], view, plural))
        worst = flawed[0]
        is_named = len(flawed) <= MOST_NAMED
        if is_named and fault is Fault.BIASED:
            yield f"at worst, {worst.parameter} is {worst.flaw.text}{at(worst.place)}."
        elif not is_named and worst.flaw.text:
            yield f"the worst, {parameter(worst.parameter, view)}, is {worst.flaw.text}{at(worst.place)}."
        elif not is_named:
            yield f"the worst is {parameter(worst.parameter, view)}."


def flaw_sheet(estimations: Sequence[Estimation], view: View) -> Iterator[Sheet]:
    """Tabulate each parameter's fault with each data model, if any has one."""
    columns = [dict(_flaw_cells(estimation)) for estimation in estimations]
    rows = [
        [name, view.meanings.get(name, Meaning("")).label, *(cells.get(name, "-") for cells in columns)]
        for name in view.manifest.parameters
        if any(name in cells for cells in columns)
    ]
    if not rows:
        return
    flaws = column_headings([estimation.data_model for estimation in estimations], "flaw")
    headings = ["parameter", "meaning (unit)", *flaws]
    if not any(row[1] for row in rows):
        headings, rows = ["parameter", *flaws], [[row[0], *row[2:]] for row in rows]
    note = "Each flaw is given at its worst. A dash means that none is clear."
    if view.sample_size_varies:
        note += " Flaws are those of the largest sample, unless the cell says otherwise."
    yield Sheet("Parameters that are hard to estimate", headings, rows, len(headings), note)


def _flaw_cells(estimation: Estimation) -> Iterator[tuple[str, str]]:
    for name in estimation.usual:
        yield name, "not pinned down (usual)"
    for flawed in estimation.faults.values():
        for one in flawed:
            yield one.parameter, one.flaw.text or "can be off tenfold"
    for name in estimation.only_in_smaller_samples:
        yield name, "misjudged in smaller samples"


def on_derived(derived: DerivedQuantities, view: View) -> str:
    source = {
        "averaged": f"the candidates averaged by {view.summary.criterion} weight",
        "best": f"the best fit by {view.summary.criterion}",
        "candidate": "the generating model",
    }[derived.estimated_by]
    sentences = [f"derived quantities are worked out from {source}{at(derived.sample_size)}."]
    for accuracy in derived.accuracies:
        sentences += _on_accuracy(accuracy, view)
    on_faults = list(_on_faults(derived.faults, view, "derived quantities"))
    if on_faults and derived.settings > 1:
        on_faults[0] = f"in at least one scenario, {on_faults[0]}"
    return " ".join(map(capitalised, [*sentences, *on_faults]))


def _on_accuracy(accuracy: Accuracy, view: View) -> Iterator[str]:
    name = parameter(accuracy.quantity, view)
    interval = f"the 95% intervals of {name}"
    if accuracy.error_factors:
        factors = from_to(*(f"{factor:.3g}" for factor in accuracy.error_factors))
        yield f"estimates of {name} are off by a factor of {factors} (RMSE)."
        interval = "their 95% intervals"
    if accuracy.coverage:
        yield f"{interval} hold the truth {percent_span(accuracy.coverage)} of the time."


def on_gain(gain: GainInPrecision, view: View) -> Iterator[str]:
    """Write clauses whose subject is the further data."""
    for change in gain.changes:
        verb = "cut" if change.is_gain else "add to"
        where = " in at least some scenarios"
        if change.scenarios:
            where = in_some(change.scenarios)
        clause = f"{verb} the error (RMSE) of {parameters(change.parameters, view)}{where}"
        if len(change.parameters) > MOST_NAMED:
            clause += f", above all that of {parameter(change.parameters[0], view)}"
        yield clause
    if not gain.changes:
        yield "make no clear difference to any parameter's error"


def on_outcome(outcome: Outcome, view: View) -> str:
    subject = capitalised(outcome.label)
    if outcome.candidate:
        subject += f", in fits of {outcome.candidate},"
    means = [_means(extremes, view) + with_data(extremes.data_model, view) for extremes in outcome.extremes]
    return f"{subject} averages {'. It averages '.join(means)}."


def _means(extremes: Extremes, view: View) -> str:
    lowest, highest = number(extremes.lowest["mean"]), number(extremes.highest["mean"])
    if extremes.scenarios == 1:
        return f"{lowest} (SE {number(extremes.lowest['mcse'], 2)})"
    if lowest == highest:
        return f"{lowest} in every scenario"
    if not extremes.differ_clearly:
        return f"{lowest} to {highest} (no clear difference)"
    low_place, high_place = describe(view.place(extremes.lowest)), describe(view.place(extremes.highest))
    return f"from {lowest} ({low_place}) to {highest} ({high_place})"
