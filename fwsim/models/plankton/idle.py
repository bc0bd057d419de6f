"""Finds the options that had no effect on a fit, each with the reason."""

from collections.abc import Sequence

from fwsim.models.base import OK, Row
from fwsim.models.plankton.candidates import CANDIDATES, Candidate
from fwsim.models.plankton.plot import plotted
from fwsim.models.plankton.settings import PlanktonOptions
from fwsim.models.plankton.survey import Survey


def idle_options(
    options: PlanktonOptions, surveys: Sequence[Survey], rows: Sequence[Row], wants_plot: bool
) -> dict[str, str]:
    """`rows` are the fits of every survey."""
    fitted = [CANDIDATES[row["candidate"]] for row in rows if row["status"] == OK]
    idle = _idle_in_search(options, fitted) | _idle_in_smoothing(fitted)
    if not any(row["candidate"] == "control_predator" for row in rows):
        idle["control"] = "only the candidate control_predator uses it"
    if all(survey.is_year_round for survey in surveys):
        idle["pulse_lead"] = "the prey is present all year"
    elif options.pulse_day is not None:
        idle["pulse_lead"] = "--pulse-day places the pulse"
    if not any(survey.had_repeats for survey in surveys):
        idle["tows"] = "no date has more than one row"
    if not wants_plot:
        idle["growth_days"] = "it is for --plot"
    elif plotted(rows) is None:
        idle["growth_days"] = "no candidate that --plot draws was fitted"
    return idle


def _idle_in_search(options: PlanktonOptions, fitted: Sequence[Candidate]) -> dict[str, str]:
    mechanistic = [candidate for candidate in fitted if candidate.is_mechanistic]
    idle = {}
    if not mechanistic:
        idle = dict.fromkeys(("intervals", "profile", "method", "pulse_lead"), "only benchmarks were fitted")
    elif options.intervals == "none":
        idle["profile"] = "--intervals is none"
    elif not any(name in candidate.parameters for candidate in mechanistic for name in options.profile):
        idle["profile"] = "no fitted candidate has those parameters"
    if all(candidate.name == "monthly_means" for candidate in fitted):
        of_searches = ("starts", "particles", "iterations", "seed", "jobs", "checkpoint")
        idle |= dict.fromkeys(of_searches, "no candidate needed a search")
    elif options.method == "gaussian" and len(mechanistic) == len(fitted):
        idle["iterations"] = "--method gaussian uses it only if a candidate fits worse than a special case of itself"
    return idle


def _idle_in_smoothing(fitted: Sequence[Candidate]) -> dict[str, str]:
    idle = {}
    if not any(candidate.driver for candidate in fitted):
        idle = dict.fromkeys(("smoothing_days", "absent_days"), "the predator acts in no fitted candidate")
    if not any(candidate.has_predator for candidate in fitted):
        idle["predator_offset"] = "the predator acts in no fitted candidate"
    if not any(candidate.driver == "predator" and "eta" in candidate.parameters for candidate in fitted):
        idle["risk_intercept"] = "only nonconsumptive and both_effects use it"
    return idle
