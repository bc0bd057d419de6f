"""Figures 1 to 4 of Marino et al., for the best mechanistic fit to a user's survey."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.models.base import OK, Row
from fwsim.models.figure_parts import wrapped
from fwsim.models.plankton.candidates import CANDIDATES, LOGGED, natural, to_point
from fwsim.models.plankton.fitter import Points, read_points, smooth
from fwsim.models.plankton.forcing import Smoothing, daily_drivers
from fwsim.models.plankton.likelihood import Dynamics, draw_samples
from fwsim.models.plankton.meanings import MEANINGS
from fwsim.models.plankton.plain import daily_rates, deaths
from fwsim.models.plankton.problem import PreparedSurvey
from fwsim.models.plankton.settings import PlanktonOptions
from fwsim.models.plankton.simulator import RUNS, AverageYear
from fwsim.models.plankton.survey import Survey
from fwsim.models.table_fit import Canvas
from fwsim.numerics import Array
from fwsim.numerics.streams import stream_key

_LABEL_WIDTH = 28
_PAPER_GROWTH_DAYS = (175, 225)
_MOST_SIMULATED_SAMPLES = 5_000_000  # bounds the memory of a long survey's bands
_LOW_DENSITY = 1e-80  # at which no predator is ever sated
_FIT, _PREDATOR = "C0", "C1"  # the fitted model, and the predator's density
_NO_PREDATOR = "0.55"  # the same model with the predator taken away


def plotted(rows: Sequence[Row]) -> Row | None:
    """Return the best mechanistic fit that is driven by the predator's own density, or by nothing."""
    fits = []
    for row in rows:
        candidate = CANDIDATES[row["candidate"]]
        if row["status"] == OK and candidate.is_mechanistic and candidate.driver in ("predator", None):
            fits.append(row)
    return min(fits, key=lambda row: row["delta"], default=None)


def plot_fits(figure: Canvas, survey: Survey, rows: Sequence[Row], options: PlanktonOptions) -> tuple[float, float]:
    prepared, best = PreparedSurvey.of(survey, options), plotted(rows)
    heights = [3.8]  # in inches, of each row of panels
    profiles: dict[str, Points] = {}
    if best:
        heights.append(2.9)
        profiles = read_points(best)
    if profiles:
        heights.append(2.5)
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    prey_panel, predator_panel = parts[0].subplots(2, sharex=True, height_ratios=[5, 2])
    _draw_samples(prey_panel, predator_panel, survey, prepared)
    if best:
        values = {name: best[name] for name in CANDIDATES[best["candidate"]].parameters}
        _draw_bands(prey_panel, survey, prepared, values, options.seed)
        prey_panel.set_title(f"The survey, and simulations of {best['candidate']}", loc="left")
        rates, densities, growth = parts[1].subplots(1, 3)
        year = AverageYear.simulate(values, prepared.series, prepared.predator, options.seed)
        _draw_average_year(rates, densities, year, survey, prepared, values)
        _draw_early_growth(growth, survey, prepared, options.growth_days or _PAPER_GROWTH_DAYS)
        if profiles:
            for panel, name in zip(parts[2].subplots(1, len(profiles), squeeze=False)[0], profiles, strict=True):
                _draw_profile(panel, name, profiles[name], best)
    prey_panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
    return max(10.0, 2.0 * len(profiles)), sum(heights)


def _draw_samples(prey: Any, predator: Any, survey: Survey, prepared: PreparedSurvey) -> None:
    times = survey.decimal_years(survey.years, survey.days)
    species = [(prey, survey.prey, survey.labels.prey, 24), (predator, survey.predator, survey.labels.predator, 15)]
    for panel, densities, label, label_width in species:
        panel.plot(times, densities, "o", color="black", markersize=2.5, label="observed", zorder=3, clip_on=False)
        # Logarithmic, but for a stretch near zero.
        linear = 1.0
        if (densities > 0).any():
            linear = 10 ** np.ceil(np.log10(np.quantile(densities[densities > 0], 0.05)))
        panel.set_yscale("symlog", linthresh=linear, linscale=0.7)
        panel.set_yticks([tick for tick in panel.get_yticks() if tick == 0 or tick > linear / 2])
        panel.set_ylabel(wrapped(label, label_width, most_lines=5), parse_math=False)
    for year, daily in zip(prepared.series.years, prepared.predator.density, strict=True):
        predator.plot(survey.decimal_years(year, np.arange(len(daily))), daily, color=_PREDATOR, linewidth=1)
    predator.set_ylim(bottom=0)
    predator.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    predator.ticklabel_format(axis="x", useOffset=False)


