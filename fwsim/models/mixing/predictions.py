"""What a fit predicts: each diet, the diet along each covariate, and the consumers' tracers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.models.mixing.diets import Levels, along, at_means, main_levels, observed_values
from fwsim.models.mixing.fitter import Fit, Sampled
from fwsim.models.mixing.meanings import SHARE
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.mixing.predictive import fitted_tracers
from fwsim.models.predictions import Prediction
from fwsim.numerics import Array
from fwsim.numerics.profile import Z_95

_POINTS_ON_CURVE = 60


class Curve(NamedTuple):
    """One source's share along a covariate."""

    values: Array
    median: Array
    lower: Array
    upper: Array


def curves(fit: Fit, levels: Levels, covariate: str) -> dict[str, Curve]:
    """Return each source's share along a covariate, over the range that the consumers of these levels have."""
    observed = observed_values(fit.mixture, levels, covariate)
    values = np.unique(np.linspace(observed.min(), observed.max(), _POINTS_ON_CURVE))
    limits: dict[str, list[Array]] = {}
    for value in values:
        for source, draws in fit.draws.shares(along(fit.mixture, levels, covariate, value)).items():
            limits.setdefault(source, []).append(np.quantile(draws, [0.5, 0.025, 0.975]))
    return {source: Curve(values, *np.transpose(quantiles)) for source, quantiles in limits.items()}


def predictions_of(fit: Fit, sampled: Sampled, candidate: str) -> Iterator[Prediction]:
    """Yield the rows of --predictions for one fit."""
    mixture = fit.mixture
    source = _free_name("source", mixture)
    for diet in fit.main_diets:
        at = {source: list(diet.shares), **_labels(mixture, diet.place.levels)}
        yield Prediction(
            "state", SHARE, candidate, at, *np.transpose([share.interval for share in diet.shares.values()])
        )
    for covariate in mixture.covariates:
        for levels in main_levels(mixture):
            for name, (values, *interval) in curves(fit, levels, covariate).items():
                at = {covariate: values, source: name, **_labels(mixture, levels)}
                yield Prediction("curve", SHARE, candidate, at, *interval)
    yield from _consumers_predictions(sampled, candidate)


def _consumers_predictions(sampled: Sampled, candidate: str) -> Iterator[Prediction]:
    mixture, fitted = sampled.mixture, fitted_tracers(sampled)
    places: dict[str, NDArray[Any]] = dict(mixture.covariates)
    places[_free_name("consumer", mixture)] = np.arange(len(mixture.values)) + 1
    places |= {name: np.array(factor.levels)[factor.codes] for name, factor in mixture.factors.items()}
    for j, tracer in enumerate(mixture.tracers):
        rows = np.isfinite(mixture.values[:, j])
        at = {name: values[rows] for name, values in places.items()}
        seen, mean, error, sd = (array[rows, j] for array in (mixture.values, *fitted))
        yield Prediction("fitted", tracer, candidate, at, mean, mean - Z_95 * error, mean + Z_95 * error, seen)
        yield Prediction("residual", tracer, candidate, at, (seen - mean) / sd)


def _labels(mixture: Mixture, levels: Levels) -> dict[str, ArrayLike]:
    labels = at_means(mixture, levels).labels(mixture)
    return {name: str(label) for name, label in zip(mixture.fixed, labels, strict=False)}


def _free_name(name: str, mixture: Mixture) -> str:
    """Return a heading that does not clash with the column of an effect."""
    if name in mixture.effects:
        return f"{name}_"
    return name
