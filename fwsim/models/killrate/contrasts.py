"""What each treatment or covariate does, and whether the predator switches."""

from collections import Counter
from collections.abc import Iterator, Sequence

from fwsim.models.base import Row
from fwsim.models.checks import has_failed
from fwsim.models.feeding import contrasts
from fwsim.models.feeding.terms import LEVEL, highest, p_column
from fwsim.models.killrate.candidates import numbered
from fwsim.models.killrate.fitted import fitted_of, fullest_of
from fwsim.models.killrate.inference import deviance_at_zero, p_value
from fwsim.models.killrate.meanings import PARAMETER_NAMES
from fwsim.models.killrate.outcomes import SWITCHING
from fwsim.models.killrate.parameters import Coordinate, coordinates, mean_coordinates, point_at
from fwsim.models.killrate.quantities import Quantity, quantities
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.replicas import Refits
from fwsim.models.killrate.settings import KillRateFitting
from fwsim.models.killrate.terms import Candidate
from fwsim.tables.sheet import Sheet, all_listed, number


def tests(records: Records, fullest: Row, fitting: KillRateFitting) -> dict[str, float]:
    """The p of each slope and ratio, by a likelihood ratio. If it is all that a term adds, it has the term's own."""
    candidate = Candidate.named(fullest["candidate"])
    found = coordinates(candidate, records, fitting.likelihood, fitting.effects)
    sizes = Counter(each.term for each in found)
    alone = [term for term in highest(candidate.terms) if sizes[term] == 1]
    wanted = [each for each in quantities(found, records) if each.is_contrast and each.term not in alone]
    if not wanted:
        return {}
    fit = Refits.of(records, candidate, fitted_of(records, fullest, fitting))
    deviances = (deviance_at_zero(fit.problem, fit.optima, each) for each in wanted)
    return {
        each.name: float(p_value(fit.problem, [found[each.place]], deviance)[0])
        for each, deviance in zip(wanted, deviances, strict=True)
    }


def effects(records: Records, rows: Sequence[Row]) -> Iterator[str]:
    if (fullest := fullest_of(rows)) is None or not (terms := list(_described(records, fullest))):
        return
    if any(map(has_failed, rows)):
        yield "The tests that follow rest on that model, so they may mislead."
    yield from contrasts.conclusions(fullest, terms, names=PARAMETER_NAMES)
    two_peaked = []
    for described in terms:
        if not described.is_factor and described.sizes and described.term.degree == 1:
            two_peaked += [name for name in described.shown if _has_two_peaks(fullest, name, described.term.name)]
    if two_peaked:
        yield f"The sign of {all_listed(two_peaked)} is not known: the likelihood has a peak on each side of 0."


def _has_two_peaks(row: Row, slope: str, term: str) -> bool:
    """Whether the interval of a slope holds 0, although its test firmly rejects 0."""
    p = row.get(p_column(slope), row.get(p_column(term)))
    return p is not None and p < LEVEL / 5 and (row[f"{slope}_lower"] or 0) < 0 < (row[f"{slope}_upper"] or 0)


def on_switching(rows: Sequence[Row]) -> Iterator[str]:
    switching = [row for row in rows if row.get(p_column(SWITCHING)) is not None]
    if not switching:
        return
    row = max(switching, key=lambda row: row["k"])
    p = row[p_column(SWITCHING)]
    if not p < LEVEL:
        finding = "There is no clear sign of switching"
    elif row["b"] > 1:
        finding = "The predator favours the commoner prey"
    else:
        finding = "The predator favours the rarer prey"
    yield f"{finding} ({contrasts.told_p(p)})."
    yield f"The switching exponent b is {contrasts.told(row, 'b')}, where 1 means no switching."


def sheets(records: Records, rows: Sequence[Row]) -> Iterator[Sheet]:
    if (row := fullest_of(rows)) is not None and (terms := list(_described(records, row))):
        yield contrasts.sheet(row, terms, rows, Candidate, Candidate.named(row["candidate"]).response.name)


def _described(records: Records, row: Row) -> Iterator[contrasts.Described]:
    candidate, prey = Candidate.named(row["candidate"]), records.prey.shape[1]
    found = mean_coordinates(candidate, records, records.has_controls)
    every = list(quantities(found, records))
    for term in candidate.terms:
        covariate = records.arenas.covariates[term.column]
        of_term = [quantity for quantity in every if quantity.term == term]
        effects = [each for each in found if each.term == term]
        shown = {each.name: each.name for each in of_term if each.is_contrast}
        # The size of a main effect holds only at one level or value of what it interacts with.
        sizes = []
        if peaks := [each for each in of_term if each.over]:
            sizes = [_turning_point(records, row, found, each) for each in peaks]
        elif term in highest(candidate.terms):
            sizes = [_size(records, row, each) for each in effects]
        is_factor, held_at = not effects[0].is_slope, None
        if term.degree == 1 and is_factor:
            held_at = covariate.label(term.levels(covariate, records.is_fed)[0])
            bases = [numbered(term.stem, i, prey) for i in range(prey)]
            shown |= {term.estimate(base, held_at): base for base in bases}
        elif term.degree == 1:
            held_at = number(term.centre(covariate), 4)
        shown |= {each.name: each.name for each in of_term if not each.is_contrast}
        yield contrasts.Described(term, sizes, shown, held_at, is_factor)


def _size(records: Records, row: Row, effect: Coordinate) -> str:
    """Word the estimate of one effect as a clause."""
    parameter, term = effect.name.partition("[")[0], effect.term
    assert term is not None
    if term.partners and effect.is_slope:
        return f"the slope of its log changes by {contrasts.told(row, effect.name)}"
    if term.partners:
        return f"the ratio between levels is multiplied by {contrasts.told(row, effect.name)}"
    if term.degree > 1:
        return f"{effect.name} is {contrasts.told(row, effect.name)}"
    if effect.is_slope:
        return contrasts.slope(row, parameter, effect.name)
    covariate = records.arenas.covariates[term.column]
    level = covariate.label(effect.levels[0] or 0.0)
    first = covariate.label(term.levels(covariate, records.is_fed)[0])
    return contrasts.ratio(row, parameter, effect.name, level, first)


def _turning_point(records: Records, row: Row, found: list[Coordinate], peak: Quantity) -> str:
    term, point = peak.term, point_at(found, row)
    assert term is not None
    tried = term.levels(records.arenas.covariates[term.column], records.is_fed)
    curvature = sum(weight * point[place] for place, weight in peak.over.items())
    parameter, _, cell = peak.name.removeprefix("peak[").removesuffix("]").partition(f":{term.bare.label()}")
    text = contrasts.turning_point(
        row, parameter, peak.name, curvature, term.column, tried[0] <= row[peak.name] <= tried[-1]
    )
    if cell:
        return f"with {cell.removeprefix(',')}, {text}"
    return text
