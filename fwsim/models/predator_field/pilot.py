"""Writes a study of stocks like a user's, with the truths that its fits support."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.models.base import Model, Row
from fwsim.models.pilots import bootstrapped, open_candidates, weighted
from fwsim.models.predator_field.findings import Finding
from fwsim.models.predator_field.fitter import CANDIDATES, REGIME_LEVELS, has_regimes
from fwsim.models.predator_field.settings import MAX_TIMES, PredatorFieldFitting, PredatorFieldOptions
from fwsim.numerics import Array

_MOST_AUTOCORRELATION = 0.99
_MULTIPLES = (1, 1.25, 1.5, 2, 2.5, 3, 4)  # of the pilot's length


def pilot_study(
    model: Model[Any, Any, Any], findings: Sequence[Finding], options: PredatorFieldOptions
) -> dict[str, Any]:
    """Return the blocks of the config that --save-config writes."""
    fitted = [finding for finding in findings if finding.best]
    if len(fitted) != 1:
        raise InputError(f"--save-config takes one prey with fitted production, and there are {len(fitted)}.")
    if options.form != "per_capita":
        raise InputError("--save-config simulates production per capita. Leave out --form.")
    [finding] = fitted
    production, best = finding.production, finding.best
    assert production is not None
    assert best is not None
    fit = finding.with_predation(best["candidate"])
    values = _as_settings({"candidate": fit.candidate, **fit.values})
    if not (values.get("density_dependence", 0) > 0 and (production.field > 0).all()):
        raise InputError(
            "--save-config needs a field above 0, and production that falls as biomass rises. This fit lacks one of "
            "them. Start from `fwsim init predator_field`."
        )

    logs, size = np.log(production.field), len(production.times)
    catch = production.surplus[:-1] - np.diff(production.biomass)
    assert fit.fitted is not None
    noise = production.response("per_capita") - fit.fitted
    simulate = values | {
        "harvest_rate": max(float(np.mean(catch / production.biomass[:-1])), 0.0),
        "predators": 1,
        "mean_field": float(production.field.mean()),
        "predator_sd": float(logs.std(ddof=1)),
        "predator_autocorrelation": _autocorrelation(logs),
        "noise_autocorrelation": max(_autocorrelation(noise), 0.0),
    }
    truths: list[dict[str, Any]] = []
    for row, count in open_candidates(finding.rows):
        fitting = PredatorFieldFitting(regimes=has_regimes(row["candidate"]))
        truths += weighted(
            bootstrapped(model, simulate | {"sample_size": size}, fitting, row, _as_settings, count), row["weight"]
        )
    sizes = sorted({min(round(factor * size), MAX_TIMES - 1) for factor in _MULTIPLES})
    return {
        "replicates": 1000,
        "grid": {"sample_size": sizes},
        "simulate": simulate,
        "fit": {"regimes": options.regimes},
        "truths": truths,
    }


def _as_settings(row: Row) -> dict[str, Any]:
    values = {"predation": 0.0} | {name: row[name] for name in CANDIDATES[row["candidate"]]}
    if "productivity" in values:
        values |= dict.fromkeys(REGIME_LEVELS, values.pop("productivity"))
    return values


def _autocorrelation(series: Array) -> float:
    return float(np.clip(np.corrcoef(series[1:], series[:-1])[0, 1], -_MOST_AUTOCORRELATION, _MOST_AUTOCORRELATION))
