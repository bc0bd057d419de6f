"""Turns a fit into a study, for --save-config. Its truth is the posterior means, and draws give others."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.models.mixing.diets import Place, along
from fwsim.models.mixing.fitter import Fit
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.mixing.settings import ERROR_PARAMETERS, MAX_CELLS, MixingFitting, MixingOptions, SourceSettings
from fwsim.numerics import Array

_TRUTHS = 40
_LEAST_SHARE = 1e-3  # so that none is 0 or 1 when a config rounds it
_MOST_GROUP_SD, _MOST_IN_GROUP, _MOST_SAMPLES = 10, 300, 1000


def pilot_study(fit: Fit, options: MixingOptions) -> dict[str, Any]:
    """Return the blocks of a config whose scenario resembles this fit."""
    mixture = fit.mixture
    keys = _keys_of_factors(mixture)
    fit.health.require_converged()
    if options.as_mixsiar and not options.fits_covariance:
        raise InputError("--save-config: in a study, as_mixsiar is always correlated. Leave out --no-correlated.")
    [sources] = mixture.source_sets
    source, diets = _diets(fit)
    scatter = {
        f"{keys[name]}_sd": np.minimum(fit.draws.parameters[f"group_sd{i}"].ravel(), _MOST_GROUP_SD)
        for i, name in enumerate(mixture.random)
    }
    if fit.errors:
        scatter[ERROR_PARAMETERS[options.error]] = fit.draws.parameters["error"].mean(axis=-1).ravel()

    simulate: dict[str, Any] = {
        "tracers": mixture.tracers,
        "sources": {
            name: {key: getattr(sources, key)[i].tolist() for key in SourceSettings.model_fields}
            for i, name in enumerate(mixture.source_names)
        },
    }
    if source is not None:
        simulate["changing_source"] = mixture.source_names[source]
    simulate |= {key: values.mean(axis=0).tolist() for key, values in diets.items()}
    if options.error == "residual":
        simulate["variance_factor"] = 0
    simulate |= {key: float(np.median(values)) for key, values in scatter.items()}
    simulate["discrimination_error"] = options.discrimination_error
    simulate["source_samples"] = int(min(np.median(sources.samples), _MOST_SAMPLES))
    if correlations := _correlations(fit):
        simulate["correlation"] = float(np.mean(correlations))
    groups = 1
    for name, key in keys.items():
        simulate[f"{key}s"] = max(round(len(mixture.factors[name].levels) / groups), 2)
        groups *= simulate[f"{key}s"]

    most = _MOST_IN_GROUP
    if mixture.covariates:
        most = min(most, MAX_CELLS // groups)
    sizes = sorted({int(np.clip(len(mixture.values) / groups * factor, 2, most)) for factor in (0.5, 1, 2, 4)})
    fitting = options.model_dump(include=set(MixingFitting.model_fields), exclude_defaults=True)
    chosen = np.linspace(0, len(diets["shares"]) - 1, _TRUTHS).astype(int)
    truths = [{key: values[draw].tolist() for key, values in (diets | scatter).items()} for draw in chosen]
    return {"replicates": 200, "grid": {"sample_size": sizes}, "simulate": simulate, "fit": fitting, "truths": truths}


def _keys_of_factors(mixture: Mixture) -> dict[str, str]:
    """Say which of a study's level, group and subgroup each factor becomes, from the coarsest."""
    random = sorted(mixture.random, key=lambda name: len(mixture.random[name].levels))
    factors = [mixture.factors[name] for name in (*mixture.fixed, *random)]
    is_nested = all(inner.is_nested_in(outer) for outer, inner in itertools.pairwise(factors))
    too_many = max(len(mixture.source_sets), len(mixture.fixed), len(mixture.covariates), len(random) - 1) > 1
    if too_many or not is_nested or not mixture.source_sets[0].present.all():
        raise InputError(
            "--save-config cannot describe this fit as a study. A study has one whole set of sources, and at most one "
            "--fixed, one --continuous and two --random effects. Each factor must be nested in the one before. Fit a "
            "part of the data that has this form."
        )
    return dict.fromkeys(mixture.fixed, "level") | dict(zip(random, ["group", "subgroup"], strict=False))


def _diets(fit: Fit) -> tuple[int | None, dict[str, Array]]:
    """Return the source that changes most, and draws of the first level's diet and of the changes in that source."""
    mixture = fit.mixture
    draws = replace(fit.draws, combined={})
    first = fit.main_diets[0].place

    def diet(place: Place) -> Array:
        shares = np.column_stack([values.ravel() for values in draws.shares(place).values()]) + _LEAST_SHARE
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    changes = {}
    for name, values in mixture.covariates.items():
        low, high = (diet(along(mixture, first.levels, name, value)) for value in (values.min(), values.max()))
        changes["gradient"] = high - low
    if mixture.fixed:
        others = (diet(other.place) - diet(first) for other in fit.main_diets[1:])
        changes["shift"] = max(others, key=lambda change: np.abs(change.mean(axis=0)).max())
    if not changes:
        return None, {"shares": diet(first)}
    source = int(np.abs(np.mean(list(changes.values()), axis=1)).max(axis=0).argmax())
    return source, {"shares": diet(first)} | {name: change[:, source] for name, change in changes.items()}


def _correlations(fit: Fit) -> list[float]:
    """Return the correlations among the residuals, or else those among the sources' samples."""
    matrices = fit.mixture.source_sets[0].correlation
    if fit.correlations or matrices is None:
        return [marginal.median for marginal in fit.correlations.values()]
    pairs = matrices[:, *np.triu_indices(len(fit.mixture.tracers), 1)]
    return list(pairs[np.isfinite(pairs)])
