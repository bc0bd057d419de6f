"""A study that carries on from a user's series, observed as it was, with the truths that it supports."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from fwsim.models.base import Row
from fwsim.models.foodweb.fitted import Fitted
from fwsim.models.foodweb.parameters import ParameterName
from fwsim.models.foodweb.pilot_place import Place
from fwsim.models.foodweb.responses import for_each_species, species_names
from fwsim.models.foodweb.routing import needs_engine
from fwsim.models.foodweb.scenario_checks import check_scenario
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, MAX_ROWS, FoodWebFitting, FoodWebSettings
from fwsim.models.foodweb.support import supported
from fwsim.models.foodweb.terms import Candidate
from fwsim.models.pilots import open_candidates, weighted
from fwsim.models.ranked import leaders
from fwsim.models.settings import SettingError
from fwsim.numerics import Array

log = logging.getLogger(__name__)

_SIZES = (10, 12, 15, 18, 20, 25, 30, 35, 40, 50, 60, 70, 80, 100, 120, 150, 200, 250, 300, 400)
_SIZES_WITH_SITES = (4, 6, 8)
_REDRAW_LIMIT = 200
# A design is for the system, and not for the state that the pilot happened to end in. From a crash or a peak, the first
# years tell far more or far less than usual.
_SETTLING = {"burn_in": 30}
_SURVEY_REPLICATES = 2000  # a survey takes a hundred times as long to fit as exact counts
_CARRIED_OVER = {
    "counting_error",
    "units",
    "removals",
    "removal_timing",
    "self_limitation",
    "index",
    "overdispersed",
    "recruit_lag",
}


def study_blocks(series: Series, rows: Sequence[Row], fitting: FoodWebFitting) -> dict[str, Any]:
    """Write the blocks of a study's config. Its truth is the best fit of the data model that used the most data."""
    best, place = leaders(rows)[-1], Place(series, fitting)
    data_model = best["data_model"]
    if series.shared_diet_error is not None and DATA_MODELS[data_model].diet:
        log.warning(
            "--save-config: the study leaves out the error that all diets share. It will therefore overstate what "
            "more years can tell of the ratios between attack rates (c)."
        )
    abundances = np.exp(Fitted(series, best, fitting).abundances()[0]) / _indices(best, series.prey)
    simulate = _dynamics(best, series.prey, place) | _start(series, abundances, fitting) | place.settings(abundances)
    simulate |= _observation(series, best, fitting)
    simulate = {key: value for key, value in simulate.items() if value is not None}
    fit = _fit_block(series, best, fitting, place)
    sizes = [size for size in _sizes_to_try(place) if _can_fit(simulate | {"sample_size": size}, fit)]

    truths: list[dict[str, Any]] = []
    for row, count in open_candidates([row for row in rows if row["data_model"] == data_model]):
        draws = supported(series, row, fitting, count) or [{}]  # with no draws, the estimates stand alone
        plausible = (_truth(series, {**row, **drawn}, fitting, place, simulate) for drawn in draws)
        truths += weighted(plausible, row["weight"])

    blocks = {"grid": {"sample_size": sizes}, "simulate": simulate, "fit": fit, "truths": truths}
    if any(needs_engine(series, candidate, data_model, fitting) for candidate in fitting.chosen):
        return {"replicates": _SURVEY_REPLICATES} | blocks
    return blocks


def _truth(
    series: Series, row: Row, fitting: FoodWebFitting, place: Place, simulate: Mapping[str, Any]
) -> dict[str, Any]:
    """Write the settings by which one plausible truth differs from `simulate`.

    An error of observation is part of a truth only if it was estimated. None takes away a term of the best fit.
    """
    dynamics = _dynamics(row, series.prey, place).items()
    truth = {key: value for key, value in dynamics if key != "prey" and (value is not None or key in simulate)}
    truth |= {key: value for key, value in _observation(series, row, fitting).items() if simulate.get(key) != value}
    # Under another q, the same counts are of another number of animals.
    for name in species_names(series.prey):
        if f"q_{name}" not in truth:
            continue
        ratio = simulate[f"q_{name}"] / truth[f"q_{name}"]
        truth[f"start_{name}"] = simulate[f"start_{name}"] * ratio
        truth["extinct_below"] = min(truth.get("extinct_below", np.inf), simulate["extinct_below"] * min(ratio, 1))
    return truth | _SETTLING


