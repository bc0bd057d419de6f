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
    return "surplus production / biomass" if form == "per_capita" else "surplus production"


def predictions(finding: Finding, form: str) -> Iterator[Prediction]:
    prey = {"prey": finding.prey} if finding.prey else {}
    if (production := finding.production) and (test := finding.test):
        yield from _effect(production, finding.fit_of(test["candidate"]), form, prey)
    yield Prediction("state", FIELD, "", {"time": finding.field.signals.times, **prey}, finding.field.total)
    if production:
        for row in sorted((row for row in finding.rows if row["delta"] is not None), key=lambda row: row["delta"]):
            yield from _through_time(production, finding.fit_of(row["candidate"]), form, prey)
    if production and finding.best:
        best = finding.fit_of(finding.best["candidate"])
        if best.high_probability is not None:
            yield Prediction(
                "state", HIGH_REGIME, best.candidate, {"time": production.times, **prey}, best.high_probability
            )


def _effect(production: Production, fit: Fit, form: str, prey: dict[str, Any]) -> Iterator[Prediction]:
    """The change in production from that at the mean field. So the interval of `predation` gives the whole band."""
    assert fit.fitted is not None
    field, loss, name = production.field, fit.values["predation"], f"change in {response_name(form)}"
    grid = np.linspace(field.min(), field.max(), _POINTS)
    shortfall = field.mean() - grid
    with np.errstate(invalid="ignore"):
        lower, upper = np.sort(np.outer(fit.limits, shortfall), axis=0)
    yield Prediction("curve", name, fit.candidate, {FIELD: grid, **prey}, loss * shortfall, lower, upper)
    effect = loss * (field.mean() - field)
    partial_residuals = effect + production.response(form) - fit.fitted
    yield Prediction("fitted", name, fit.candidate, {FIELD: field, **prey}, effect, observed=partial_residuals)


def _through_time(production: Production, fit: Fit, form: str, prey: dict[str, Any]) -> Iterator[Prediction]:
    """With no limits, since those of the regression would take the noise as independent."""
    assert fit.fitted is not None
    at, name, observed = {"time": production.times, **prey}, response_name(form), production.response(form)
    yield Prediction("fitted", name, fit.candidate, at, fit.fitted, observed=observed)
    yield Prediction("residual", name, fit.candidate, at, (observed - fit.fitted) / fit.values["sigma"])
