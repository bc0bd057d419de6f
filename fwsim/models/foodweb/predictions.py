"""What a fit of the food web predicts: its abundances, its curves, and each observation."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fwsim.models.foodweb.fitted import Fitted, measured_diets, measured_kills
from fwsim.models.foodweb.futures import counted
from fwsim.models.foodweb.series import Labels
from fwsim.models.foodweb.surveys.observations import diet_biases
from fwsim.models.foodweb.web import DURATION, removed_column
from fwsim.models.predictions import Prediction
from fwsim.models.time_series.fitted import Drawn, at_times, step_word
from fwsim.models.time_series.limits import with_limits
from fwsim.numerics import Array
from fwsim.numerics.profile import Z_95
from fwsim.statespace.draws import Draws
from fwsim.statespace.evaluation import evaluate

_POINTS = 60  # on a curve


def _labels(fitted: Fitted) -> Labels:
    assert fitted.series.labels is not None
    return fitted.series.labels


def _kill_rate_of(labels: Labels, place: int) -> str:
    return f"{labels.species[place]} killed per predator per {step_word(labels.timeline)}"


def bands(fitted: Fitted) -> Iterator[Drawn]:
    labels, estimate, draws = _labels(fitted), fitted.optimum.as_one_draw, fitted.draws_for_intervals
    drawn = fitted.in_draws(draws, fitted.as_counted) if draws else [None] * len(labels.species)
    for name, own, others in zip(labels.species, fitted.in_draws(estimate, fitted.as_counted), drawn, strict=True):
        yield Drawn("state", name, at_times(labels.timeline), own[0], others)
    yield from _responses(fitted)
    yield from _effects(fitted)


def _over_grid(fitted: Fitted, text: str, grid: Mapping[str, ArrayLike]) -> tuple[Array, Array | None]:
    """The estimate [point] and the draws [draw, point], in one step with no removal and no other covariate's effect."""
    plain: dict[str, ArrayLike] = {each.column: 0.0 for each in fitted.web.effects} | {DURATION: 1.0}
    plain |= {removed_column(name): 0.0 for name in fitted.web.removed}

    def values(draws: Draws) -> Array:
        known = {**plain, **grid, **{name: each[:, None] for name, each in draws.values.items()}}
        return np.broadcast_to(evaluate([fitted.web.parsed(text)], known)[0], (len(draws), _POINTS))

    draws = fitted.draws_for_intervals
    return values(fitted.optimum.as_one_draw)[0], values(draws) if draws else None


def _responses(fitted: Fitted) -> Iterator[Drawn]:
    """Against each prey, with the other species at the medians of their counts."""
    labels, counts, states = _labels(fitted), counted(fitted.series), fitted.seen.species
    usual = [float(np.median(own[own > 0])) if (own > 0).any() else 1.0 for own in counts.T]
    for place, name in enumerate(labels.species[:-1]):
        density = np.linspace(1e-3, 1.05, _POINTS) * np.fmax(np.fmax.reduce(counts[:, place]), usual[place])
        grid: dict[str, Any] = dict(zip(states, usual, strict=True)) | {states[place]: density}
        text = fitted.web.kill_rate(place + 1) if fitted.web.has_kills else "0"
        yield Drawn("curve", _kill_rate_of(labels, place), {name: density}, *_over_grid(fitted, text, grid))


def _effects(fitted: Fitted) -> Iterator[Drawn]:
    """Each prey's r against each number that it varies with. Every response has an r, and means the same by it."""
    series, labels, terms = fitted.series, _labels(fitted), fitted.seen.fitting.terms
    for term in terms:
        if term.kind != "r" or term.degree > 1 or (centre := term.centre(series)) is None:
            continue
        cells = term.cells(series)[0]
        points = np.linspace(np.nanmin(cells), np.nanmax(cells), _POINTS)
        distance = np.log(points / centre[0]) if term.transform == "log" else points - centre[0]
        powers = [each for each in fitted.web.effects if each.term.bare == term and not each.term.partners]
        grid = {each.column: distance**each.term.power for each in powers}
        for parameter in term.parameters(series.prey):
            variable = f"growth factor of {labels.species[int(parameter[1:]) - 1]} when rare"
            x = term.column if term.transform == "log" else term.variable
            yield Drawn("curve", variable, {x: points}, *_over_grid(fitted, f"{parameter}_now", grid))


def comparisons(fitted: Fitted) -> Iterator[Prediction]:
    labels, name, counts = _labels(fitted), fitted.row["candidate"], counted(fitted.series)
    at, residuals = at_times(labels.timeline), fitted.count_residuals()
    median, lower, upper = (np.exp(fitted.expected_counts(z)).T for z in (0.0, -Z_95, Z_95))
    for place, species in enumerate(labels.species):
        yield Prediction("fitted", species, name, at, median[place], lower[place], upper[place], counts[:, place])
        yield Prediction("residual", species, name, at, residuals[:, place])
    if fitted.web.has_kills:
        yield from _kills(fitted, at)


def _kills(fitted: Fitted, at: Mapping[str, ArrayLike]) -> Iterator[Prediction]:
    """At the estimated abundances. A diet is that of the step that ends at its row."""
    series, labels, name = fitted.series, _labels(fitted), fitted.row["candidate"]
    texts, draws = [fitted.web.kill_rate(i + 1) for i in range(series.prey)], fitted.draws_for_intervals
    estimate = fitted.optimum.as_one_draw
    is_known = fitted.seen.steps.has_covariates[0]
    rates = np.where(is_known, fitted.in_draws(estimate, texts), np.nan)
    drawn = np.where(is_known, fitted.in_draws(draws, texts), np.nan) if draws else [None] * series.prey
    measured, densities = measured_kills(series), fitted.in_draws(estimate, fitted.as_counted)
    residuals = fitted.predictions.residuals
    for place in range(series.prey):
        variable, where = _kill_rate_of(labels, place), {labels.species[place]: densities[place][0], **at}
        observed = np.nan if measured is None else measured[:, place]
        yield Prediction("fitted", variable, name, where, *with_limits(rates[place, 0], drawn[place]), observed)
        for key in residuals.keys() & {f"kills{place + 1}", f"rate{place + 1}"}:
            yield Prediction("residual", variable, name, at, residuals[key][0])
    if not fitted.seen.uses.diet:
        return

    def shares(kills: Array, values: Mapping[str, Array]) -> Array:
        """From [prey, draw, row], as diets show them: with any error that they all share."""
        for place, bias in enumerate(diet_biases(series.prey), 1):
            if bias in values:
                kills = kills * np.where(np.arange(series.prey)[:, None] == place, values[bias], 1.0)[..., None]
        return np.roll(np.where(series.durations[0] > 0, kills / kills.sum(axis=0), np.nan), 1, axis=2)

    seen, expected = measured_diets(series), shares(rates, estimate.values)
    drawn = shares(np.asarray(drawn), draws.values) if draws else drawn
    for place in range(series.prey):
        variable = f"share of kills: {labels.species[place]}"
        yield Prediction("fitted", variable, name, at, *with_limits(expected[place, 0], drawn[place]), seen[:, place])