def _sizes_to_try(place: Place) -> list[int]:
    rows = place.longest
    sizes = [*_SIZES, *(size for size in (rows, 5 * rows // 4, 3 * rows // 2, 2 * rows) if size > _SIZES[-1])]
    if place.site_count > 1:
        sizes = [*_SIZES_WITH_SITES, *sizes]
    return [size for size in sizes if size * place.site_count <= MAX_ROWS]


def _can_fit(simulate: dict[str, Any], fit: dict[str, Any]) -> bool:
    """Whether the sample is large enough to fit. Any other fault is left for the user to see when the config loads."""
    try:
        check_scenario(FoodWebSettings(**simulate), FoodWebFitting(**fit))
    except SettingError as error:
        return error.key not in ("sample_size", "diet_every")
    except ValidationError:
        return True
    return True


def _dynamics(row: Row, prey: int, place: Place) -> dict[str, Any]:
    """Return the fit's response and parameters as settings. A parameter that its candidate lacks is None."""
    response = Candidate.named(row["candidate"]).response
    names = [*response.parameters(prey), "b", *for_each_species("sigma", prey)]
    values = {name: row.get(name) for name in names}
    return {"response": response.name, "prey": prey} | values | {"effects": place.effects(row)}


def _indices(row: Row, prey: int) -> Array:
    """Each species' q. One that is not estimated is 1."""
    return np.array([row.get(name) or 1.0 for name in for_each_species("q", prey)])


def _start(series: Series, abundances: Array, fitting: FoodWebFitting) -> dict[str, Any]:
    """Start at the latest abundances. Counts of animals die out below 1, and densities far below the least seen."""
    latest = abundances[np.isfinite(abundances).all(axis=1)][-1]
    seen = np.exp(series.counts[np.isfinite(series.counts)])
    if fitting.has_counts or fitting.index:
        floor = float(np.nanmin(abundances) / 100)
    elif min(seen.min(), latest.min()) > 0.5 and np.allclose(seen, seen.round(), rtol=1e-12, atol=0):
        floor = min(1, float(latest.min().round(9)))
    else:
        floor = float(min(seen.min(), latest.min()) / 100)
    start: dict[str, Any] = dict(zip(for_each_species("start", series.prey), latest.tolist(), strict=True))
    return start | {"burn_in": 0, "extinct_below": floor, "redraw_limit": _REDRAW_LIMIT}


def _observation(series: Series, row: Row, fitting: FoodWebFitting) -> dict[str, Any]:
    """The pilot's usual errors and efforts. Those of a step's repeats are pooled."""
    uses, settings = DATA_MODELS[row["data_model"]], _counts(series, row, fitting)
    if uses.diet:
        settings |= _diets(series, row)
    if uses.kills:
        settings |= _kills(series, row)
    return settings


def _counts(series: Series, row: Row, fitting: FoodWebFitting) -> dict[str, Any]:
    species, settings = species_names(series.prey), dict[str, Any]()
    repeats = (~np.isnan(series.counts[0])).sum(axis=1)  # [row, species]
    if fitting.has_counts:
        settings["survey_effort"] = _usual_effort(_efforts(series)[:, -1])
        for name, of_species in zip(species, repeats.T, strict=True):
            if phi := row.get(f"count_phi_{name}"):
                settings[f"count_phi_{name}"] = phi / float(of_species[of_species > 0].mean())
    elif fitting.counting_error != "none":
        settings |= _counting_sds(series, row, fitting)
    for name, q, ratio in zip(species, _indices(row, series.prey), _effort_ratios(series, fitting), strict=True):
        if name in (fitting.index or ()) or ratio != 1:
            settings[f"q_{name}"] = float(q * ratio)
    for name, share in zip(species, (repeats == 0).mean(axis=0).round(3).tolist(), strict=True):
        if share:
            settings[f"missing_{name}"] = min(share, 0.9)
    return settings


def _counting_sds(series: Series, row: Row, fitting: FoodWebFitting) -> dict[str, float]:
    """Return each species' median counting error, once the repeats of a step are pooled."""
    names = for_each_species("abundance_sd", series.prey)
    is_estimated = fitting.counting_error == "estimated"
    sds: Any = series.count_sd
    if is_estimated:
        sds = [row[name] for name in names]
    precision = np.where(np.isfinite(series.counts), 1 / np.maximum(sds, 1e-9) ** 2, 0).sum(axis=2)[0]
    usual = (np.nanmedian(np.where(precision > 0, precision, np.nan), axis=0) ** -0.5).round(4).tolist()
    if len(set(usual)) == 1 and not is_estimated:
        return {"abundance_sd": usual[0]}
    return dict(zip(names, usual, strict=True))


def _efforts(series: Series) -> Array:
    """Return the total survey effort, as [row, species]. It is NaN where there is no count."""
    totals = np.where(np.isnan(series.counts[0]), 0.0, series.count_efforts[0]).sum(axis=1)
    return np.where(totals > 0, totals, np.nan)


def _usual_effort(efforts: Array) -> float | str:
    median, sd = float(np.exp(np.nanmean(np.log(efforts)))), float(np.nanstd(np.log(efforts)))
    if sd < 0.01:
        return median
    return f"lognormal({median:.4g}, {sd:.2g})"


def _effort_ratios(series: Series, fitting: FoodWebFitting) -> list[float]:
    """A study has one effort, the predator's. That of each other species is a known multiple of it, like a q."""
    if not fitting.has_counts:
        return [1.0 for _ in species_names(series.prey)]
    efforts = _efforts(series)
    return [float(f"{ratio:.4g}") for ratio in np.nan_to_num(np.nanmedian(efforts / efforts[:, -1:], axis=0), nan=1.0)]


def _diets(series: Series, row: Row) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    if series.items is not None:
        totals = series.items.sum(axis=2)
        settings["diet_items"] = max(1, round(float(totals[totals > 0].mean())))
    elif series.shares is not None:
        settings["diet_items"] = max(1, min(10**9, round(row["diet_dispersion"] ** -2)))
    else:
        if series.diet_sd is None:
            diet_sd = row["sigma_diet"]
        else:
            diet_sd = float(np.nanmedian(series.diet_sd[:, 1:]))
        settings |= {"diet_scale": "logit", "diet_sd": float(np.clip(diet_sd, 1e-5, 10))}
    if phi := row.get("diet_phi"):
        settings["diet_phi"] = phi
    return settings | {"diet_every": max(1, round(np.count_nonzero(series.durations) / series.diets()))}


def _kills(series: Series, row: Row) -> dict[str, float]:
    """A study watches in every step. If the pilot did not, the same information is spread over them all."""

    rows = np.count_nonzero(series.durations) + len(series.named.timeline.sites)
    if series.rates is not None:
        share_of_rows = np.isfinite(series.rates).sum() / (series.prey * rows)
        return {"sigma_rate": float(np.clip(row["sigma_rate"] / np.sqrt(share_of_rows), 1e-4, 10))}
    assert series.effort is not None
    settings = {"kill_effort": float(np.nansum(series.effort) / rows)}
    if phi := row.get("kill_phi"):
        settings["kill_phi"] = float(min(phi * rows / np.sum(series.effort > 0), 100))
    return settings


def _fit_block(series: Series, best: Row, fitting: FoodWebFitting, place: Place) -> dict[str, Any]:
    candidates = [place.candidate_name(name) for name in fitting.candidates]
    if len(fitting.chosen) == 1 and not fitting.vary:
        candidates = sorted({"typeI", "typeII", best["candidate"]})
    fit: dict[str, Any] = {
        "candidates": candidates,
        "data_models": list(dict.fromkeys(["abundance", best["data_model"]])),
        "default_bounds": fitting.default_bounds,
    }
    fit |= fitting.model_dump(include=_CARRIED_OVER, exclude_defaults=True)
    if fitting.vary:
        fit["vary"] = [place.renamed(term).option for term in fitting.terms]
    dropped = ["sigma_rate", "diet_dispersion"]
    if fitting.vary and fit["vary"] != fitting.vary:  # a column was renamed, and so were its effects
        dropped += [name for name in (*fitting.bounds, *fitting.fixed) if ParameterName.of(name).contrast]
    for key in ("bounds", "fixed"):
        if kept := {name: value for name, value in getattr(fitting, key).items() if name not in dropped}:
            fit[key] = kept
    for name, ratio in zip(species_names(series.prey), _effort_ratios(series, fitting), strict=True):
        if ratio != 1 and name not in (fitting.index or ()):
            fit["index"] = [*fit.get("index", ()), name]
            fit["fixed"] = fit.get("fixed", {}) | {f"q_{name}": ratio}
    return fit
