"""Writes a study whose truth is the best fit to a user's survey, and whose sampling and predator resemble it."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.models.base import OK, Model, Row
from fwsim.models.pilots import bootstrapped, open_candidates, weighted
from fwsim.models.plankton.candidates import CANDIDATES, MAIN, SIMULATED
from fwsim.models.plankton.forcing import DAYS
from fwsim.models.plankton.problem import PreparedSurvey
from fwsim.models.plankton.settings import MAX_SAMPLES, PlanktonFitting
from fwsim.models.plankton.survey import Series, Survey

log = logging.getLogger(__name__)

_FEWER_TRUTHS = 3  # times fewer than in other models, as each costs a fit here and a hundred in a design
_QUICK: dict[str, Any] = {"method": "gaussian", "starts": 2, "particles": 128}


def pilot_study(
    model: Model[Any, Any, Any], survey: Survey, fitting: PlanktonFitting, rows: Sequence[Row]
) -> dict[str, Any]:
    """Return the blocks of the config that --save-config writes."""
    fits = [row for row in rows if row["status"] == OK and row["candidate"] in SIMULATED]
    if not fits:
        raise InputError(f"--save-config needs a fit of one of {', '.join(SIMULATED)}. Add it to --candidates.")
    best = min(fits, key=lambda row: row["delta"])
    prepared = PreparedSurvey.of(survey, fitting)
    smoothing = prepared.predator.smoothing
    constants = {
        "predator_offset": smoothing.offset,
        "risk_intercept": smoothing.intercept,
        "smoothing_days": smoothing.window,
        "absent_days": smoothing.absent_days,
    }
    sampling, sizes = _sampling(prepared.series)
    simulate = _as_settings(best) | sampling | _predator_season(survey, prepared) | constants
    if fitting.pulse_day is None:
        fit = _QUICK | {"pulse_lead": fitting.pulse_lead} | constants
    else:
        fit = _QUICK | {"pulse_day": fitting.pulse_day} | constants

    log.info("--save-config: fitting surveys simulated from yours, to see how far the estimates could be out.")
    rivals = open_candidates(fits)
    like_the_survey = simulate | {"sample_size": sizes[0]}
    truths: list[dict[str, Any]] = []
    for row, count in rivals:
        refitting = PlanktonFitting.model_validate(fit | {"candidates": [row["candidate"]]})
        refits = bootstrapped(model, like_the_survey, refitting, row, _as_settings, count // _FEWER_TRUTHS)
        truths += weighted(refits, row["weight"])
    candidates = list(dict.fromkeys([*MAIN, *(row["candidate"] for row, _ in rivals)]))
    return {
        "replicates": 200,
        "grid": {"sample_size": sizes},
        "simulate": simulate,
        "fit": {"candidates": candidates} | fit,
        "truths": truths,
    }


def _sampling(series: Series) -> tuple[dict[str, Any], list[int]]:
    """Return settings that sample as the survey did, and the samples a year to try: its own, and up to twice that."""
    years = len(series.years)
    closes_year = np.roll(series.opens_year, -1)
    first_day = min(int(np.median(series.days[series.opens_year])), 364)
    last_day = int(np.clip(np.median(series.days[closes_year]), first_day + 1, 365))
    dates = int((~series.is_repeat).sum())
    tows = min(round(len(series) / dates), 100)
    most = max(min(last_day - first_day + 1, MAX_SAMPLES // years // tows), 1)
    sizes = {int(np.clip(round(dates / years * factor), 1, most)) for factor in (1, 1.5, 2)}
    settings = {
        "years": years,
        "season": [first_day, last_day],
        "tows": tows,
        "year_round": series.is_year_round,
        "pulse_day": min(int(np.median(series.pulse_days)), first_day),
    }
    return settings, sorted(sizes)


def _as_settings(row: Row) -> dict[str, Any]:
    return {"effect": row["candidate"]} | {name: row[name] for name in CANDIDATES[row["candidate"]].parameters}


def _predator_season(survey: Survey, prepared: PreparedSurvey) -> dict[str, float]:
    """Describe the predator's season as the bell curve that a study simulates.

    Each year's bell has the area, the mean day and the spread of that year's samples.
    """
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
    sample_sd = 0.0
    if len(misfit):
        sample_sd = min(float(misfit.std()), 3)
    return {
        "predator_peak": float(peak.mean()),
        "predator_peak_day": float(centre.mean()),
        "predator_width": width,
        "predator_peak_sd": min(float(np.log(peak).std()), 3),
        "predator_timing_sd": float(centre.std()),
        "predator_sample_sd": sample_sd,
    }
