"""Tests a model of production against stocks simulated from it, under the user's field and removals."""

import numpy as np

from fwsim.models.base import Row
from fwsim.models.checks import SIMULATIONS, Checked, Discrepancy, calibrated, seed_from
from fwsim.models.predator_field.fitter import Production
from fwsim.models.predator_field.likelihood import likeliest_regimes
from fwsim.models.series_checks import Column, Context, discrepancies
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator

_WITH_REGIMES = 99  # simulations, since each takes a search
_FURTHEST = 3  # times beyond the range of the user's biomass, where a simulated stock is held


def check_fit(production: Production, best: Row, form: str) -> Checked:
    has_regimes, has_field = best["candidate"].startswith("regimes"), best["predation"] is not None
    biomass, response = _simulate(production, best, form, _WITH_REGIMES if has_regimes else SIMULATIONS)
    biomass, response = np.vstack([production.biomass, biomass]), np.vstack([production.response(form), response])
    slopes = np.dstack([biomass, np.broadcast_to(production.field, biomass.shape)])[..., : 1 + has_field]
    fits = [_refit(y, x, has_regimes) for y, x in zip(response, slopes, strict=True)]
    residuals, tried = (np.array(each) for each in zip(*fits, strict=True))

    other_form = f"--form {'total' if form == 'per_capita' else 'per_capita'}"
    remedies = {"outlier": "checking the biomass and catch then", "alternation": "--smooth-biomass"}
    remedies |= dict.fromkeys(("shape", "uneven_scatter"), other_form)
    logs = np.log(np.maximum(biomass / biomass.max(), 1e-9))
    column = Column("production", residuals, tried, logs[..., None], level=logs, remedies=remedies)
    size = len(production.times)
    found = list(discrepancies(column, Context(np.arange(float(size)), np.ones(size, bool), production.times)))
    field = _standardised(production.field)
    bend = column.left.deviance(np.column_stack([field, field**2]))
    return calibrated(
        [*found, Discrepancy("field", bend, "production follows the field in a way that the model lacks")]
    )


def _simulate(production: Production, row: Row, form: str, count: int) -> tuple[Array, Array]:
    """Biomass and the response, each [stock, time]. Production feeds back into biomass, which biases a regression."""
    seen = production.biomass
    generator = replicate_generator(seed_from(seen / seen[0]), "predator field/checks", 1)  # the same in any unit
    shape = count, len(seen)
    drive = _productivity(row, generator.random(shape)) + row["sigma"] * generator.normal(size=shape)
    drive -= (row["predation"] or 0) * (production.field - production.field.mean())
    removed = seen[:-1] + production.surplus[:-1] - seen[1:]
    removal_rates = np.divide(removed, seen[:-1], out=np.zeros(len(removed)), where=seen[:-1] > 0)
    biomass, response = np.full(shape, seen[0]), np.empty(shape)
    for t in range(len(seen)):
        response[:, t] = drive[:, t] - row["density_dependence"] * biomass[:, t]
        if t < len(removed):
            surplus = response[:, t] * (biomass[:, t] if form == "per_capita" else 1)
            ahead = biomass[:, t] * (1 - removal_rates[t]) + surplus
            biomass[:, t + 1] = np.clip(ahead, seen.min() / _FURTHEST, seen.max() * _FURTHEST)
    return biomass, response


def _productivity(row: Row, uniforms: Array) -> Array:
    if row["productivity"] is not None:
        return np.full(uniforms.shape, row["productivity"])
    rises, stays = 1 - row["stay_low"], row["stay_high"]
    is_high, chance = np.empty(uniforms.shape, bool), rises / (rises + 1 - stays)
    for t in range(uniforms.shape[1]):
        is_high[:, t] = uniforms[:, t] < chance
        chance = np.where(is_high[:, t], stays, rises)
    return np.asarray(np.where(is_high, row["productivity_high"], row["productivity_low"]))


def _refit(response: Array, columns: Array, has_regimes: bool) -> tuple[Array, Array]:
    """The residuals, and the columns that they were regressed on. The chance of a regime is one more."""
    y, x = _standardised(response), _standardised(columns)
    if has_regimes:
        x = np.column_stack([x, _standardised(likeliest_regimes(y, x)[0])])
    return y - x @ np.linalg.lstsq(x, y)[0], x


def _standardised(values: Array) -> Array:
    sd = values.std(axis=0)
    return np.asarray((values - values.mean(axis=0)) / np.where(sd > 0, sd, 1))
