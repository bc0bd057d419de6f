"""What each treatment or covariate does: first as data, and then in words and in a table."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from fwsim.models.base import Row
from fwsim.models.feeding.terms import LEVEL, Candidate, Term, p_column
from fwsim.tables.sheet import Sheet, all_listed, fixed, number

_MOST_TOLD = 2  # contrasts of one term, in a sentence
_MOST_UNCLEAR = 2  # terms, in a sentence
_NO_NAMES: Mapping[str, str] = MappingProxyType({})


class Described(NamedTuple):
    """One term of one fit."""

    term: Term
    sizes: list[str]  # each of its effects, in words
    shown: Mapping[str, str]  # the lines of the table, each with the estimate that it shows
    held_at: str | None  # the level or the value at which the parameter has its own
    is_factor: bool


class TermTest(NamedTuple):
    """The test of one term, against the fit with all the others."""

    described: Described
    p: float


class Evidence(NamedTuple):
    """The tests of one column on several parameters, or else of all the terms that have no joint test."""

    tests: list[TermTest]
    joint_p: float | None = None

    @property
    def clear(self) -> list[TermTest]:
        return [test for test in self.tests if test.p < LEVEL]

    @property
    def unclear(self) -> list[TermTest]:
        return [test for test in self.tests if test.p >= LEVEL]


def evidence(row: Row, terms: Sequence[Described]) -> list[Evidence]:
    """Group the tests of a fit with every term. Each column that has a joint test comes first, on its own.

    Parameters can stand in for each other, so the curves may differ when no single term can be shown to.
    """
    tests = [TermTest(described, p) for described in terms if (p := _p(row, described)) is not None]
    by_degree = sorted((described.term for described in terms), key=lambda term: term.degree)
    groups, alone = [], []
    for subject in dict.fromkeys(term.subject for term in by_degree):
        of_subject = [test for test in tests if test.described.term.subject == subject]
        joint_p = row.get(p_column(subject))
        if len(of_subject) > 1 and joint_p is not None:
            groups.append(Evidence(of_subject, joint_p))
        else:
            alone += of_subject
    if alone:
        groups.append(Evidence(alone))
    return groups


def told(row: Row, name: str) -> str:
    """Word an estimate with its interval, if it has one."""
    value, lower, upper = (number(row[name + end]) for end in ("", "_lower", "_upper"))
    if "-" in (lower, upper):
        return value
    if name in row["unidentified"].split():
        return f"{value} ({lower} to {upper}, an open interval)"
    return f"{value} (95% interval {lower} to {upper})"


def slope(row: Row, parameter: str, name: str) -> str:
    return f"the slope of ln {parameter} is {told(row, name)}"


def ratio(row: Row, parameter: str, name: str, level: str, first: str) -> str:
    return f"the ratio of {parameter}, {level} to {first}, is {told(row, name)}"


def turning_point(row: Row, parameter: str, name: str, curvature: float, column: str, is_inside: bool) -> str:
    """`name` is the estimate of its position, and `is_inside` whether that lies among the column's values."""
    extreme = "highest" if curvature < 0 else "lowest"
    text = f"{parameter} is {extreme} where {column} is {told(row, name)}"
    if is_inside:
        return text
    return f"{text}, which is beyond the values that were tried"


def told_p(value: float) -> str:
    if value < 1e-4:
        return "p < 0.0001"
    return f"p = {value:.2g}"


def conclusions(
    row: Row, terms: Sequence[Described], subject: str = "Feeding", names: Mapping[str, str] = _NO_NAMES
) -> Iterator[str]:
    """Word the `evidence` in a fit with every term. `names` says what each parameter is, as in "attack rate"."""
    has_doubt = False
    for group in evidence(row, terms):
        if group.joint_p is None:
            yield from _on_each_term(group, names)
            in_doubt = group.unclear
        else:
            yield from _on_a_column(group, group.joint_p, subject, names)
            in_doubt = group.tests if group.joint_p >= LEVEL else []
        has_doubt |= bool(in_doubt) and all(_has_intervals(row, test.described) for test in group.tests)
    if has_doubt:
        yield "An effect with no clear sign may still exist, and its interval in the table shows how large it could be."


def _p(row: Row, described: Described) -> Any:
    return row.get(p_column(described.term.name))


def _has_intervals(row: Row, described: Described) -> bool:
    return all(row[f"{name}_lower"] is not None for name in described.shown.values())


def _statement(term: Term, affected: str, variable: str = "") -> str:
    """Say that the term acts on `affected`, which is a parameter, or feeding as a whole."""
    if term.degree == 1:
        return f"{affected} depends on {variable or term.expression}"
    first, *others = sorted(term.parts, key=lambda part: -part.power)
    effect = f"the effect of {first.variable} on {affected}"
    if not others:
        if first.power == 2:
            return f"{effect} is curved"
        return f"{effect} is cubic"
    if first.power > 1:
        effect = f"the bend in {effect}"
    return f"{effect} depends on {' and '.join(other.expression for other in others)}"


