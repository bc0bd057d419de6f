"""The estimates' names and units, and how a survey was analysed, in words."""

import calendar
from collections.abc import Sequence

from fwsim.models.base import OK, Row
from fwsim.models.meanings import Meaning, Methods
from fwsim.models.plankton.candidates import BIRTH, MONTHLY_MEANS, SEASONAL_ALPHA, SEASONAL_MU
from fwsim.models.plankton.problem import PreparedSurvey
from fwsim.models.plankton.settings import PlanktonFitting
from fwsim.models.plankton.simulator import RUNS
from fwsim.models.plankton.survey import Survey
from fwsim.tables.sheet import all_listed, counted, number

_PREY = "prey's unit"
_ATTACK = "per day and unit of predator"
_SPLINE_DAYS = (0, 91, 183, 274)


def _spline(names: Sequence[str], rate: str, unit: str) -> dict[str, Meaning]:
    days = zip(names, _SPLINE_DAYS, strict=True)
    return {name: Meaning(f"log {rate} near day {day}", unit) for name, day in days}


MEANINGS = {
    "eta": Meaning("non-consumptive effect", "share of births lost per unit of log predator density"),
    "alpha": Meaning("attack rate", _ATTACK),
    "h": Meaning("handling time", "days × predator's unit / prey's unit"),
    "kappa": Meaning("density at which births stop", _PREY),
    "mu": Meaning("background death rate", "per day"),
    "epsilon": Meaning("SD of random changes in growth", "per √day"),
    "phi": Meaning("mean log density at the start of a year", _PREY),
    "psi": Meaning("SD of log density at the start of a year"),
    "sigma_a": Meaning("sampling error at low density, as SD / √density", f"√{_PREY}"),
    "sigma_b": Meaning("sampling error at high density, as SD / density"),
    "ar0": Meaning("intercept of the autoregression", _PREY),
    "ar1": Meaning("slope on the density one date before"),
    "ar2": Meaning("slope on the density two dates before"),
    "ar_sd": Meaning("SD of the autoregression's noise", _PREY),
    "birth_reduction": Meaning("share of births lost at the predator's peak", is_derived=True),
    "peak_reduction": Meaning("share of the prey's peak density lost", is_derived=True),
    **_spline(BIRTH, "birth rate", "per day"),
    **_spline(SEASONAL_MU, "death rate", "per day"),
    **_spline(SEASONAL_ALPHA, "attack rate", _ATTACK),
    **{name: Meaning(f"mean density in {calendar.month_name[i + 1]}", _PREY) for i, name in enumerate(MONTHLY_MEANS)},
}
_MARINO = (
    "Marino, J. A., Jr., Peacor, S. D., Bunnell, D. B., Vanderploeg, H. A., Pothoven, S. A., Elgin, A. K., Bence, "
    "J. R., Jiao, J., & Ionides, E. L. (2019). Evaluating consumptive and nonconsumptive predator effects on prey "
    "density using field time-series data. Ecology, 100, e02583."
)
_IONIDES = (
    "Ionides, E. L., Nguyen, D., Atchadé, Y., Stoev, S., & King, A. A. (2015). Inference for dynamic and latent "
    "variable models via iterated, perturbed Bayes maps. Proceedings of the National Academy of Sciences, 112, 719–724."
)


def on_search(fitting: PlanktonFitting) -> list[str]:
    """Describe the search, and any intervals, for a section on methods."""
    if fitting.method == "gaussian":
        search = (
            "Estimates maximized an approximate likelihood, from a filter that takes log density as normal, by "
            f"quasi-Newton searches from {counted(fitting.starts, 'random start')} and from any nested candidates. The "
            "likelihood at those estimates was measured by independent particle filters."
        )
        intervals = "Intervals are from profiles of the approximate likelihood."
    else:
        search = (
            f"Each candidate was searched from {counted(fitting.starts, 'start')} by iterated filtering (IF2; Ionides "
            f"et al. 2015), with {fitting.particles:,} particles and {fitting.iterations} iterations. The best "
            "searches were refined by stochastic Fisher scoring, and the likelihood was estimated by independent "
            "particle filters."
        )
        intervals = "Intervals are from smoothed profile likelihoods, widened for their Monte Carlo noise."
    if fitting.intervals == "profile":
        return [search, intervals]
    return [search]


def methods(survey: Survey, prepared: PreparedSurvey, rows: Sequence[Row], fitting: PlanktonFitting) -> Methods:
    """Describe how this survey was analysed, in words that can go into a paper."""
    series, smoothing = prepared.series, prepared.predator.smoothing
    fitted = [row["candidate"] for row in rows if row["status"] == OK]
    sentences = [
        f"We analysed {counted(len(series), 'sample')} of {survey.labels.prey}, from "
        f"{counted(len(series.years), 'year')}, with the state-space approach of Marino et al. (2019). In its "
        "mechanistic candidates the prey follows a stochastic logistic equation with seasonal births, and samples "
        "have a normal error that is censored at zero.",
        _on_start(survey, fitting),
        f"The density of {survey.labels.predator} was taken as known: it was interpolated, and smoothed by a "
        f"{smoothing.window}-day geometric mean with an offset of {number(smoothing.offset)}.",
    ]
    if len(fitted) > 1:
        sentences.append(f"The candidates {all_listed(fitted)} were ranked by AIC.")
    elif fitted:
        sentences.append(f"Only the candidate {fitted[0]} was fitted.")
    references = [_MARINO]
    if set(fitted) - {"monthly_means"}:
        sentences += on_search(fitting)
        if fitting.method == "particles":
            references.append(_IONIDES)
        elif "autoregressive" in fitted:
            sentences.append("The autoregression was searched by iterated filtering (Ionides et al. 2015).")
            references.append(_IONIDES)
    if any(row.get("peak_reduction") is not None for row in rows):
        sentences.append(
            f"The fall in peak density compares the means of {RUNS:,} simulations of an average year, with the "
            "predator and without."
        )
    if any(row.get("p_fit") is not None for row in rows):
        sentences.append("The best fit was checked against surveys simulated from it, on the same dates.")
    return Methods(" ".join(sentences), references)


def _on_start(survey: Survey, fitting: PlanktonFitting) -> str:
    if survey.is_year_round:
        return "Both species were taken to be present all year."
    if fitting.pulse_day is not None:
        return f"Each year the prey started from a lognormal pulse on day {fitting.pulse_day}."
    return f"Each year the prey started from a lognormal pulse, {fitting.pulse_lead} days before it was first caught."
