"""What each treatment or covariate does, in words and in a table."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from fwsim.models.base import Row
from fwsim.models.feeding.terms import LEVEL, Candidate, Term, p_column
from fwsim.models.table_fit import with_interval
from fwsim.tables.sheet import Sheet, fixed, listed, number

_MOST_TOLD = 2  # contrasts of one term, in a sentence


class Described(NamedTuple):
    """One term of one fit."""

    term: Term
    sizes: list[str]  # each of its effects, in words
    shown: Mapping[str, str]  # the lines of the table, each with the estimate that it shows
    held_at: str | None  # the level or the value at which the parameter has its own
    is_factor: bool


def told(row: Row, name: str) -> str:
    text = with_interval(*(row[name + end] for end in ("", "_lower", "_upper")))
    if name in row["unidentified"].split() and text.endswith(")"):
        return f"{text[:-1]}, an open interval)"
    return text


def slope(row: Row, parameter: str, name: str) -> str:
    return f"the slope of ln {parameter} is {told(row, name)}"


def ratio(row: Row, parameter: str, name: str, level: str, first: str) -> str:
    return f"the ratio of {parameter}, {level} to {first}, is {told(row, name)}"


def told_p(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.2g}"


def conclusions(row: Row, terms: Sequence[Described], subject: str = "Feeding") -> Iterator[str]:
    """`row` is a fit with every term. A column on several parameters leads with its joint test, if `row` has one.

    Parameters can stand in for each other, so the curves may differ when no single term can be shown to.
    """
    alone: list[Described] = []
    for column in dict.fromkeys(each.term.column for each in terms):
        own = [each for each in terms if each.term.column == column and _p(row, each) is not None]
        if len(own) > 1 and (p := row.get(p_column(column))) is not None:
            yield from _jointly(row, own, p, subject)
        else:
            alone += own
    if clear := [_claim(row, each, with_sizes=True) for each in alone if _p(row, each) < LEVEL]:
        yield f"With every term in the fit, {'; '.join(clear)}."
    if unclear := [_claim(row, each) for each in alone if _p(row, each) >= LEVEL]:
        yield f"There is no clear sign that {', or that '.join(unclear)}{_how_much(row, alone)}."


def _p(row: Row, described: Described) -> Any:
    return row.get(p_column(described.term.name))


def _claim(row: Row, described: Described, with_sizes: bool = False) -> str:
    term, sizes = described.term, described.sizes
    claim = f"{term.stem} depends on {term.expression} ({told_p(_p(row, described))})"
    return f"{claim}: {listed(sizes)}" if with_sizes and len(sizes) <= _MOST_TOLD else claim


def _how_much(row: Row, terms: Sequence[Described]) -> str:
    has_intervals = all(row[f"{name}_lower"] is not None for each in terms for name in each.shown.values())
    return "; the intervals show how much it could" if has_intervals else ""


def _jointly(row: Row, terms: Sequence[Described], p: float, subject: str) -> Iterator[str]:
    column, stems = terms[0].term.column, listed(list(dict.fromkeys(each.term.stem for each in terms)))
    test = f"{told_p(p)}, for {stems} together"
    if p >= LEVEL:
        yield f"There is no clear sign that {subject.lower()} depends on {column} ({test}){_how_much(row, terms)}."
        return
    yield f"{subject} depends on {column} ({test})."
    clear = [_claim(row, each, with_sizes=True) for each in terms if _p(row, each) < LEVEL]
    unclear = [each for each in terms if _p(row, each) >= LEVEL]
    if not clear:
        each_p = listed([f"{told_p(_p(row, each))} for {each.term.stem}" for each in unclear])
        yield f"The data cannot tell which parameter differs: none is needed once the rest may vary ({each_p})."
        return
    yield f"With every term in the fit, {'; '.join(clear)}."
    if unclear:
        yield f"There is no clear sign that {', or that '.join(_claim(row, each) for each in unclear)}."


def sheet(
    row: Row, terms: Sequence[Described], rivals: Sequence[Row], kind: type[Candidate[Any, Any]], name: str
) -> Sheet:
    """`row` is a fit with every term, and `name` what to call its response."""
    lines = []
    for each in terms:
        weight = sum(rival["weight"] or 0.0 for rival in rivals if each.term in kind.named(rival["candidate"]).terms)
        test = [_shown_p(_p(row, each)), fixed(weight, 2)]
        # The test of a whole term belongs beside a contrast only if that is its only one.
        sole = _sole_contrast(each)
        if sole is None:
            lines.append([each.term.name, "", "", "", *test, ""])
        for label, estimate in each.shown.items():
            flag = "open" if estimate in row["unidentified"].split() else ""
            own = test if label == sole else [_shown_p(row.get(p_column(estimate)), ""), ""]
            lines.append([label, *(number(row[estimate + end]) for end in ("", "_lower", "_upper")), *own, flag])
    notes = list(_how_to_read(terms))
    if any(line[-1] for line in lines):
        notes.append("An open interval runs to 0 or infinity: do not rely on its estimate.")
    headings = ["contrast", "estimate", "lower", "upper", "p", "weight", ""]
    return Sheet(f"Contrasts in {name} with every term, and 95% intervals", headings, lines, note=" ".join(notes))


def _sole_contrast(described: Described) -> str | None:
    labels = [label for label in described.shown if "/" in label or not described.is_factor]
    return labels[0] if labels and len(described.sizes) == 1 and (described.is_factor or len(labels) == 1) else None


def _shown_p(p: float | None, missing: str = "-") -> str:
    return missing if p is None else f"{p:.2g}"


def _how_to_read(terms: Sequence[Described]) -> Iterator[str]:
    if any(each.is_factor for each in terms):
        yield "x[column=B/A] is the ratio of x at B to x at A."
    if not all(each.is_factor for each in terms):
        yield "For a number, x[column] is the change in ln x per unit."
    if held := list(dict.fromkeys(f"{each.term.column} = {each.held_at}" for each in terms if each.held_at)):
        yield f"Unless named, values are at {listed(held, len(held))}."
    yield "p tests a term or a contrast against no effect, and weight is that of all candidates with the term."
