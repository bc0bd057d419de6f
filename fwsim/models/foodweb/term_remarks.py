"""What to tell a user about the further terms of a fit: what each does, and what the data can say of it."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.base import OK, Row
from fwsim.models.feeding import contrasts
from fwsim.models.foodweb.indices import held_at_one
from fwsim.models.foodweb.responses import species_names
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting
from fwsim.models.foodweb.steps import Steps
from fwsim.models.foodweb.terms import Candidate, Term, parabolas
from fwsim.models.ranked import leaders
from fwsim.models.table_fit import Remark, with_interval
from fwsim.tables.sheet import Sheet, counted, listed, number

_WITHOUT_PREDATION = {
    "independent": "each species limits itself, and neither affects the other",
    "bottom_up": "the prey feeds the predator, and the predator does not lower the prey",
    "top_down": "the predator lowers the prey, and does not depend on it",
}


def conclusions(rows: Sequence[Row]) -> Iterator[str]:
    """On the fits that used the most data."""
    for best in leaders(rows)[-1:]:
        response = Candidate.named(best["candidate"]).response
        if not response.has_predation:
            yield f"In {response.name}, {_WITHOUT_PREDATION[response.name]}."


def effects(series: Series, rows: Sequence[Row]) -> Iterator[str]:
    for best in leaders(rows)[-1:]:
        fullest = _fullest(rows, best)
        yield from contrasts.conclusions(fullest, _described(series, fullest), "Growth or predation")


def sheets(series: Series, rows: Sequence[Row]) -> Iterator[Sheet]:
    for best in leaders(rows)[-1:]:
        fullest, rivals = _fullest(rows, best), [row for row in rows if row["data_model"] == best["data_model"]]
        if terms := _described(series, fullest):
            response = Candidate.named(best["candidate"]).response.name
            yield contrasts.sheet(fullest, terms, rivals, Candidate, f"{response} ({best['data_model']})")


def _fullest(rows: Sequence[Row], best: Row) -> Row:
    """The best candidate's response with all its terms. Its contrasts have not been picked for being large."""
    response = Candidate.named(best["candidate"]).response
    kin = [row for row in rows if row["status"] == OK and row["data_model"] == best["data_model"]]
    return max((row for row in kin if Candidate.named(row["candidate"]).response == response), key=lambda row: row["k"])


def _described(series: Series, row: Row) -> list[contrasts.Described]:
    """The size of a term that another contains holds only at one value of that other, so it is not put into words."""
    terms, described = Candidate.named(row["candidate"]).terms, []
    for term in terms:
        own = _describe(series, row, term)
        if term in parabolas(terms):
            own = _with_peaks(series, row, term, own)
        if any(other != term and other.contains(term) for other in terms):
            own = own._replace(sizes=[])
        described.append(own)
    return described


def _with_peaks(series: Series, row: Row, term: Term, described: contrasts.Described) -> contrasts.Described:
    sizes, shown = [], dict(described.shown)
    cells = term.bare.cells(series)
    for each in term.parameters(series.prey):
        if row[name := term.peak(each)] is not None:
            is_inside = bool(np.nanmin(cells) <= row[name] <= np.nanmax(cells))
            sizes.append(contrasts.turning_point(row, each, name, row[term.estimate(each)], term.column, is_inside))
            shown[name] = name
    return described._replace(sizes=sizes, shown=shown)


def _describe(series: Series, row: Row, term: Term) -> contrasts.Described:
    levels, parameters = series.levels.get(term.key), term.parameters(series.prey)
    shown = {f"{each}[{label}]": f"{each}[{label}]" for each in parameters for label in term.labels(series.levels)}
    if term.degree > 1:
        sizes = [f"{name} is {contrasts.told(row, name)}" for name in shown]
        return contrasts.Described(term, sizes, shown, None, term.is_of_factors(series.levels))
    if term.transform == "season":
        sizes = [f"{each} is {_swing(row, each, term)} times as high at its peak as at its low" for each in parameters]
        return contrasts.Described(term, sizes, shown, None, is_factor=False)
    if not levels:
        sizes = [contrasts.slope(row, each, term.estimate(each)) for each in parameters]
        return contrasts.Described(term, sizes, shown, number(row[term.estimate("centre")], 4), is_factor=False)
    sizes = []
    for each in parameters:
        shown[f"{each}[{term.contrast(levels[0])}]"] = each
        for level in levels[1:]:
            sizes.append(contrasts.ratio(row, each, f"{each}[{term.contrast(level, levels[0])}]", level, levels[0]))
            names = [f"{each}[{term.contrast(*own)}]" for own in term.contrasts_at(level, levels)]
            shown |= dict(zip(names, names, strict=True))
    return contrasts.Described(term, sizes, shown, levels[0], is_factor=True)


