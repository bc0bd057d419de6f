"""What a fit of the food web predicts: its abundances, its curves, and each observation."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fwsim.models.foodweb.fitted import Fitted, measured_diets, measured_kills
from fwsim.models.foodweb.futures import counted
from fwsim.models.foodweb.parameters import ParameterName
from fwsim.models.foodweb.series import Labels
from fwsim.models.foodweb.surveys.observations import diet_biases
from fwsim.models.predictions import Prediction
from fwsim.models.time_series.fitted import Drawn, at_times, step_word
from fwsim.models.time_series.limits import with_limits
from fwsim.numerics import Array
from fwsim.numerics.profile import Z_95
from fwsim.statespace.draws import Draws
from fwsim.statespace.evaluation import evaluate

_POINTS = 60  # on a curve


def _kill_rate_of(labels: Labels, place: int) -> str:
    return f"{labels.species[place]} killed per predator per {step_word(labels.timeline)}"


def bands(fitted: Fitted) -> Iterator[Drawn]:
    """Yield each species' abundances, then the functional responses, then the curves of r against its covariates."""
    labels, draws = fitted.series.named, fitted.draws_for_intervals
    for name, counted_as in zip(labels.species, fitted.as_counted, strict=True):
        [estimate] = fitted.in_draws(fitted.optimum.as_one_draw, [counted_as])
        drawn = None
        if draws:
            [drawn] = fitted.in_draws(draws, [counted_as])
        yield Drawn("state", name, at_times(labels.timeline), estimate[0], drawn)
    yield from _responses(fitted)
    yield from _effects(fitted)


def _over_grid(fitted: Fitted, text: str, grid: Mapping[str, ArrayLike]) -> tuple[Array, Array | None]:
    """Evaluate an expression over a grid, in an ordinary step. Return its estimate [point] and draws [draw, point]."""

    def values(draws: Draws) -> Array:
        parameters = {name: drawn[:, None] for name, drawn in draws.values.items()}
        known = {**fitted.ordinary_step, **grid, **parameters}
        return np.broadcast_to(evaluate([fitted.web.parsed(text)], known)[0], (len(draws), _POINTS))

    estimate = values(fitted.optimum.as_one_draw)[0]
    if draws := fitted.draws_for_intervals:
        return estimate, values(draws)
    return estimate, None


def _usual(counts: Array) -> float:
    positive = counts[counts > 0]
    if len(positive):
        return float(np.median(positive))
    return 1.0


def _responses(fitted: Fitted) -> Iterator[Drawn]:
    """Yield the kill rate against each prey, with the other species at the medians of their counts."""
    labels, counts, states = fitted.series.named, counted(fitted.series), fitted.seen.species
    usual = [_usual(of_species) for of_species in counts.T]
    for place, name in enumerate(labels.species[:-1]):
        density = np.linspace(1e-3, 1.05, _POINTS) * np.fmax(np.fmax.reduce(counts[:, place]), usual[place])
        grid: dict[str, Any] = dict(zip(states, usual, strict=True)) | {states[place]: density}
        text = fitted.web.kill_rate(place + 1) if fitted.web.has_kills else "0"
        yield Drawn("curve", _kill_rate_of(labels, place), {name: density}, *_over_grid(fitted, text, grid))


def _effects(fitted: Fitted) -> Iterator[Drawn]:
    """Yield each prey's r against each number that it varies with. Every response has an r with the same meaning."""
    series = fitted.series
    for term in fitted.seen.fitting.terms:
        if term.kind != "r" or term.degree > 1 or (centre := term.centre(series)) is None:
            continue
        cells = term.cells(series)[0]
        points = np.linspace(np.nanmin(cells), np.nanmax(cells), _POINTS)
        if term.transform == "log":
            axis, distance = term.column, np.log(points / centre[0])
        else:
            axis, distance = term.variable, points - centre[0]
        powers = [effect for effect in fitted.web.effects if effect.term.bare == term and not effect.term.partners]
        grid = {effect.column: distance**effect.term.power for effect in powers}
        for parameter in term.parameters(series.prey):
            prey = ParameterName.of(parameter).species_among(series.named.species)
            variable = f"growth factor of {prey} when rare"
            yield Drawn("curve", variable, {axis: points}, *_over_grid(fitted, f"{parameter}_now", grid))


def comparisons(fitted: Fitted) -> Iterator[Prediction]:
    """Yield what the fit expects of each count, kill rate and diet, beside what was observed."""
    labels, name, counts = fitted.series.named, fitted.row["candidate"], counted(fitted.series)
    at, residuals = at_times(labels.timeline), fitted.count_residuals()
    median, lower, upper = (np.exp(fitted.expected_counts(z)).T for z in (0.0, -Z_95, Z_95))
    for place, species in enumerate(labels.species):
        yield Prediction("fitted", species, name, at, median[place], lower[place], upper[place], counts[:, place])
        yield Prediction("residual", species, name, at, residuals[:, place])
    if fitted.web.has_kills:
        yield from _kills(fitted, at)
        if fitted.seen.uses.diet:
            yield from _diets(fitted, at)


def _kill_rates(fitted: Fitted, draws: Draws) -> Array:
    """[prey, draw, row], at each draw's own abundances."""
    texts = [fitted.web.kill_rate(i + 1) for i in range(fitted.series.prey)]
    return np.where(fitted.seen.steps.has_covariates[0], fitted.in_draws(draws, texts), np.nan)


def _diet_shares(fitted: Fitted, draws: Draws) -> Array:
    """[prey, draw, row], as diets show them: with any error that they all share, in the row that ends the step."""
    series, kills = fitted.series, _kill_rates(fitted, draws)
    for place, bias in enumerate(diet_biases(series.prey), 1):
        if bias in draws.values:
            kills[place] *= draws.values[bias][:, None]
    shares = np.where(series.durations[0] > 0, kills / kills.sum(axis=0), np.nan)
    return np.roll(shares, 1, axis=2)


def _bands_for_each_prey(
    fitted: Fitted, work_out: Callable[[Fitted, Draws], Array]
) -> list[tuple[Array, ArrayLike, ArrayLike]]:
    estimates = work_out(fitted, fitted.optimum.as_one_draw)[:, 0]
    if draws := fitted.draws_for_intervals:
        return list(map(with_limits, estimates, work_out(fitted, draws)))
    return [with_limits(estimate, None) for estimate in estimates]


def _kills(fitted: Fitted, at: Mapping[str, ArrayLike]) -> Iterator[Prediction]:
    labels, name = fitted.series.named, fitted.row["candidate"]
    measured = measured_kills(fitted.series)
    densities = fitted.in_draws(fitted.optimum.as_one_draw, fitted.as_counted)
    residuals = fitted.predictions.residuals
    for place, band in enumerate(_bands_for_each_prey(fitted, _kill_rates)):
        variable = _kill_rate_of(labels, place)
        where = {labels.species[place]: densities[place][0], **at}
        observed = np.nan if measured is None else measured[:, place]
        yield Prediction("fitted", variable, name, where, *band, observed)
        for key in residuals.keys() & {f"kills{place + 1}", f"rate{place + 1}"}:
            yield Prediction("residual", variable, name, at, residuals[key][0])


def _diets(fitted: Fitted, at: Mapping[str, ArrayLike]) -> Iterator[Prediction]:
    measured = measured_diets(fitted.series)
    for place, band in enumerate(_bands_for_each_prey(fitted, _diet_shares)):
        variable = f"share of kills: {fitted.series.named.species[place]}"
        yield Prediction("fitted", variable, fitted.row["candidate"], at, *band, measured[:, place])
