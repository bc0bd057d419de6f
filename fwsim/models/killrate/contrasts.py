"""What each treatment or covariate does, and whether the predator switches."""

from collections.abc import Iterator, Sequence

from fwsim.models.base import Row
from fwsim.models.feeding import contrasts
from fwsim.models.feeding.terms import LEVEL, p_column
from fwsim.models.killrate.candidates import SHARED, numbered
from fwsim.models.killrate.fitted import fullest_of
from fwsim.models.killrate.outcomes import SWITCHING
from fwsim.models.killrate.parameters import mean_coordinates, quantities
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.terms import Candidate
from fwsim.tables.sheet import Sheet, number


def conclusions(records: Records, rows: Sequence[Row]) -> Iterator[str]:
    if (fullest := fullest_of(rows)) is None:
        return
    yield from contrasts.conclusions(fullest, list(_described(records, fullest)))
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
