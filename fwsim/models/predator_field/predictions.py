"""The field, the prey's production and the field's effect on it, for --predictions and the figure of a report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fwsim.models.predator_field.findings import Finding
from fwsim.models.predator_field.fitter import Fit, Production
from fwsim.models.predictions import Prediction

FIELD, HIGH_REGIME = "predator field", "chance of the high regime"
_POINTS = 50


def response_name(form: str) -> str:
    return {"per_capita": "surplus production / biomass", "total": "surplus production"}[form]


def predictions(finding: Finding, form: str) -> Iterator[Prediction]:
    production = finding.production
    prey: dict[str, Any] = {}
    if finding.prey:
        prey["prey"] = finding.prey
    if production and (test := finding.test):
        yield from _effect(production, finding.fit_of(test["candidate"]), form, prey)
    yield Prediction("state", FIELD, "", {"time": finding.field.signals.times, **prey}, finding.field.total)
    if production is None:
        return
    fits = [finding.fit_of(row["candidate"]) for row in finding.best_first]
    for fit in fits:
        yield from _through_time(production, fit, form, prey)
    if fits and fits[0].high_probability is not None:
        at = {"time": production.times, **prey}
        yield Prediction("state", HIGH_REGIME, fits[0].candidate, at, fits[0].high_probability)


def _effect(production: Production, fit: Fit, form: str, prey: dict[str, Any]) -> Iterator[Prediction]:
    """Yield the change in production from its value at the mean field. The interval of `predation` gives its band."""
    assert fit.fitted is not None
    field, loss = production.field, fit.values["predation"]
    name = f"change in {response_name(form)}"
    grid = np.linspace(field.min(), field.max(), _POINTS)
    shortfall = field.mean() - grid
    with np.errstate(invalid="ignore"):
        lower, upper = np.sort(np.outer(fit.limits, shortfall), axis=0)
    yield Prediction("curve", name, fit.candidate, {FIELD: grid, **prey}, loss * shortfall, lower, upper)
    effect = loss * (field.mean() - field)
    partial_residuals = effect + production.response(form) - fit.fitted
    yield Prediction("fitted", name, fit.candidate, {FIELD: field, **prey}, effect, observed=partial_residuals)


def _through_time(production: Production, fit: Fit, form: str, prey: dict[str, Any]) -> Iterator[Prediction]:
    """Yield fitted values and residuals. They have no limits, since a regression's would assume independent noise."""
    assert fit.fitted is not None
    at = {"time": production.times, **prey}
    name, observed = response_name(form), production.response(form)
    yield Prediction("fitted", name, fit.candidate, at, fit.fitted, observed=observed)
    yield Prediction("residual", name, fit.candidate, at, (observed - fit.fitted) / fit.values["sigma"])
