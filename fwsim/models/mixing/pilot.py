"""A study whose truth is a fit's posterior means."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.models.mixing.diets import Place, along
from fwsim.models.mixing.fitter import Fit
from fwsim.models.mixing.settings import ERROR_PARAMETERS, MAX_CELLS, MixingFitting, MixingOptions, SourceSettings
from fwsim.numerics import Array

_LEAST_SHARE = 1e-5


def pilot_study(fit: Fit, options: MixingOptions) -> dict[str, Any]:
    mixture = fit.mixture
    factors = sorted(mixture.factors.items(), key=lambda item: (item[0] in mixture.random, len(item[1].levels)))
    is_nested = all(inner.is_nested_in(outer) for (_, outer), (_, inner) in itertools.pairwise(factors))
    too_many = max(len(mixture.source_sets), len(mixture.fixed), len(mixture.covariates), len(mixture.random) - 1) > 1
    if too_many or not is_nested or not mixture.source_sets[0].present.all():
        raise InputError(
            "--save-config takes one whole set of sources, and at most one --fixed, one --continuous and two --random, "
            "with each factor nested in the one before. Fit such a part."
        )
    fit.health.require_converged()
    [sources] = mixture.source_sets
    simulate: dict[str, Any] = {
        "tracers": mixture.tracers,
        "sources": {
            name: {key: getattr(sources, key)[i].tolist() for key in SourceSettings.model_fields}
            for i, name in enumerate(mixture.source_names)
        },
        **_diets(fit),
        "discrimination_error": options.discrimination_error,
    }
    is_sampled = np.isfinite(sources.samples).all()
    simulate["source_samples"] = int(min(np.median(sources.samples), 1000)) if is_sampled else 1000
    if options.error == "residual":
        simulate["variance_factor"] = 0
    if fit.errors:
        simulate[ERROR_PARAMETERS[options.error]] = float(np.mean([each.median for each in fit.errors.values()]))
    if correlations := _correlations(fit):
        simulate["correlation"] = float(np.mean(correlations))
    groups, keys = 1, iter(["group", "subgroup"])
    for name, factor in factors:
        key = next(keys) if name in mixture.random else "level"
        simulate[f"{key}s"] = max(round(len(factor.levels) / groups), 2)
        groups *= simulate[f"{key}s"]
        if name in mixture.random:
            simulate[f"{key}_sd"] = min(fit.group_sds[name].median, 10)
    most = min(300, MAX_CELLS // groups) if mixture.covariates else 300
    sizes = sorted({int(np.clip(len(mixture.values) // groups * factor, 2, most)) for factor in (1, 2, 4)})
    fitting = options.model_dump(include=set(MixingFitting.model_fields), exclude_defaults=True)
    return {"replicates": 200, "grid": {"sample_size": sizes}, "simulate": simulate, "fit": fitting}


def _diets(fit: Fit) -> dict[str, Any]:
    """The first level's diet, and the changes in the one source that changes most."""
    mixture, draws, first = fit.mixture, replace(fit.draws, combined={}), fit.main_diets[0].place

    def diet(place: Place) -> Array:
        return np.array([each.mean() for each in draws.shares(place).values()]).clip(_LEAST_SHARE, 1 - _LEAST_SHARE)

    changes = {}
    for name, values in mixture.covariates.items():
        low, high = (diet(along(mixture, first.levels, name, value)) for value in (values.min(), values.max()))
        changes["gradient"] = high - low
    if mixture.fixed:
        others = (diet(each.place) - diet(first) for each in fit.main_diets[1:])
        changes["shift"] = max(others, key=lambda change: np.abs(change).max())
    if not changes:
        return {"shares": diet(first).tolist()}
    source = int(np.abs(list(changes.values())).max(axis=0).argmax())
    told = {"shares": diet(first).tolist(), "changing_source": mixture.source_names[source]}
    return told | {name: float(change[source]) for name, change in changes.items()}


def _correlations(fit: Fit) -> list[float]:
    """The residuals', or else those of the sources' samples."""
    if fit.correlations or (matrices := fit.mixture.source_sets[0].correlation) is None:
        return [each.median for each in fit.correlations.values()]
    pairs = matrices[:, *np.triu_indices(len(fit.mixture.tracers), 1)]
    return list(pairs[np.isfinite(pairs)])
