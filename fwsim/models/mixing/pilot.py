"""A study whose truth is a fit's posterior means."""

from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.models.mixing.fitter import Fit
from fwsim.models.mixing.settings import ERROR_PARAMETERS, MixingFitting, MixingOptions, SourceSettings


def pilot_study(fit: Fit, options: MixingOptions) -> dict[str, Any]:
    if len(fit.mixture.factors) > 1 or len(fit.mixture.source_sets) > 1:
        raise InputError("--save-config takes one set of sources, and at most one --random. Fit such a part.")
    fit.health.require_converged()
    mixture, [sources] = fit.mixture, fit.mixture.source_sets
    simulate: dict[str, Any] = {
        "tracers": mixture.tracers,
        "sources": {
            name: {key: getattr(sources, key)[i].tolist() for key in SourceSettings.model_fields}
            for i, name in enumerate(mixture.source_names)
        },
        "shares": [float(np.clip(share.mean, 1e-5, 1 - 1e-5)) for share in fit.diets[0].shares],
        "discrimination_error": options.discrimination_error,
    }
    is_sampled = np.isfinite(sources.samples).all()
    simulate["source_samples"] = int(min(np.median(sources.samples), 1000)) if is_sampled else 1000
    if options.error == "residual":
        simulate["variance_factor"] = 0
    if fit.errors:
        simulate[ERROR_PARAMETERS[options.error]] = float(np.mean([each.median for each in fit.errors.values()]))
    for name, factor in mixture.factors.items():
        simulate |= {"groups": len(factor.levels), "group_sd": min(fit.group_sds[name].median, 10)}
    in_a_group = len(mixture.values) // simulate.get("groups", 1)
    sizes = sorted({int(np.clip(in_a_group * factor, 2, 300)) for factor in (1, 2, 4)})
    fitting = options.model_dump(include=set(MixingFitting.model_fields), exclude_defaults=True)
    return {"replicates": 200, "grid": {"sample_size": sizes}, "simulate": simulate, "fit": fitting}
