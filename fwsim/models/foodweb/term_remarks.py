"""What to tell a user about the further terms of a fit: what each does, and what the data can say of it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fwsim.models.base import OK, Row
from fwsim.models.feeding import contrasts
from fwsim.models.foodweb.indices import held_at_one
from fwsim.models.foodweb.meanings import named_in
from fwsim.models.foodweb.parameters import PREDATOR
from fwsim.models.foodweb.responses import species_names
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting
from fwsim.models.foodweb.steps import Steps
from fwsim.models.foodweb.terms import Candidate, Term, parabolas
from fwsim.models.ranked import leaders
from fwsim.models.table_fit import Remark, with_interval
from fwsim.tables.sheet import Sheet, all_listed, counted, number

_MOST_TIMES_TOLD = 6

_VARIED = {
    "r": "growth factor",
    "s": "prey's self-limitation",
    "c": "attack rate",
    "h": "handling time",
    "epsilon": "conversion efficiency",
    "mu": "predator's death rate",
}


class MissingCovariates(NamedTuple):
    """The steps that every candidate leaves out, because a term has no value in them."""

    times: list[float]  # at which those steps start
    columns: list[str]


def effects(series: Series, rows: Sequence[Row]) -> Iterator[str]:
    """Say what each term does, in the best response of the data model that used the most data."""
    for best in leaders(rows)[-1:]:
        fullest = _fullest(rows, best)
        yield from contrasts.conclusions(fullest, _described(series, fullest), "Growth or predation", _names(fullest))


def _names(row: Row) -> dict[str, str]:
    """Say what each varied parameter is, by the stem of its term, such as `r` or `r2`."""
    return {term.stem: _VARIED[term.kind] for term in Candidate.named(row["candidate"]).terms}


def sheets(series: Series, rows: Sequence[Row]) -> Iterator[Sheet]:
    for best in leaders(rows)[-1:]:
        fullest, rivals = _fullest(rows, best), [row for row in rows if row["data_model"] == best["data_model"]]
        if terms := _described(series, fullest):
            response = Candidate.named(best["candidate"]).response.name
            yield contrasts.sheet(fullest, terms, rivals, Candidate, f"{response} ({best['data_model']})")


def _fullest(rows: Sequence[Row], best: Row) -> Row:
    """Find the fit of the best response with all its terms. Its contrasts have not been picked for being large."""
    response = Candidate.named(best["candidate"]).response
    rivals = [row for row in rows if row["status"] == OK and row["data_model"] == best["data_model"]]
    with_response = [row for row in rivals if Candidate.named(row["candidate"]).response == response]
    return max(with_response, key=lambda row: row["k"])


def _described(series: Series, row: Row) -> list[contrasts.Described]:
    """Describe each term of a fit.

    If one term contains another, as an interaction does, the size of the inner one holds at only one value of a column.
    That size is not put into words.
    """
    terms, described = Candidate.named(row["candidate"]).terms, []
    for term in terms:
        description = _describe(series, row, term)
        if term in parabolas(terms):
            description = _with_peaks(series, row, term, description)
        if any(other != term and other.contains(term) for other in terms):
            description = description._replace(sizes=[])
        described.append(description)
    return described


def _with_peaks(series: Series, row: Row, term: Term, described: contrasts.Described) -> contrasts.Described:
    sizes, shown = [], dict(described.shown)
    cells = term.bare.cells(series)
    for parameter in term.parameters(series.prey):
        if row[name := term.peak(parameter)] is not None:
            is_inside = bool(np.nanmin(cells) <= row[name] <= np.nanmax(cells))
            sizes.append(
                contrasts.turning_point(row, parameter, name, row[term.estimate(parameter)], term.column, is_inside)
            )
            shown[name] = name
    return described._replace(sizes=sizes, shown=shown)


def _describe(series: Series, row: Row, term: Term) -> contrasts.Described:
    levels, parameters = series.levels.get(term.key), term.parameters(series.prey)
    shown = {
        f"{parameter}[{label}]": f"{parameter}[{label}]"
        for parameter in parameters
        for label in term.labels(series.levels)
    }
    if term.degree > 1:
        sizes = [f"{name} is {contrasts.told(row, name)}" for name in shown]
        return contrasts.Described(term, sizes, shown, None, term.is_of_factors(series.levels))
    if term.transform == "season":
        sizes = [
            f"{parameter} is {_swing(row, parameter, term)} times as high at its peak as at its low"
            for parameter in parameters
        ]
        return contrasts.Described(term, sizes, shown, None, is_factor=False)
    if not levels:
        sizes = [contrasts.slope(row, parameter, term.estimate(parameter)) for parameter in parameters]
        return contrasts.Described(term, sizes, shown, number(row[term.estimate("centre")], 4), is_factor=False)
    sizes = []
    for parameter in parameters:
        shown[f"{parameter}[{term.contrast(levels[0])}]"] = parameter
        for level in levels[1:]:
            sizes.append(
                contrasts.ratio(row, parameter, f"{parameter}[{term.contrast(level, levels[0])}]", level, levels[0])
            )
            names = [f"{parameter}[{term.contrast(*compared)}]" for compared in term.contrasts_at(level, levels)]
            shown |= dict(zip(names, names, strict=True))
    return contrasts.Described(term, sizes, shown, levels[0], is_factor=True)


def _swing(row: Row, parameter: str, term: Term) -> str:
    """Write the ratio of a season's highest value to its lowest."""
    amplitude = np.linalg.norm([row[f"{parameter}[{label}]"] for label in term.labels({})])
    return number(float(np.exp(2 * amplitude)), 2)


