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


def conclusions(row: Row, terms: Sequence[Described]) -> Iterator[str]:
    """`row` is a fit with every term."""
    clear, unclear = [], []
    for term, sizes, *_ in terms:
        if (p := row.get(p_column(term.name))) is None:
            continue
        claim = f"{term.stem} depends on {term.expression} ({told_p(p)})"
        if p >= LEVEL:
            unclear.append(claim)
        else:
            clear.append(f"{claim}: {listed(sizes)}" if len(sizes) <= _MOST_TOLD else claim)
    if clear:
        yield f"With every term in the fit, {'; '.join(clear)}."
    if unclear:
        yield f"There is no clear sign that {', or that '.join(unclear)}; the intervals show how much it could."


def sheet(
    row: Row, terms: Sequence[Described], rivals: Sequence[Row], kind: type[Candidate[Any, Any]], name: str
) -> Sheet:
    """`row` is a fit with every term, and `name` what to call its response."""
    lines = []
    for each in terms:
        p = row.get(p_column(each.term.name))
        weight = sum(rival["weight"] or 0.0 for rival in rivals if each.term in kind.named(rival["candidate"]).terms)
        test = ["-" if p is None else f"{p:.2g}", fixed(weight, 2)]
        for label, estimate in each.shown.items():
            flag = "open" if estimate in row["unidentified"].split() else ""
            lines.append([label, *(number(row[estimate + end]) for end in ("", "_lower", "_upper")), *test, flag])
            test = ["", ""]
    notes = list(_how_to_read(terms))
    if any(line[-1] for line in lines):
        notes.append("An open interval runs to 0 or infinity: do not rely on its estimate.")
    headings = ["contrast", "estimate", "lower", "upper", "p", "weight", ""]
    return Sheet(f"Contrasts in {name} with every term, and 95% intervals", headings, lines, note=" ".join(notes))


def _how_to_read(terms: Sequence[Described]) -> Iterator[str]:
    if any(each.is_factor for each in terms):
        yield "x[column=B/A] is the ratio of x at B to x at A."
    if not all(each.is_factor for each in terms):
        yield "For a number, x[column] is the change in ln x per unit."
    if held := list(dict.fromkeys(f"{each.term.column} = {each.held_at}" for each in terms if each.held_at)):
        yield f"Unless named, values are at {listed(held, len(held))}."
    yield "p tests dropping the term, and weight is that of all candidates that have it."
