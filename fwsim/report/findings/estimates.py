"""Which parameters are biased or cannot be estimated, what further data do for them, and how outcomes vary."""

import math
from collections.abc import Callable, Iterator, Sequence
from statistics import median

from fwsim.report.findings.words import in_some, listed, with_asides
from fwsim.report.summaries import SAMPLE_SIZE, Record, View, grouped
from fwsim.study.summaries.evidence import FEWEST_TO_REASSURE, LARGE_BIAS, Flaw, biased, erratic, inestimable, is_clear
from fwsim.tables.sheet import number

_MOST_NAMES = 3
_MOST_WITH_SIZES = 2
_MOST_OUTCOMES = 3
_FLAWS = [  # a parameter is named under the first that it has
    (inestimable, "cannot be estimated", "cannot be estimated"),
    (biased, "is biased", "are biased"),
    (erratic, "can be off tenfold", "can be off tenfold"),
]
_WORTHWHILE = math.log(1.25)  # a change in RMSE


def estimation(view: View) -> Iterator[str]:
    """Flaws that the largest sample does not cure come first, each at its worst."""
    records = [each for each in view.parameter_records() if each["n_used"]]
    for (data_model,), own in grouped(records, ["data_model"]).items():
        largest = view.at_largest(own)
        parts, named = flaws_among(view, largest, len(records))
        where = view.with_data(data_model) + (f" at {view.place(largest[0], [SAMPLE_SIZE])}" if view.grows else "")
        if parts and (settings := len(grouped(largest, view.varying))) > 1:
            where += f"{',' if where else ''} in one or more of {settings:,} settings"
        if parts:
            text = f"{where.strip() or 'under the generating model'}, {'; '.join(parts)}."
        elif max(each["n_used"] for each in largest) < FEWEST_TO_REASSURE:
            text = f"there are too few fits to judge bias{where}."
        else:
            text = f"no parameter is clearly biased by over {LARGE_BIAS:.0%}{where}."
        rest = [each for each in own if each["parameter"] not in named]
        if small := list(dict.fromkeys(name for judge, _, _ in _FLAWS for name in _worst(rest, judge, len(records)))):
            text += f" Smaller samples {'also' if named else 'clearly'} misjudge {listed(small, _MOST_NAMES)}."
        yield text[0].upper() + text[1:]


def flaws_among(view: View, records: Sequence[Record], among: int) -> tuple[list[str], set[str]]:
    """A clause for each kind of flaw, and the names in them."""
    parts, named = [], set[str]()
    for judge, singular, plural in _FLAWS:
        if flaws := _worst([each for each in records if each["parameter"] not in named], judge, among):
            parts.append(f"{_named(view, flaws)} {singular if len(flaws) == 1 else plural}")
            if judge is biased:
                parts[-1] += _worst_setting(view, records, *next(iter(flaws.items())), among)
            named.update(flaws)
    return parts, named


def _worst(records: Sequence[Record], judge: Callable[[Record, int], Flaw | None], among: int) -> dict[str, Flaw]:
    found = sorted(((flaw, each["parameter"]) for each in records if (flaw := judge(each, among))), reverse=True)
    worst: dict[str, Flaw] = {}
    for flaw, name in found:
        worst.setdefault(name, flaw)
    return worst


def _worst_setting(view: View, records: Sequence[Record], name: str, flaw: Flaw, among: int) -> str:
    """Where a bias has the size that is quoted, since other settings may have none."""
    own = [each for each in records if each["parameter"] == name]
    worst = [each for each in own if biased(each, among) == flaw]
    axes = view.singling_out(worst, own)
    return f" (worst at {view.place(worst[0], axes)})" if axes else ""


def _named(view: View, flaws: dict[str, Flaw]) -> str:
    """The worst with its meaning, the worst few with their sizes, and the next by their symbols alone."""
    parts = list(flaws)
    for place, (name, flaw) in enumerate(list(flaws.items())[:_MOST_WITH_SIZES]):
        parts[place] = with_asides(name, view.in_words(name) if place == 0 else "", flaw.text)
    return listed(parts, 2 * _MOST_NAMES)


def gains_in_precision(view: View) -> Iterator[tuple[tuple[str, str], str]]:
    """The RMSEs of one scenario are correlated. The SE of their log ratio is at most the sum of their relative SEs."""
    pairs = [
        (base, other)
        for base, *others in grouped(view.parameter_records(), [*view.varying, "parameter"]).values()
        for other in others
        if base["rmse"] and other["rmse"] and None not in (base["rmse_mcse"], other["rmse_mcse"])
    ]
    changes = []
    for base, other in pairs:
        change = math.log(other["rmse"] / base["rmse"])
        mcse, n = sum(each["rmse_mcse"] / each["rmse"] for each in (base, other)), min(base["n_used"], other["n_used"])
        matters = abs(change) > _WORTHWHILE and is_clear(change, mcse, n, len(pairs))
        changes.append({**other, "baseline": base["data_model"], "change": change if matters else 0})
    for (other_name, baseline), own in grouped(changes, ["data_model", "baseline"]).items():
        parts = []
        for verb, sign in (("cut", -1), ("add to", 1)):
            clear = grouped([each for each in own if sign * each["change"] > 0], ["parameter"])
            if sizes := {name: median(abs(each["change"]) for each in same) for (name,), same in clear.items()}:
                names = sorted(sizes, key=lambda name: (-len(clear[name,]), -sizes[name]))
                total, counts = len(grouped(own, view.varying)), {len(same) for same in clear.values()}
                where = (
                    in_some(min(counts), total)
                    if len(names) == 1 or counts == {total}
                    else " in at least some scenarios"
                )
                parts.append(f"{verb} the error (RMSE) of {listed(names, _MOST_NAMES + 1)}{where}")
        yield (other_name, baseline), "; they ".join(parts) or "make no clear difference to any parameter's error"


def outcomes(view: View) -> Iterator[str]:
    """The model's first few, each between its extremes if they clearly differ."""
    lines = list(view.outcome_lines().items())
    shown = list(dict.fromkeys(outcome for (outcome, _, _), _ in lines))[:_MOST_OUTCOMES]
    among = sum(math.comb(len(own), 2) for _, own in lines) or 1
    has_rivals = len(grouped(view.records("outcomes"), ["candidate"])) > 1
    for name in shown:
        clauses = []
        for (_, data_model, candidate), own in (line for line in lines if line[0][0] == name):
            low, high = (pick(own, key=lambda each: each["mean"]) for pick in (min, max))
            gap, mcse = high["mean"] - low["mean"], None if low["mcse"] is None else low["mcse"] + (high["mcse"] or 0)
            ends = [number(each["mean"]) for each in (low, high)]
            if len(own) == 1:
                text = f"{ends[0]} (SE {number(low['mcse'], 2)})"
            elif ends[0] != ends[1] and is_clear(gap, mcse, min(low["n_used"], high["n_used"]), among):
                text = f"from {ends[0]} ({view.place(low)}) to {ends[1]} ({view.place(high)})"
            else:
                text = (
                    f"{ends[0]} in every scenario"
                    if ends[0] == ends[1]
                    else f"{' to '.join(ends)} (no clear difference)"
                )
            clauses.append(text + view.with_data(data_model))
            fit = f", in fits of {candidate}," if has_rivals else ""
        label = view.manifest.outcomes.get(name, name)
        yield f"{label[:1].upper()}{label[1:]}{fit} averages {'; '.join(clauses)}."
