"""Sentences on which candidate is best, and on its estimates. `ranked_verdicts` decides what they say."""

from collections.abc import Iterator, Mapping, Sequence

from fwsim.models.base import Row
from fwsim.models.check_columns import capitalised
from fwsim.models.meanings import MOST_NAMED, Meaning, all_named, listed_or_counted, stated
from fwsim.models.ranked_rows import PLAUSIBLE_DELTA
from fwsim.models.ranked_verdicts import Standing, Verdict, WeakEstimates, Winners
from fwsim.tables.sheet import all_listed, counted


def opening(data: str, text: str) -> str:
    """Begin a sentence by saying which data it is about. `data` is empty if the model has only one data model."""
    if not data:
        return capitalised(text)
    return f"With {data}, {text}"


def on_verdict(verdict: Verdict, criterion: str | None, data: str = "") -> str:
    """Write the paragraph that says which candidate is best."""
    paragraph = opening(data, _on_standing(verdict, criterion))
    if verdict.failures and verdict.standing is not Standing.NONE_FITTED:
        failed = listed_or_counted(list(verdict.failures), "candidates")
        paragraph += f" The comparison leaves out {failed}, which could not be fitted."
    return paragraph


def _on_standing(verdict: Verdict, criterion: str | None) -> str:
    best = verdict.best["candidate"]
    match verdict.standing:
        case Standing.NONE_FITTED:
            statuses = sorted(set(verdict.failures.values()))
            return f"no candidate could be fitted ({all_listed(statuses)})."
        case Standing.UNRANKED:
            return f"the candidates are not ranked, and the first is {best}."
        case Standing.ALONE:
            return f"only {best} was ranked, so nothing was compared."
        case Standing.CLOSE:
            rivals = listed_or_counted(verdict.close_rivals, "other candidates")
            weight = f"{criterion} weight {verdict.best['weight']:.2f}"
            return f"the best candidate is {best} ({weight}), but the data do not rule out {rivals}."
    assert verdict.runner_up is not None
    lead = f"{verdict.runner_up['delta']:.1f} {criterion} units ahead of {verdict.runner_up['candidate']}"
    if verdict.standing is Standing.CLEAR:
        return f"the best candidate is clearly {best}, {lead}."
    return f"the best candidate is {best}, {lead}."


def on_estimates(row: Row, weak: WeakEstimates, meanings: Mapping[str, Meaning]) -> Iterator[str]:
    """Write paragraphs on one fit's estimates: the weak ones, or else their values if they are few."""
    if weak.are_worrying:
        yield " ".join(_on_worrying(row["candidate"], weak, meanings))
    elif 0 < len(weak.parameters) <= MOST_NAMED and not weak.usual:
        clauses = [
            stated(name, meanings.get(name), row[name], row[f"{name}_lower"], row[f"{name}_upper"])
            for name in weak.parameters
        ]
        yield " ".join(f"The estimate of {clause}." for clause in clauses)
    for reason, names in weak.usual.items():
        yield f"As is usual, the data do not pin down {_some_parameters(names, weak, meanings)}. {reason}"


def _on_worrying(candidate: str, weak: WeakEstimates, meanings: Mapping[str, Meaning]) -> Iterator[str]:
    if weak.unidentified:
        yield f"In {candidate}, the data cannot identify {_some_parameters(weak.unidentified, weak, meanings)}."
    if weak.on_a_bound:
        yield f"In {candidate}, {_some_parameters(weak.on_a_bound, weak, meanings)} ended on a bound."
    if max(len(weak.unidentified), len(weak.on_a_bound)) > MOST_NAMED:
        yield "The table of estimates marks them."


def _some_parameters(names: Sequence[str], weak: WeakEstimates, meanings: Mapping[str, Meaning]) -> str:
    if len(names) > MOST_NAMED:
        return f"{len(names)} of the {len(weak.parameters)} parameters"
    return all_named(names, meanings)


def warning_of_unidentified(fit: str, weak: WeakEstimates, meanings: Mapping[str, Meaning]) -> str:
    """Write the remark on a fit, called `fit`, that has parameters which the data cannot identify."""
    warning = f"{fit}: the data cannot identify {_some_parameters(weak.unidentified, weak, meanings)}."
    if len(weak.unidentified) == 1:
        return f"{warning} Do not rely on its estimate."
    if len(weak.unidentified) > MOST_NAMED:
        warning += " The column unidentified of --out lists them."
    return f"{warning} Do not rely on their estimates."


def on_winners(winners: Winners, criterion: str, data: str = "") -> str:
    """Write the paragraph on the best candidates of many groups."""
    if not winners.wins:
        return opening(data, f"no candidate could be ranked in any of the {winners.groups:,} groups.")
    wins = [f"{name} in {count:,}" for name, count in winners.wins.items()]
    commonest = f"{all_listed(wins[:MOST_NAMED])} of the {winners.groups:,} groups"
    sentences = [opening(data, f"the best candidate by {criterion} is {commonest}.")]
    if other_wins := list(winners.wins.values())[MOST_NAMED:]:
        sentences.append(f"A less common candidate is best in {counted(sum(other_wins), 'group')}.")
    sentences.append(
        f"The best leads by over {PLAUSIBLE_DELTA} {criterion} units in "
        f"{counted(winners.without_close_rival, 'group')}."
    )
    if winners.with_unidentified:
        groups = counted(winners.with_unidentified, "group")
        sentences.append(f"In {groups}, it has a parameter that the data cannot identify.")
    return " ".join(sentences)
