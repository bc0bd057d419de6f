"""A study whose truth is the best fit to a user's survey, and whose sampling and predator resemble it."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.models.base import OK, Model, Row
from fwsim.models.pilots import bootstrapped, open_candidates, weighted
from fwsim.models.plankton.candidates import CANDIDATES, MAIN, SIMULATED
from fwsim.models.plankton.forcing import DAYS
from fwsim.models.plankton.problem import Prepared
from fwsim.models.plankton.settings import MAX_SAMPLES, PlanktonFitting
from fwsim.models.plankton.survey import Survey

log = logging.getLogger(__name__)

_FEWER_TRUTHS = 3  # than in other models, as each costs a fit here, and a hundred in a design
_QUICK: dict[str, Any] = {"method": "gaussian", "starts": 2, "particles": 128}


def pilot_study(
    model: Model[Any, Any, Any], survey: Survey, fitting: PlanktonFitting, rows: Sequence[Row]
) -> dict[str, Any]:
    fits = [row for row in rows if row["status"] == OK and row["candidate"] in SIMULATED]
    if not fits:
        raise InputError(f"--save-config needs a fit of one of {', '.join(SIMULATED)}. Add it to --candidates.")
    best, prepared = min(fits, key=lambda row: row["delta"]), Prepared.of(survey, fitting)
    series, smoothing = prepared.series, prepared.predator.smoothing
    first = min(int(np.median(series.days[series.opens_year])), 364)
    last = int(np.clip(np.median(series.days[np.roll(series.opens_year, -1)]), first + 1, 365))
    dates = int((~series.is_repeat).sum())
    tows = min(round(len(series) / dates), 100)
    most = max(min(last - first + 1, MAX_SAMPLES // len(series.years) // tows), 1)
    sizes = {int(np.clip(round(dates / len(series.years) * times), 1, most)) for times in (1, 1.5, 2)}
    constants = {"predator_offset": smoothing.offset, "risk_intercept": smoothing.intercept}
    constants |= {"smoothing_days": smoothing.window, "absent_days": smoothing.absent_days}
    design = {"years": len(series.years), "season": [first, last], "tows": tows, "year_round": survey.is_year_round}
    design |= {"pulse_day": min(int(np.median(series.pulse_days)), first)}
    pulse = {"pulse_lead": fitting.pulse_lead} if fitting.pulse_day is None else {"pulse_day": fitting.pulse_day}
    simulate = _as_settings(best) | design | _predator_season(survey, prepared) | constants
    rivals, fit = open_candidates(fits), _QUICK | pulse | constants
    pilot, truths = simulate | {"sample_size": min(sizes)}, list[dict[str, Any]]()
    log.info("--save-config: refitting simulated pilots, to see how far the estimates could be out.")
    for row, count in rivals:
        own = PlanktonFitting.model_validate(fit | {"candidates": [row["candidate"]]})
        truths += weighted(bootstrapped(model, pilot, own, row, _as_settings, count // _FEWER_TRUTHS), row["weight"])
    fit = {"candidates": list(dict.fromkeys([*MAIN, *(row["candidate"] for row, _ in rivals)]))} | fit
    return {
        "replicates": 200,
        "grid": {"sample_size": sorted(sizes)},
        "simulate": simulate,
        "fit": fit,
        "truths": truths,
    }


def _as_settings(row: Row) -> dict[str, Any]:
    return {"effect": row["candidate"]} | {name: row[name] for name in CANDIDATES[row["candidate"]].parameters}


def _predator_season(survey: Survey, prepared: Prepared) -> dict[str, float]:
    """The bell with the area, mean day and spread of each year's samples, and the samples' scatter around it."""
    smoothing = prepared.predator.smoothing
    years = prepared.series.years[prepared.predator.density.any(axis=1)]
    if not len(years):
        return {}
    daily = smoothing.interpolate(survey, survey.predator, years, DAYS)
    area = daily.sum(axis=1)
    centre = daily @ DAYS / area
    width = max(float(np.sqrt(((daily * (DAYS - centre[:, None]) ** 2).sum(axis=1) / area).mean())), 1.0)
    peak = area / (width * np.sqrt(2 * np.pi))

    seen = np.isin(survey.years, years) & (survey.predator > 0)
    year = np.searchsorted(years, survey.years[seen])
    distance = (survey.days[seen] - centre[year]) / width
    misfit = (np.log(survey.predator[seen] / peak[year]) + distance**2 / 2)[np.abs(distance) < 1.5]
    return {
        "predator_peak": float(peak.mean()),
        "predator_peak_day": float(centre.mean()),
        "predator_width": width,
        "predator_peak_sd": min(float(np.log(peak).std()), 3),
        "predator_timing_sd": float(centre.std()),
        "predator_sample_sd": min(float(misfit.std()), 3) if len(misfit) else 0.0,
    }
