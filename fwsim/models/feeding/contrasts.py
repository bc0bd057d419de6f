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


def turning_point(row: Row, parameter: str, name: str, curvature: float, column: str, is_inside: bool) -> str:
    """`name` is the estimate of its position, and `is_inside` whether that lies among the column's values."""
    text = f"{parameter} is {'highest' if curvature < 0 else 'lowest'} where {column} is {told(row, name)}"
    return text if is_inside else f"{text}, which is beyond the values that were tried"


def told_p(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.2g}"


def conclusions(row: Row, terms: Sequence[Described], subject: str = "Feeding") -> Iterator[str]:
    """`row` is a fit with every term. A column on several parameters leads with its joint test, if `row` has one.

    Parameters can stand in for each other, so the curves may differ when no single term can be shown to.
    """
    alone: list[Described] = []
    for name in dict.fromkeys(each.term.subject for each in sorted(terms, key=lambda each: each.term.degree)):
        own = [each for each in terms if each.term.subject == name and _p(row, each) is not None]
        if len(own) > 1 and (p := row.get(p_column(name))) is not None:
            yield from _jointly(row, own, p, subject)
        else:
            alone += own
    if clear := [_claim(row, each, with_sizes=True) for each in alone if _p(row, each) < LEVEL]:
        yield f"With every term in the fit, {'; '.join(clear)}."
    if unclear := [_claim(row, each) for each in alone if _p(row, each) >= LEVEL]:
        yield f"There is no clear sign that {', or that '.join(unclear)}{_how_much(row, alone)}."


def _p(row: Row, described: Described) -> Any:
    return row.get(p_column(described.term.name))


def _statement(term: Term, affected: str, variable: str = "") -> str:
    """That the term acts on `affected`: a parameter, or feeding as a whole."""
    if term.degree == 1:
        return f"{affected} depends on {variable or term.expression}"
    first, *others = sorted(term.parts, key=lambda part: -part.power)
    if not others:
        return f"the effect of {first.variable} on {affected} is {'curved' if first.power == 2 else 'cubic'}"
    what = "the effect" if first.power == 1 else "the bend in the effect"
    return f"{what} of {first.variable} on {affected} depends on {' and '.join(each.expression for each in others)}"


def _claim(row: Row, described: Described, with_sizes: bool = False) -> str:
    term, sizes = described.term, described.sizes
    claim = f"{_statement(term, term.stem)} ({told_p(_p(row, described))})"
    return f"{claim}: {listed(sizes)}" if with_sizes and 0 < len(sizes) <= _MOST_TOLD else claim


def _how_much(row: Row, terms: Sequence[Described]) -> str:
    has_intervals = all(row[f"{name}_lower"] is not None for each in terms for name in each.shown.values())
    return "; the intervals show how much it could" if has_intervals else ""


def _jointly(row: Row, terms: Sequence[Described], p: float, subject: str) -> Iterator[str]:
    statement = _statement(terms[0].term, subject.lower(), terms[0].term.column)
    stems = listed(list(dict.fromkeys(each.term.stem for each in terms)))
    test = f"{told_p(p)}, for {stems} together"
    if p >= LEVEL:
        yield f"There is no clear sign that {statement} ({test}){_how_much(row, terms)}."
        return
    yield f"{statement[0].upper()}{statement[1:]} ({test})."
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
    labels = [label for label in labels if not label.startswith("peak[")]
    return labels[0] if labels and len(described.sizes) == 1 and (described.is_factor or len(labels) == 1) else None


def _shown_p(p: float | None, missing: str = "-") -> str:
    return missing if p is None else f"{p:.2g}"


def _how_to_read(terms: Sequence[Described]) -> Iterator[str]:
    if any(each.is_factor for each in terms):
        yield "x[column=B/A] is the ratio of x at B to x at A."
    if not all(each.is_factor for each in terms):
        yield "For a number, x[column] is the change in ln x per unit."
    if any(each.term.power > 1 for each in terms):
        yield "x[column^2] multiplies the squared distance from the column's mean, and peak is where that curve turns."
    if any(each.term.partners for each in terms):
        yield "With a * in its name, an estimate is how far one column's effect changes with the other."
    if any(each.term.degree > 1 for each in terms):
        yield "The p of a main effect is for dropping it with its curves and interactions."
    if held := list(dict.fromkeys(f"{each.term.column} = {each.held_at}" for each in terms if each.held_at)):
        yield f"Unless named, values are at {listed(held, len(held))}."
    yield "p tests a term or a contrast against no effect, and weight is that of all candidates with the term."
