"""A study that carries on from a user's series, observed as it was, with the truths that it supports."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.models.base import Row
from fwsim.models.foodweb.fitted import best_fits, fitted_states
from fwsim.models.foodweb.responses import RESPONSES, for_each_species
from fwsim.models.foodweb.routing import is_survey
from fwsim.models.foodweb.scenario_checks import check_scenario
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, MAX_ROWS, FoodWebFitting, FoodWebSettings
from fwsim.models.foodweb.support import supported
from fwsim.models.pilots import open_candidates, weighted
from fwsim.models.settings import SettingError

_SIZES = (10, 12, 15, 18, 20, 25, 30, 35, 40, 50, 60, 70, 80, 100, 120, 150, 200, 250, 300, 400)
_REDRAW_LIMIT = 200
# A design is for the system, and not for the state that the pilot happened to end in. From a crash or a peak, the first
# years tell far more or far less than usual.
_SETTLING = {"burn_in": 30}
_SURVEY_REPLICATES = 2000  # a survey takes a hundred times as long to fit as exact counts


def study_blocks(series: Series, rows: Sequence[Row], fitting: FoodWebFitting) -> dict[str, Any]:
    """The fits that used the most data are preferred, as they know most."""
    best = best_fits(rows)[-1]
    simulate = _dynamics(best, series.prey) | _start(series, best, fitting) | _observation(series, best, fitting)
    fit = _fit_block(best, fitting)
    sizes = [size for size in _sizes_to_try(series) if _can_fit(simulate | {"sample_size": size}, fit)]
    truths: list[dict[str, Any]] = []
    for row, count in open_candidates([row for row in rows if row["data_model"] == best["data_model"]]):
        draws = [{**row, **drawn} for drawn in supported(series, row, fitting, count)] or [dict(row)]
        truths += weighted((_truth(series, each, fitting, simulate) for each in draws), row["weight"])
    replicates = {"replicates": _SURVEY_REPLICATES} if is_survey(series, best["data_model"], fitting) else {}
    return replicates | {"grid": {"sample_size": sizes}, "simulate": simulate, "fit": fit, "truths": truths}


def _truth(series: Series, row: Row, fitting: FoodWebFitting, simulate: dict[str, Any]) -> dict[str, Any]:
    """An error of observation is part of a truth only if it was estimated."""
    errors = {key: value for key, value in _observation(series, row, fitting).items() if simulate.get(key) != value}
    return {key: value for key, value in _dynamics(row, series.prey).items() if key != "prey"} | errors | _SETTLING


def _sizes_to_try(series: Series) -> list[int]:
    rows = series.log_abundance.shape[1]
    longer = [size for size in (rows, 5 * rows // 4, 3 * rows // 2, 2 * rows) if _SIZES[-1] < size <= MAX_ROWS]
    return [*_SIZES, *longer]


def _can_fit(simulate: dict[str, Any], fit: dict[str, Any]) -> bool:
    try:
        check_scenario(FoodWebSettings(**simulate), FoodWebFitting(**fit))
    except SettingError as error:
        return error.key not in ("sample_size", "diet_every")  # any other fault is the user's to see and mend
    return True


def _dynamics(row: Row, prey: int) -> dict[str, Any]:
    names = [*RESPONSES[row["candidate"]].parameters(prey), *for_each_species("sigma", prey)]
    return {"response": row["candidate"], "prey": prey} | {name: row[name] for name in names}


def _start(series: Series, best: Row, fitting: FoodWebFitting) -> dict[str, Any]:
    """Sampling starts now. Whole numbers are counts, and die out below one; densities have no such floor."""
    states = np.exp(fitted_states(series, best, fitting)[0])
    latest, seen = states[np.isfinite(states).all(axis=1)][-1], np.exp(series.counts[np.isfinite(series.counts)])
    are_counts = min(seen.min(), latest.min()) > 0.5 and np.allclose(seen, seen.round(), rtol=1e-12, atol=0)
    floor = min(1, float(latest.min().round(9))) if are_counts else float(min(seen.min(), latest.min()) / 100)
    start: dict[str, Any] = dict(zip(for_each_species("start", series.prey), latest.tolist(), strict=True))
    return start | {"burn_in": 0, "extinct_below": floor, "redraw_limit": _REDRAW_LIMIT}


def _observation(series: Series, best: Row, fitting: FoodWebFitting) -> dict[str, Any]:
    """The pilot's usual errors and efforts. Those of a step's repeats are pooled."""
    uses, steps, settings = DATA_MODELS[best["data_model"]], np.count_nonzero(series.durations), {}
    if fitting.counting_error != "none":
        names = for_each_species("abundance_sd", series.prey)
        sds: Any = [best[name] for name in names] if fitting.counting_error == "estimated" else series.count_sd
        precision = np.where(np.isfinite(series.counts), 1 / np.maximum(sds, 1e-9) ** 2, 0).sum(axis=2)[0]
        usual = (np.nanmedian(np.where(precision > 0, precision, np.nan), axis=0) ** -0.5).round(4).tolist()
        settings = (
            {"abundance_sd": usual[0]}
            if len(set(usual)) == 1 and sds is series.count_sd
            else dict(zip(names, usual, strict=True))
        )
    if uses.diet:
        if series.items is not None:
            totals = series.items.sum(axis=2)
            settings["diet_items"] = max(1, round(float(totals[totals > 0].mean())))
        elif series.shares is not None:
            settings["diet_items"] = max(1, min(10**9, round(best["diet_dispersion"] ** -2)))
        else:
            diet_sd = best["sigma_diet"] if series.diet_sd is None else float(np.nanmedian(series.diet_sd[:, 1:]))
            settings |= {"diet_scale": "logit", "diet_sd": float(np.clip(diet_sd, 1e-5, 10))}
        settings["diet_every"] = max(1, round(steps / series.diets()))
    if uses.kills and series.effort is not None:
        settings["kill_effort"] = float(np.nansum(series.effort) / (steps + 1))
    elif uses.kills and series.rates is not None:  # the effort at which Poisson kills would have the rates' CV
        share_of_steps = np.isfinite(series.rates).sum() / (series.prey * (steps + 1))
        settings["kill_effort"] = float(share_of_steps / (best["sigma_rate"] ** 2 * np.nanmean(series.rates)))
    return settings


def _fit_block(best: Row, fitting: FoodWebFitting) -> dict[str, Any]:
    candidates = fitting.candidates if len(fitting.candidates) > 1 else sorted({"typeI", "typeII", best["candidate"]})
    fit: dict[str, Any] = {
        "candidates": candidates,
        "data_models": list(dict.fromkeys(["abundance", best["data_model"]])),
        "default_bounds": fitting.default_bounds,
    }
    fit |= fitting.model_dump(include={"counting_error", "units"}, exclude_defaults=True)
    for key in ("bounds", "fixed"):
        if own := {
            name: v for name, v in getattr(fitting, key).items() if name not in ("sigma_rate", "diet_dispersion")
        }:
            fit[key] = own
    return fit
