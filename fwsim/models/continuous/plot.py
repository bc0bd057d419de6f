"""Abundances and diets through time, and the posteriors of the rates (Ferguson et al. 2018, Figures 4 and 5)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fwsim.models.continuous.fitter import Fit
from fwsim.models.continuous.meanings import meaning_of
from fwsim.models.continuous.parameters import Name
from fwsim.models.continuous.predictions import diet_variable
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.figure_parts import COLOURS, label_axes
from fwsim.models.table_fit import Canvas
from fwsim.numerics import Array

_PANELS_ACROSS = 4
_LABEL_WIDTH = 26


def plot_series(figure: Canvas, surveys: Surveys, fits: Sequence[Fit], any_uses_diet: bool) -> tuple[float, float]:
    """Draw the fits of the last candidate. Return the width and height wanted, in inches.

    As in a report's other figures, the first colour goes to the fullest data model that any group was fitted with.
    """
    colours = {"abundance": COLOURS[0]}
    if any_uses_diet:
        colours = {"integrated": COLOURS[0], "abundance": COLOURS[1]}
    fits = [fit for fit in fits if fit.form.candidate == fits[-1].form.candidate]
    shares = _shares_to_draw(surveys)
    names = [name for name in fits[0].kept_draws if name.is_log]
    counts = [1 + surveys.prey_count + len(shares), len(names)]
    rows = [math.ceil(count / _PANELS_ACROSS) for count in counts]
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=rows).flat
    over_time = _add_panels(top, rows[0], counts[0])
    posteriors = _add_panels(bottom, rows[1], counts[1])
    _draw_surveys(over_time, surveys, fits[-1], shares, colours[fits[-1].form.data_model])
    for panel, name in zip(posteriors, names, strict=True):
        _draw_posterior(panel, name, surveys, fits, colours)
    for panel in (over_time[1], posteriors[0]):
        panel.figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return 10.0, 2.7 * sum(rows) + 0.4


def _shares_to_draw(surveys: Surveys) -> range:
    if not surveys.has_diet.any():
        return range(0)
    if surveys.prey_count == 2:  # the second share is the rest
        return range(1)
    return range(surveys.prey_count)


def _add_panels(figure: Any, rows: int, count: int) -> list[Any]:
    return [figure.add_subplot(rows, min(count, _PANELS_ACROSS), i + 1) for i in range(count)]


def _draw_surveys(panels: Sequence[Any], surveys: Surveys, fit: Fit, shares: range, colour: str) -> None:
    times = surveys.shown_times

    def draw(panel: Any, name: str, seen: Array, error: Array, band: Array | None) -> None:
        bars = np.minimum(np.nan_to_num(error), seen), np.nan_to_num(error)
        panel.errorbar(times, seen, bars, fmt="o", color="black", ms=3.5, lw=1, label="observed, ± 1 SE")
        if band is not None:
            label = f"{fit.form.data_model} fit, with 95% interval"
            panel.plot(times, band[1], color=colour, label=label)
            panel.fill_between(times, band[0], band[2], color=colour, alpha=0.2, lw=0)
        label_axes(panel, surveys.labels.time, name, _LABEL_WIDTH, _LABEL_WIDTH)
        _tick_times(panel, is_dated=surveys.labels.dates is not None)
        panel.set_ylim(bottom=0)

    draw(panels[0], surveys.labels.predator, surveys.predator, surveys.predator_se, None)
    for i, name in enumerate(surveys.labels.prey):
        draw(panels[1 + i], name, surveys.prey[:, i], surveys.prey_se[:, i], np.exp(fit.bands["log_prey"][..., i]))
    for i, panel in zip(shares, panels[1 + surveys.prey_count :], strict=True):
        band = None
        if "diet" in fit.bands:
            band = fit.bands["diet"][..., i]
        draw(panel, diet_variable(surveys.labels.prey[i]), surveys.diet[:, i], surveys.diet_sd[:, i], band)
        panel.set_ylim(0, 1)


def _tick_times(panel: Any, is_dated: bool) -> None:
    if is_dated:
        from matplotlib import dates

        locator = dates.AutoDateLocator(minticks=2, maxticks=5)  # type: ignore[no-untyped-call]
        formatter = dates.ConciseDateFormatter(locator)  # type: ignore[no-untyped-call]
        panel.xaxis.set(major_locator=locator, major_formatter=formatter)
    else:
        panel.locator_params(axis="x", nbins=4, integer=True)
        panel.ticklabel_format(axis="x", useOffset=False)


def _draw_posterior(panel: Any, name: Name, surveys: Surveys, fits: Sequence[Fit], colours: Mapping[str, str]) -> None:
    for fit in fits:
        heights, edges = np.histogram(fit.kept_draws[name], 40, density=True)
        label = f"posterior, {fit.form.data_model} fit"
        panel.stairs(heights, edges, fill=True, color=colours[fit.form.data_model], alpha=0.55, label=label)
    if name.kind == "c":
        left, right = panel.get_xlim()
        grid = np.linspace(left, right, 400)
        panel.plot(
            grid, fits[0].priors.log_c[name.prey].distribution.pdf(grid), "--", color="black", lw=1, label="prior"
        )
    else:
        low, high = edges[[0, -1]]  # zoom in on the last fit, because a diet makes the ratio's posterior far narrower
        panel.set_xlim(low - (high - low) / 2, high + (high - low) / 2)
    label_axes(panel, f"{name.label}: {meaning_of(name, surveys).label}", "density", _LABEL_WIDTH)
