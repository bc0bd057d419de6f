"""What each treatment or covariate does, and whether the predator switches, in words and in a table."""

from collections.abc import Iterator, Sequence

from fwsim.models.base import Row
from fwsim.models.feeding.terms import LEVEL, p_column
from fwsim.models.killrate.candidates import SHARED, numbered
from fwsim.models.killrate.fitted import fullest_of
from fwsim.models.killrate.outcomes import SWITCHING
from fwsim.models.killrate.parameters import Coordinate, mean_coordinates, quantities
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.terms import Candidate, Term
from fwsim.models.table_fit import with_interval
from fwsim.tables.sheet import Sheet, fixed, listed, number

_MOST_TOLD = 2  # contrasts of one term, in a sentence


def _told(row: Row, name: str) -> str:
    told = with_interval(*(row[name + end] for end in ("", "_lower", "_upper")))
    return told.replace(")", ", an open interval)") if name in row["unidentified"].split() else told


def _size(records: Records, row: Row, effect: Coordinate) -> str:
    term, base = effect.term, effect.name.partition("[")[0]
    assert term is not None
    if effect.level is None:
        return f"the slope of ln {base} is {_told(row, effect.name)}"
    covariate = records.arenas.covariates[term.column]
    first = covariate.label(term.levels(covariate, records.is_fed)[0])
    return f"the ratio of {base}, {covariate.label(effect.level)} to {first}, is {_told(row, effect.name)}"


def _p(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.2g}"


def conclusions(records: Records, rows: Sequence[Row]) -> Iterator[str]:
    if (fullest := fullest_of(rows)) is None:
        return
    candidate, clear, unclear = Candidate.named(fullest["candidate"]), [], []
    found = mean_coordinates(candidate, records, records.has_controls)
    for term in candidate.terms:
        if (p := fullest.get(p_column(term.name))) is None:
            continue
        sizes = [_size(records, fullest, each) for each in found if each.term == term]
        if p < LEVEL:
            detail = f": {listed(sizes)}" if len(sizes) <= _MOST_TOLD else ""
            clear.append(f"{term.stem} depends on {term.expression} ({_p(p)}){detail}")
        else:
            unclear.append(f"{term.stem} depends on {term.expression} ({_p(p)})")
    if clear:
        yield f"With every term in the fit, {'; '.join(clear)}."
    if unclear:
        yield f"There is no clear sign that {', or that '.join(unclear)}; the intervals show how much it could."
    switching = [row for row in rows if row.get(p_column(SWITCHING)) is not None]
    if switching:
        row = max(switching, key=lambda row: row["k"])
        finding = "The predator favours the commoner prey" if row["b"] > 1 else "The predator favours the rarer prey"
        p = row[p_column(SWITCHING)]
        finding = finding if p < LEVEL else "There is no clear sign of switching"
        yield f"{finding}: b is {_told(row, 'b')}, where 1 is none ({_p(p)})."


def _weight(rows: Sequence[Row], term: Term) -> float:
    return float(sum(row["weight"] or 0.0 for row in rows if term in Candidate.named(row["candidate"]).terms))


def sheets(records: Records, rows: Sequence[Row]) -> Iterator[Sheet]:
    if (row := fullest_of(rows)) is None or not (candidate := Candidate.named(row["candidate"])).terms:
        return
    found = mean_coordinates(candidate, records, records.has_controls)
    every, lines, prey = list(quantities(found, records)), [], records.prey.shape[1]
    for term in candidate.terms:
        own = [each for each in every if found[each.other].term == term]
        shown = {each.name: each.name for each in own if each.slope != -1}
        if term.is_factor(covariate := records.arenas.covariates[term.column]):
            first = covariate.label(term.levels(covariate, records.is_fed)[0])
            bases = [numbered(term.stem, i, prey) for i in range(1 if term.stem in SHARED else prey)]
            shown |= {term.estimate(base, first): base for base in bases}
            shown |= {each.name: each.name for each in own if each.slope == -1}
        p = row.get(p_column(term.name))
        test = ["-" if p is None else f"{p:.2g}", fixed(_weight(rows, term), 2)]
        for label, name in shown.items():
            flag = "open" if name in row["unidentified"].split() else ""
            lines.append([label, *(number(row[name + end]) for end in ("", "_lower", "_upper")), *test, flag])
            test = ["", ""]
    yield Sheet(
        f"Contrasts in {candidate.response.name} with every term, and 95% intervals",
        ["contrast", "estimate", "lower", "upper", "p", "weight", ""],
        lines,
        note=" ".join(_how_to_read(records, candidate.terms))
        + " An open interval runs to 0 or infinity: do not rely on its estimate." * any(line[-1] for line in lines),
    )


def _how_to_read(records: Records, terms: Sequence[Term]) -> Iterator[str]:
    held = {}
    for term in terms:
        covariate = records.arenas.covariates[term.column]
        is_factor = term.is_factor(covariate)
        at = (
            covariate.label(term.levels(covariate, records.is_fed)[0])
            if is_factor
            else number(term.centre(covariate), 4)
        )
        held[f"{term.column} = {at}"] = is_factor
    if any(held.values()):
        yield "x[column=B/A] is the ratio of x at B to x at A."
    if not all(held.values()):
        yield "For a number, x[column] is the change in ln x per unit."
    yield f"Unless named, values are at {listed(list(held), len(held))}."
    yield "p tests dropping the term, and weight is that of all candidates that have it."