def _claim(test: TermTest, names: Mapping[str, str]) -> str:
    term = test.described.term
    parameter = term.stem
    if parameter in names:
        parameter = f"the {names[parameter]} {parameter}"
    return f"{_statement(term, parameter)} ({told_p(test.p)})"


def _on_each_term(group: Evidence, names: Mapping[str, str]) -> Iterator[str]:
    opening = "With every term in the fit"
    for test in group.clear:
        yield f"{opening}, {_claim(test, names)}."
        if 0 < len(test.described.sizes) <= _MOST_TOLD:
            yield f"That fit estimates that {', and that '.join(test.described.sizes)}."
        opening = "In the same fit"
    unclear = [_claim(test, names) for test in group.unclear]
    for first in range(0, len(unclear), _MOST_UNCLEAR):
        yield f"There is no clear sign that {', or that '.join(unclear[first : first + _MOST_UNCLEAR])}."


def _on_a_column(group: Evidence, joint_p: float, subject: str, names: Mapping[str, str]) -> Iterator[str]:
    terms = [test.described.term for test in group.tests]
    stems = all_listed(list(dict.fromkeys(term.stem for term in terms)))
    claim = f"{_statement(terms[0], subject.lower(), terms[0].column)} ({told_p(joint_p)}, for {stems} together)"
    if joint_p >= LEVEL:
        yield f"There is no clear sign that {claim}."
        return
    yield f"{claim[0].upper()}{claim[1:]}."
    if group.clear:
        yield from _on_each_term(group, names)
        return
    each_p = all_listed([f"{told_p(test.p)} for {test.described.term.stem}" for test in group.tests])
    yield f"The data cannot tell which parameter differs, since none is needed once the rest may vary ({each_p})."


def sheet(
    row: Row, terms: Sequence[Described], rivals: Sequence[Row], kind: type[Candidate[Any, Any]], name: str
) -> Sheet:
    """Make the table of contrasts. `row` is a fit with every term, and `name` is what to call its response."""
    lines: list[list[str]] = []
    for described in terms:
        with_term = [rival for rival in rivals if described.term in kind.named(rival["candidate"]).terms]
        lines += _lines(row, described, sum(rival["weight"] or 0.0 for rival in with_term))
    notes = list(_how_to_read(terms))
    if any(line[-1] for line in lines):
        notes.append("An open interval runs to 0 or infinity: do not rely on its estimate.")
    headings = ["contrast", "estimate", "lower", "upper", "p", "weight", ""]
    return Sheet(f"Contrasts in {name} with every term, and 95% intervals", headings, lines, note=" ".join(notes))


def _lines(row: Row, described: Described, weight: float) -> Iterator[list[str]]:
    """The test of a whole term stands beside a contrast only if that is its only one. Otherwise it has a line."""
    term_test, sole = [_shown_p(_p(row, described)), fixed(weight, 2)], _sole_contrast(described)
    if sole is None:
        yield [described.term.name, "", "", "", *term_test, ""]
    for label, estimate in described.shown.items():
        numbers = [number(row[estimate + end]) for end in ("", "_lower", "_upper")]
        if estimate in row["unidentified"].split():
            flag = "open"
        else:
            flag = ""
        if label == sole:
            yield [label, *numbers, *term_test, flag]
        else:
            yield [label, *numbers, _shown_p(row.get(p_column(estimate)), ""), "", flag]


def _sole_contrast(described: Described) -> str | None:
    labels = [label for label in described.shown if "/" in label or not described.is_factor]
    labels = [label for label in labels if not label.startswith("peak[")]
    if labels and len(described.sizes) == 1 and (described.is_factor or len(labels) == 1):
        return labels[0]
    return None


def _shown_p(p: float | None, missing: str = "-") -> str:
    return missing if p is None else f"{p:.2g}"


def _how_to_read(terms: Sequence[Described]) -> Iterator[str]:
    if any(described.is_factor for described in terms):
        yield "For a parameter x, the name x[column=B/A] means the ratio of x at level B to x at level A."
    if not all(described.is_factor for described in terms):
        yield "For a column of numbers, x[column] is the change in ln x for each unit of the column."
    if any(described.term.power > 1 for described in terms):
        yield "The estimate x[column^2] multiplies the squared distance from the column's mean."
        yield "The peak is where that curve turns."
    if any(described.term.partners for described in terms):
        yield "With a * in its name, an estimate is how far one column's effect changes with the other."
    if any(described.term.degree > 1 for described in terms):
        yield "The p of a main effect is for dropping it with its curves and interactions."
    held = [f"{described.term.column} = {described.held_at}" for described in terms if described.held_at]
    if held:
        yield f"Unless its name says otherwise, a value is at {all_listed(list(dict.fromkeys(held)))}."
    yield "Each p tests a term or a contrast against no effect."
    yield "The weight is summed over all the candidates that have the term."
