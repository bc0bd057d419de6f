"""A study whose truth is a fit's posterior means, and whose other possible truths are draws from it."""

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
    mixture, keys = fit.mixture, _keys_of_factors(fit.mixture)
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
        **({} if source is None else {"changing_source": mixture.source_names[source]}),
        **{key: values.mean(axis=0).tolist() for key, values in diets.items()},
        **({"variance_factor": 0} if options.error == "residual" else {}),
        **{key: float(np.median(values)) for key, values in scatter.items()},
        "discrimination_error": options.discrimination_error,
        "source_samples": int(min(np.median(sources.samples), _MOST_SAMPLES)),
    }
    if correlations := _correlations(fit):
        simulate["correlation"] = float(np.mean(correlations))
    groups = 1
    for name, key in keys.items():
        simulate[f"{key}s"] = max(round(len(mixture.factors[name].levels) / groups), 2)
        groups *= simulate[f"{key}s"]

    most = min(_MOST_IN_GROUP, MAX_CELLS // groups) if mixture.covariates else _MOST_IN_GROUP
    sizes = sorted({int(np.clip(len(mixture.values) / groups * factor, 2, most)) for factor in (0.5, 1, 2, 4)})
    fitting = options.model_dump(include=set(MixingFitting.model_fields), exclude_defaults=True)
    chosen = np.linspace(0, len(diets["shares"]) - 1, _TRUTHS).astype(int)
    truths = [{key: values[draw].tolist() for key, values in (diets | scatter).items()} for draw in chosen]
    return {"replicates": 200, "grid": {"sample_size": sizes}, "simulate": simulate, "fit": fitting, "truths": truths}


def _keys_of_factors(mixture: Mixture) -> dict[str, str]:
    """Whether each is a study's level, group or subgroup, from the coarsest."""
    random = sorted(mixture.random, key=lambda name: len(mixture.random[name].levels))
    factors = [mixture.factors[name] for name in (*mixture.fixed, *random)]
    is_nested = all(inner.is_nested_in(outer) for outer, inner in itertools.pairwise(factors))
    too_many = max(len(mixture.source_sets), len(mixture.fixed), len(mixture.covariates), len(random) - 1) > 1
    if too_many or not is_nested or not mixture.source_sets[0].present.all():
        raise InputError(
            "--save-config takes one whole set of sources, and at most one --fixed, one --continuous and two --random, "
            "with each factor nested in the one before. Fit such a part."
        )
    return dict.fromkeys(mixture.fixed, "level") | dict(zip(random, ["group", "subgroup"], strict=False))


def _diets(fit: Fit) -> tuple[int | None, dict[str, Array]]:
    """The source that changes most. Then, for each draw, the first level's diet and the changes in that source."""
    mixture, draws, first = fit.mixture, replace(fit.draws, combined={}), fit.main_diets[0].place

    def diet(place: Place) -> Array:
        shares = np.column_stack([each.ravel() for each in draws.shares(place).values()]) + _LEAST_SHARE
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    changes = {}
    for name, values in mixture.covariates.items():
        low, high = (diet(along(mixture, first.levels, name, value)) for value in (values.min(), values.max()))
        changes["gradient"] = high - low
    if mixture.fixed:
        others = (diet(each.place) - diet(first) for each in fit.main_diets[1:])
        changes["shift"] = max(others, key=lambda change: np.abs(change.mean(axis=0)).max())
    if not changes:
        return None, {"shares": diet(first)}
    source = int(np.abs(np.mean(list(changes.values()), axis=1)).max(axis=0).argmax())
    return source, {"shares": diet(first)} | {name: change[:, source] for name, change in changes.items()}


def _correlations(fit: Fit) -> list[float]:
    """The residuals', or else those of the sources' samples."""
    if fit.correlations or (matrices := fit.mixture.source_sets[0].correlation) is None:
        return [each.median for each in fit.correlations.values()]
    pairs = matrices[:, *np.triu_indices(len(fit.mixture.tracers), 1)]
    return list(pairs[np.isfinite(pairs)])
