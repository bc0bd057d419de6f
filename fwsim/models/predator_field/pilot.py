"""A study of stocks like a user's: with its estimated predation, and with none."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.models.predator_field.findings import Finding
from fwsim.models.predator_field.settings import MAX_TIMES, PredatorFieldOptions
from fwsim.numerics import Array

_MOST_MEMORY = 0.99


def pilot_study(findings: Sequence[Finding], options: PredatorFieldOptions) -> dict[str, Any]:
    fitted = [each for each in findings if each.best]
    if len(fitted) != 1:
        raise InputError(f"--save-config takes one prey with fitted production, and there are {len(fitted)}.")
    if options.form != "per_capita":
        raise InputError("--save-config simulates production per capita. Leave out --form.")
    [finding] = fitted
    production, best = finding.production, finding.best
    assert production is not None
    assert best is not None
    fit = finding.with_predation(best["candidate"])
    values = dict(fit.values)
    if not (values.get("density_dependence", 0) > 0 and (production.field > 0).all()):
        raise InputError(
            "--save-config needs a field above 0, and production that falls as biomass rises. This fit lacks one of "
            "them. Start from `fwsim init predator_field`."
        )
    if "productivity" in values:
        values |= dict.fromkeys(["productivity_low", "productivity_high"], values.pop("productivity"))

    logs, size = np.log(production.field), len(production.times)
    catch = production.surplus[:-1] - np.diff(production.biomass)
    assert fit.fitted is not None
    noise = production.response("per_capita") - fit.fitted
    return {
        "replicates": 1000,
        "grid": {
            "predation": [0.0, values.pop("predation")],
            "sample_size": sorted({min(times * size, MAX_TIMES - 1) for times in (1, 2, 3)}),
        },
        "simulate": values
        | {
            "harvest_rate": max(float(np.mean(catch / production.biomass[:-1])), 0.0),
            "predators": 1,
            "mean_field": float(production.field.mean()),
            "predator_sd": float(logs.std(ddof=1)),
            "predator_autocorrelation": _memory(logs),
            "noise_autocorrelation": max(_memory(noise), 0.0),
        },
        "fit": {"regimes": options.regimes},
    }


def _memory(series: Array) -> float:
    return float(np.clip(np.corrcoef(series[1:], series[:-1])[0, 1], -_MOST_MEMORY, _MOST_MEMORY))
