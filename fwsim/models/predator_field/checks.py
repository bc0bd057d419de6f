"""Tests a model of production against stocks simulated from it, under the user's field and removals."""

import numpy as np

from fwsim.models.base import Row
from fwsim.models.checks import SIMULATIONS, Checked, Discrepancy, calibrated, seed_from
from fwsim.models.predator_field.fitter import Production, has_predation, has_regimes
from fwsim.models.predator_field.likelihood import likeliest_regimes
from fwsim.models.series_checks import Column, Context, discrepancies
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator

_SIMULATIONS_WITH_REGIMES = 99  # fewer than usual, since each takes a search
_FURTHEST = 3  # a simulated stock is held within this factor of the range of the user's biomass
_OTHER_FORM = {"per_capita": "total", "total": "per_capita"}


def check_fit(production: Production, best: Row, form: str) -> Checked:
    """Compare the residuals of the best fit with those of the same model, refitted to each simulated stock."""
    with_regimes = has_regimes(best["candidate"])
    count = _SIMULATIONS_WITH_REGIMES if with_regimes else SIMULATIONS
    simulated_biomass, simulated_response = _simulate(production, best, form, count)
    # The user's own stock is the first of each array.
    biomass = np.vstack([production.biomass, simulated_biomass])
    response = np.vstack([production.response(form), simulated_response])
    predictors = np.dstack([biomass, np.broadcast_to(production.field, biomass.shape)])
    if not has_predation(best["candidate"]):
        predictors = predictors[..., :1]
    refits = [_refit(y, x, with_regimes) for y, x in zip(response, predictors, strict=True)]
    residuals = np.array([stock_residuals for stock_residuals, _ in refits])
    regressors = np.array([stock_regressors for _, stock_regressors in refits])

    remedies = {"outlier": "checking the biomass and catch then", "alternation": "--smooth-biomass"}
    remedies |= dict.fromkeys(("shape", "uneven_scatter"), f"--form {_OTHER_FORM[form]}")
    logs = np.log(np.maximum(biomass / biomass.max(), 1e-9))
    column = Column("production", residuals, regressors, logs[..., None], level=logs, remedies=remedies)
    size = len(production.times)
    results = list(discrepancies(column, Context(np.arange(float(size)), np.ones(size, bool), production.times)))
    field = _standardised(production.field)
    bend = column.left.deviance(np.column_stack([field, field**2]))
    results.append(Discrepancy("field", bend, "production follows the field in a way that the model lacks"))
    return calibrated(results)


def _simulate(production: Production, row: Row, form: str, count: int) -> tuple[Array, Array]:
    """Simulate biomass and the response, each as [stock, time].

    Production feeds back into biomass, as it does in the data, where that biases a regression.
    """
    observed = production.biomass
    generator = replicate_generator(
        seed_from(observed / observed[0]), "predator field/checks", 1
    )  # the same in any unit
    shape = count, len(observed)
    before_crowding = _productivity(row, generator.random(shape)) + row["sigma"] * generator.normal(size=shape)
    before_crowding -= (row["predation"] or 0) * (production.field - production.field.mean())
    removed = observed[:-1] + production.surplus[:-1] - observed[1:]
    removal_rates = np.divide(removed, observed[:-1], out=np.zeros(len(removed)), where=observed[:-1] > 0)
    biomass, response = np.full(shape, observed[0]), np.empty(shape)
    for t in range(len(observed)):
        response[:, t] = before_crowding[:, t] - row["density_dependence"] * biomass[:, t]
        if t < len(removed):
            surplus = response[:, t]
            if form == "per_capita":
                surplus = surplus * biomass[:, t]
            next_biomass = biomass[:, t] * (1 - removal_rates[t]) + surplus
            biomass[:, t + 1] = np.clip(next_biomass, observed.min() / _FURTHEST, observed.max() * _FURTHEST)
    return biomass, response


def _productivity(row: Row, uniforms: Array) -> Array:
    """Return each stock's productivity through time, drawing any regimes from these uniform numbers."""
    if row["productivity"] is not None:
        return np.full(uniforms.shape, row["productivity"])
    rises, stays = 1 - row["stay_low"], row["stay_high"]
    is_high = np.empty(uniforms.shape, bool)
    chance = rises / (rises + 1 - stays)  # of the high regime, in the long run
    for t in range(uniforms.shape[1]):
        is_high[:, t] = uniforms[:, t] < chance
        chance = np.where(is_high[:, t], stays, rises)
    return np.asarray(np.where(is_high, row["productivity_high"], row["productivity_low"]))


def _refit(response: Array, columns: Array, with_regimes: bool) -> tuple[Array, Array]:
    """Return the residuals, and the columns that they were regressed on. The chance of a regime is one of those."""
    y, x = _standardised(response), _standardised(columns)
    if with_regimes:
        x = np.column_stack([x, _standardised(likeliest_regimes(y, x)[0])])
    return y - x @ np.linalg.lstsq(x, y)[0], x


def _standardised(values: Array) -> Array:
    sd = values.std(axis=0)
    return np.asarray((values - values.mean(axis=0)) / np.where(sd > 0, sd, 1))