def remarks(series: Series, rows: Sequence[Row], fitting: FoodWebFitting) -> Iterator[str]:
    if missing := missing_covariates(series, fitting):
        yield Remark(_on_missing(missing, series.named.time), "steps without a covariate")
    seasons = {term.expression: term.steps for term in fitting.terms if term.transform == "season" and term.degree == 1}
    for season, period in seasons.items():
        yield f"{season} repeats every {period:g} steps, and a step is {series.named.timeline.step_name}."
    best_fits = leaders(rows)
    if best_fits and fitting.index:
        yield from _on_indices(series, best_fits[-1], fitting)
    if fitting.recruit_lag:
        lag = counted(fitting.recruit_lag, "step")
        yield f"New predators come from the kills of {lag} before, so the fit predicts no growth in the first {lag}."
    if fitting.has_counts:
        unit = "one count" if series.survey_effort is None else "one unit of survey effort"
        yield (
            f"Abundances are the numbers expected in {unit}. Self-limitation (s), attack rates (c) and kills are in "
            "that unit too. If a count covers a known share of the population, give that share as --survey-effort."
        )
    if best_fits:
        yield from _on_predator(series, best_fits[-1], fitting)


def _on_predator(series: Series, best: Row, fitting: FoodWebFitting) -> Iterator[str]:
    response = Candidate.named(best["candidate"]).response
    if response.feeds_predator and (best["mu_upper"] or 0) < 0:
        yield (
            "The predator's death rate, mu, is below 0. That means that it could grow without these prey, on food "
            "that is not in the table."
        )
    if response.feeds_predator and (too_high := implausible_epsilons(best, series.prey, fitting)):
        yield (
            f"By the estimate of {named_in(series, too_high)}, one kill makes more than one predator. If the species "
            "are in the same unit, a shared driver such as the weather may be passing for food. To rule that out, "
            "give --bounds epsilon=1e-4:1."
        )
    if not response.has_predation and not fitting.self_limitation:
        yield (
            f"The predator limits itself in {response.name}, and not in the candidates with predation, so that "
            "alone may be why it wins. To compare like with like, add --self-limitation."
        )


def implausible_epsilons(best: Row, prey: int, fitting: FoodWebFitting) -> list[str]:
    """List each epsilon that is clearly above 1, although the species are in the same unit.

    Self-limitation lifts the cap on epsilon. A few kills can then stand for any driver that predator and prey share.
    """
    if not fitting.self_limitation or fitting.units != "same" or fitting.index:
        return []
    names = [f"epsilon{i + 1}" for i in range(prey)]
    return [name for name in names if (best[f"{name}_lower"] or best[name]) > 1]


def missing_covariates(series: Series, fitting: FoodWebFitting) -> MissingCovariates | None:
    steps = Steps(series, fitting, integrates=True)
    rows = np.flatnonzero((series.durations[0] > 0) & ~steps.has_covariates[0])
    if not len(rows):
        return None
    main_effects = [term for term in fitting.terms if term.degree == 1]
    columns = [term.expression for term in main_effects if np.isnan(term.regressors(series)[0].values[0, rows]).any()]
    return MissingCovariates(series.named.timeline.times[rows].tolist(), list(dict.fromkeys(columns)))


def _on_missing(missing: MissingCovariates, time: str) -> str:
    times = [f"{start:.6g}" for start in missing.times]
    text = f"Every candidate leaves out {counted(len(times), 'step')} with no value of {all_listed(missing.columns)}"
    if len(times) > _MOST_TIMES_TOLD:
        return f"{text}. The first is the step from {time} {times[0]}."
    return f"{text}: from {time} {all_listed(times)}."


def _on_indices(series: Series, best: Row, fitting: FoodWebFitting) -> Iterator[str]:
    heading = dict(zip(species_names(series.prey), series.named.species, strict=True))
    held = held_at_one(series, fitting, DATA_MODELS[best["data_model"]], Candidate.named(best["candidate"]).response)
    scale = "for true abundances"
    if held:
        scale = f"relative to {all_listed([repr(heading[species]) for species in held])}"
    for species in fitting.index or ():
        q = f"q_{species}"
        if species in held:
            yield _on_unscaled_index(heading[species], is_predator=species == PREDATOR)
        elif best.get(f"{q}_lower") is not None:
            size = with_interval(best[q], best[f"{q}_lower"], best[f"{q}_upper"])
            yield f"{heading[species]!r} is {q} = {size} times the abundance. The other estimates are {scale}."


def _on_unscaled_index(heading: str, is_predator: bool) -> str:
    affected = "Its self-limitation (s) and handling time (h)"
    if is_predator:
        affected = "Its attack rates (c), self-limitation (b) and interference (w)"
    return (
        f"Nothing in this fit gives the scale of {heading!r}. That would take removals, or kills with one species "
        f"counted in full. {affected} are therefore per unit of the index. The new predators from one kill (epsilon) "
        "then have no meaning of their own, and no cap. The growth factor (r), the death rate (mu) and the choice of "
        "response do not depend on the scale."
    )