def _draw_bands(panel: Any, survey: Survey, prepared: PreparedSurvey, values: dict[str, float], seed: int) -> None:
    series, names, key = prepared.series, list(values), stream_key(seed, "plankton/bands")
    runs = min(RUNS, _MOST_SIMULATED_SAMPLES // len(series))
    densities = Dynamics(series, prepared.predator, names).simulate(to_point(names, values), runs, key)
    samples = draw_samples(densities, values["sigma_a"], values["sigma_b"], np.random.default_rng(key))
    times = survey.decimal_years(series.years[series.year_index], series.days)
    lines = np.vstack([times, np.quantile(samples, [0.025, 0.5, 0.975], axis=1)])
    times, low, median, high = np.insert(lines, np.flatnonzero(series.is_first), np.nan, axis=1)
    panel.plot(times, median, color=_FIT, linewidth=1, label="median")
    panel.fill_between(times, low, high, color=_FIT, alpha=0.25, linewidth=0.5, label="95% of simulations")
    panel.set_ylim(bottom=0)


def _draw_average_year(
    rates: Any, densities: Any, year: AverageYear, survey: Survey, prepared: PreparedSurvey, values: dict[str, float]
) -> None:
    predator = prepared.predator.average_year()
    days = year.days[year.days < 366]
    drivers = daily_drivers(predator)[0, days]
    rates.plot(days, daily_rates(values | {"eta": 0}, drivers).births, color=_NO_PREDATOR, label="births, no predator")
    rates.plot(days, daily_rates(values, drivers).births, color=_FIT, label="births")
    rates.plot(days, deaths(values, drivers, _LOW_DENSITY), ":", color=_FIT, label="deaths")
    rates.set(title="Rates at low density, average year", xlabel="day of the year", ylabel="per day")
    densities.plot(year.days, year.without_predator.mean(axis=1), color=_NO_PREDATOR, label="no predator")
    densities.plot(year.days, year.with_predator.mean(axis=1), color=_FIT, label="with the predator")
    densities.set(title="Mean simulated density", xlabel="day of the year")
    densities.set_ylabel(wrapped(survey.labels.prey, _LABEL_WIDTH, most_lines=3), parse_math=False)
    second = densities.twinx()
    second.plot(year.days, predator.density[0, year.days], color=_PREDATOR, linewidth=0.8)
    second.set_ylabel(wrapped(survey.labels.predator, _LABEL_WIDTH, most_lines=3), color=_PREDATOR, parse_math=False)
    second.spines.right.set_visible(True)
    for panel in (rates, densities, second):
        panel.set_ylim(0, 1.4 * panel.get_ylim()[1])  # room for the legend
    for panel in (rates, densities):
        panel.legend(loc="upper left", fontsize=8, labelspacing=0.2)


def _draw_early_growth(panel: Any, survey: Survey, prepared: PreparedSurvey, days: tuple[float, float]) -> None:
    """Plot each year's growth against its predators (the paper's eq. 12).

    The offset is left in the prey's density, so that a year with no prey yet has a value.
    """
    first, last = map(int, days)
    predator, years = prepared.predator, prepared.series.years
    smoothing = Smoothing.derive(survey, survey.prey, window=predator.smoothing.window)
    prey = smoothing.daily(survey, survey.prey, years) + smoothing.offset
    growth = np.log(prey[:, last] / prey[:, first])
    exposure = np.exp(np.log(predator.density[:, first : last + 1] + predator.smoothing.offset).mean(axis=1))
    panel.plot(exposure, growth, linestyle="none")
    for year, x, y in zip(years, exposure, growth, strict=True):
        panel.text(x, y, f"{year % 100:02}", ha="center", va="center", fontsize=8)
    panel.set(title=f"Each year's growth, days {first} to {last}", xscale="log", ylabel="change in ln(prey)")
    panel.set_xlabel(wrapped(f"{survey.labels.predator}, geometric mean", _LABEL_WIDTH, most_lines=4), parse_math=False)
    _label_short_log_axis(panel, exposure)
    panel.margins(0.08)


def _label_short_log_axis(panel: Any, values: Array) -> None:
    """Label a logarithmic x axis at 1, 2 and 5, if it spans too few powers of ten to be read by those."""
    if values.max() < 100 * values.min():
        panel.xaxis.get_major_locator().set_params(subs=[1, 2, 5])
        panel.xaxis.set_major_formatter("{x:g}")
        panel.tick_params(axis="x", which="minor", labelbottom=False)


def _draw_profile(panel: Any, name: str, points: Points, fit: Row) -> None:
    panel.set(title=f"Profile of {name}, with its 95% interval", ylabel="log-likelihood")
    panel.set_xlabel(wrapped(MEANINGS[name].label, 36, most_lines=3))
    if not points:
        return
    values, logliks = np.transpose(points)
    curve = smooth(name, points)
    panel.plot(values, logliks, "o", color="black", markersize=3)
    panel.plot([natural(name, value) for value in curve.values], curve.logliks, color=_FIT)
    panel.axhline(curve.cutoff, color="grey", linestyle=":", linewidth=0.8)
    for side in ("lower", "upper"):
        panel.axvline(fit[f"{name}_{side}"], color="black", linewidth=0.8)
    panel.ticklabel_format(axis="y", useOffset=False)
    if name in LOGGED and values.max() > 20 * values.min():
        panel.set_xscale("log")
        _label_short_log_axis(panel, values)
    else:
        panel.locator_params(axis="x", nbins=6)
