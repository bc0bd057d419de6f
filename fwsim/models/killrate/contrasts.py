"""What each treatment or covariate does, and whether the predator switches."""

from collections import Counter
from collections.abc import Iterator, Sequence

from fwsim.models.base import Row
from fwsim.models.checks import has_failed
from fwsim.models.feeding import contrasts
from fwsim.models.feeding.terms import LEVEL, p_column
from fwsim.models.killrate.candidates import SHARED, numbered
from fwsim.models.killrate.fitted import fitted_of, fullest_of
from fwsim.models.killrate.inference import deviance_at_zero, p_value
from fwsim.models.killrate.outcomes import SWITCHING
from fwsim.models.killrate.parameters import coordinates, mean_coordinates, quantities
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.replicas import Refits
from fwsim.models.killrate.settings import KillRateFitting
from fwsim.models.killrate.terms import Candidate
from fwsim.tables.sheet import Sheet, listed, number


def tests(records: Records, fullest: Row, fitting: KillRateFitting) -> dict[str, float]:
    """The p of each slope and ratio, by a likelihood ratio. A term that has only one needs none but its own."""
    candidate = Candidate.named(fullest["candidate"])
    found = coordinates(candidate, records, fitting.likelihood, fitting.block_target)
    sizes = Counter(each.term for each in found)
    wanted = [each for each in quantities(found, records) if (term := found[each.own].term) and sizes[term] > 1]
    if not wanted:
        return {}
    fit = Refits.of(records, candidate, fitted_of(records, fullest, fitting))
    deviances = (deviance_at_zero(fit.problem, fit.optima, each) for each in wanted)
    return {
        each.name: float(p_value(fit.problem, [found[each.other]], deviance)[0])
        for each, deviance in zip(wanted, deviances, strict=True)
    }


def effects(records: Records, rows: Sequence[Row]) -> Iterator[str]:
    if (fullest := fullest_of(rows)) is None or not (terms := list(_described(records, fullest))):
        return
    if any(map(has_failed, rows)):
        yield "The tests that follow rest on that model, so they may mislead."
    yield from contrasts.conclusions(fullest, terms)
    slopes = [(name, each.term.name) for each in terms if not each.is_factor for name in each.shown]
    if split := [name for name, term in slopes if _has_two_peaks(fullest, name, term)]:
        yield f"The sign of {listed(split)} is not known: the likelihood has a peak on each side of 0."


def _has_two_peaks(row: Row, slope: str, term: str) -> bool:
    """Its interval holds 0, which its test firmly rejects."""
    p = row.get(p_column(slope), row.get(p_column(term)))
    return p is not None and p < LEVEL / 5 and (row[f"{slope}_lower"] or 0) < 0 < (row[f"{slope}_upper"] or 0)


def on_switching(rows: Sequence[Row]) -> Iterator[str]:
    switching = [row for row in rows if row.get(p_column(SWITCHING)) is not None]
    if switching:
        row = max(switching, key=lambda row: row["k"])
        finding = "The predator favours the commoner prey" if row["b"] > 1 else "The predator favours the rarer prey"
        p = row[p_column(SWITCHING)]
        finding = finding if p < LEVEL else "There is no clear sign of switching"
        yield f"{finding}: b is {contrasts.told(row, 'b')}, where 1 is none ({contrasts.told_p(p)})."


def sheets(records: Records, rows: Sequence[Row]) -> Iterator[Sheet]:
    if (row := fullest_of(rows)) is not None and (terms := list(_described(records, row))):
        yield contrasts.sheet(row, terms, rows, Candidate, Candidate.named(row["candidate"]).response.name)


def _described(records: Records, row: Row) -> Iterator[contrasts.Described]:
    candidate, prey = Candidate.named(row["candidate"]), records.prey.shape[1]
    found = mean_coordinates(candidate, records, records.has_controls)
    every = list(quantities(found, records))
    for term in candidate.terms:
        covariate, own = records.arenas.covariates[term.column], [q for q in every if found[q.other].term == term]
        shown, sizes = {each.name: each.name for each in own if each.slope != -1}, []
        first = covariate.label(term.levels(covariate, records.is_fed)[0])
        for effect in (each for each in found if each.term == term):
            parameter = effect.name.partition("[")[0]
            if effect.level is None:
                sizes.append(contrasts.slope(row, parameter, effect.name))
            else:
                sizes.append(contrasts.ratio(row, parameter, effect.name, covariate.label(effect.level), first))
        if not term.is_factor(covariate):
            yield contrasts.Described(term, sizes, shown, number(term.centre(covariate), 4), is_factor=False)
            continue
        bases = [numbered(term.stem, i, prey) for i in range(1 if term.stem in SHARED else prey)]
        shown |= {term.estimate(base, first): base for base in bases}
        shown |= {each.name: each.name for each in own if each.slope == -1}
        yield contrasts.Described(term, sizes, shown, first, is_factor=True)