def _swing(row: Row, parameter: str, term: Term) -> str:
    amplitude = np.linalg.norm([row[f"{parameter}[{label}]"] for label in term.labels({})])
    return number(float(np.exp(2 * amplitude)), 2)


def remarks(series: Series, rows: Sequence[Row], fitting: FoodWebFitting) -> Iterator[str]:
    yield from _on_covariates(series, fitting)
    yield from _on_indices(series, rows, fitting)
    if fitting.recruit_lag:
        first = counted(fitting.recruit_lag, "step")
        yield f"Recruits come from the kills of {first} before, so the first {first} of a series are not predicted."
    if fitting.has_counts:
        unit = "one count" if series.survey_effort is None else "one unit of survey effort"
        yield (
            f"Abundances are the numbers expected in {unit}, so s, c and kills are in that unit too. If a count covers "
            "a known share of the population, give that share as --survey-effort."
        )
    for best in leaders(rows)[-1:]:
        response = Candidate.named(best["candidate"]).response
        if response.feeds_predator and (best["mu_upper"] or 0) < 0:
            yield "mu is below 0: the predator could grow without these prey, on food that is not in the table."
        if fitting.self_limitation and response.feeds_predator:
            yield from _on_recruits(best, series.prey, fitting)
        if not response.has_predation and not fitting.self_limitation:
            yield (
                f"The predator limits itself in {response.name}, and not in the candidates with predation, so that "
                "alone may be why it wins. To compare like with like, add --self-limitation."
            )


def _on_recruits(best: Row, prey: int, fitting: FoodWebFitting) -> Iterator[str]:
    """With no cap on epsilon, a few kills can stand for any driver that the predator shares with its prey."""
    names = [f"epsilon{i + 1}" for i in range(prey)]
    large = [name for name in names if (best[f"{name}_lower"] or best[name]) > 1]
    if large and fitting.units == "same" and not fitting.index:
        yield (
            f"By {listed(large)}, one kill makes more than one predator. If the species are in like units, a shared "
            "driver such as the weather may be passing for food. To rule that out, give --bounds epsilon=1e-4:1."
        )


def _on_covariates(series: Series, fitting: FoodWebFitting) -> Iterator[str]:
    assert series.labels is not None
    timeline, steps = series.labels.timeline, Steps(series, fitting, integrates=True)
    lacking = np.flatnonzero((series.durations[0] > 0) & ~steps.has_covariates[0])
    if len(lacking):
        terms = [term for term in fitting.terms if np.isnan(term.regressors(series)[0].values[0, lacking]).any()]
        columns = listed(list(dict.fromkeys(term.expression for term in terms if term.degree == 1)))
        times = listed([f"{time:.6g}" for time in timeline.times[lacking]])
        text = f"Every candidate leaves out {counted(len(lacking), 'step')} with no value of {columns}: from {times}."
        yield Remark(text, "steps without a covariate")
    for term in {
        term.expression: term for term in fitting.terms if term.transform == "season" and term.degree == 1
    }.values():
        yield f"{term.expression} repeats every {term.steps:g} steps, and a step is {timeline.step_name}."


def _on_indices(series: Series, rows: Sequence[Row], fitting: FoodWebFitting) -> Iterator[str]:
    assert series.labels is not None
    heading = dict(zip(species_names(series.prey), series.labels.species, strict=True))
    for best in leaders(rows)[-1:] if fitting.index else ():
        held = held_at_one(
            series, fitting, DATA_MODELS[best["data_model"]], Candidate.named(best["candidate"]).response
        )
        for name in fitting.index or ():
            q = f"q_{name}"
            if name in held:
                affected = "c, b and w" if name == "P" else "s and h"
                yield (
                    f"Nothing in this fit gives the scale of {heading[name]!r}. That takes removals, or kills with one "
                    f"species counted in full. So {affected} are per unit of the index, and epsilon has no meaning of "
                    "its own and no cap. r, mu and the choice of response do not depend on the scale."
                )
            elif best.get(f"{q}_lower") is not None:
                size = with_interval(best[q], best[f"{q}_lower"], best[f"{q}_upper"])
                scale = (
                    f"relative to {listed([repr(heading[each]) for each in held])}" if held else "for true abundances"
                )
                yield f"{heading[name]!r} is {q} = {size} times the abundance. The other estimates are {scale}."
