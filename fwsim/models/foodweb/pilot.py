"""A study that carries on from a user's series, observed as it was, with its best fit as the truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.models.base import Row
from fwsim.models.foodweb.fitted import best_fits, fitted_states
from fwsim.models.foodweb.requirements import check_scenario
from fwsim.models.foodweb.responses import RESPONSES, for_each_species
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, MAX_ROWS, FoodWebFitting, FoodWebSettings
from fwsim.models.settings import SettingError

_SIZES = (10, 15, 20, 25, 30, 40, 50, 60, 80, 100)


def study_blocks(series: Series, rows: Sequence[Row], fitting: FoodWebFitting) -> dict[str, dict[str, Any]]:
    """The fit that used the most data is preferred, as it knows most."""
    best = best_fits(rows)[-1]
    simulate = _truth(series, best, fitting) | _observation(series, best, fitting)
    fit = _fit_block(best, fitting)
    sizes = [size for size in _sizes_to_try(series) if _can_fit(simulate | {"sample_size": size}, fit)]
    return {"grid": {"sample_size": sizes}, "simulate": simulate, "fit": fit}


def _sizes_to_try(series: Series) -> list[int]:
    rows = series.log_abundance.shape[1]
    longer = [size for size in (rows, 3 * rows // 2, 2 * rows) if _SIZES[-1] < size <= MAX_ROWS]
    return [*_SIZES, *longer]


def _can_fit(simulate: dict[str, Any], fit: dict[str, Any]) -> bool:
    try:
        check_scenario(FoodWebSettings(**simulate), FoodWebFitting(**fit))
    except SettingError as error:
        return error.key not in ("sample_size", "diet_every")  # any other fault is the user's to see and mend
    return True


def _truth(series: Series, best: Row, fitting: FoodWebFitting) -> dict[str, Any]:
    states = np.exp(fitted_states(series, best, fitting)[0])
    latest = states[np.isfinite(states).all(axis=1)][-1]
    names = [*RESPONSES[best["candidate"]].parameters(series.prey), *for_each_species("sigma", series.prey)]
    truth = {"response": best["candidate"], "prey": series.prey} | {name: best[name] for name in names}
    truth |= zip(for_each_species("start", series.prey), latest.tolist(), strict=True)
    # Sampling starts now. Whole numbers are counts, and die out below one; densities have no such floor.
    seen = np.exp(series.counts[np.isfinite(series.counts)])
    are_counts = min(seen.min(), latest.min()) > 0.5 and np.allclose(seen, seen.round(), rtol=1e-12, atol=0)
    floor = min(1, float(latest.min())) if are_counts else float(min(seen.min(), latest.min()) / 100)
    return truth | {"burn_in": 0, "extinct_below": floor}


def _observation(series: Series, best: Row, fitting: FoodWebFitting) -> dict[str, Any]:
    """The pilot's usual errors and efforts. Those of a step's repeats are pooled."""
    uses, steps, settings = DATA_MODELS[best["data_model"]], np.count_nonzero(series.durations), {}
    if fitting.counting_error != "none":
        names = for_each_species("abundance_sd", series.prey)
        sds: Any = [best[name] for name in names] if fitting.counting_error == "estimated" else series.count_sd
        precision = np.where(np.isfinite(series.counts), 1 / np.maximum(sds, 1e-9) ** 2, 0).sum(axis=2)[0]
        usual = (np.nanmedian(np.where(precision > 0, precision, np.nan), axis=0) ** -0.5).round(4).tolist()
        settings = {"abundance_sd": usual[0]} if len(set(usual)) == 1 else dict(zip(names, usual, strict=True))
    if uses.diet:
        if series.items is not None:
            totals = series.items.sum(axis=2)
            settings["diet_items"] = max(1, round(float(totals[totals > 0].mean())))
        elif series.shares is not None:
            settings["diet_items"] = max(1, min(10**9, round(best["diet_dispersion"] ** -2)))
        else:
            diet_sd = best["sigma_diet"] if series.diet_sd is None else float(np.nanmedian(series.diet_sd[:, 1:]))
            settings |= {"diet_scale": "logit", "diet_sd": diet_sd}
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
