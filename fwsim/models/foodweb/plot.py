"""A user's series beside the fits: abundances, residuals, and the functional responses that they imply."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.models.foodweb.fitted import Fitted, measured_diets, measured_kills
from fwsim.models.foodweb.replicas import Replicas
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting
from fwsim.models.foodweb.surveys.observations import diet_biases
from fwsim.models.series_plots import (
    DASHES,
    DATA,
    RUNS_DRAWN,
    SIMULATIONS_TITLE,
    Clock,
    draw_simulations,
    label,
    use_log_scale,
)
from fwsim.models.table_fit import Canvas
from fwsim.numerics import Array
from fwsim.numerics.profile import Z_95

MOST_FITS = 5


def plot_fits(figure: Canvas, series: Series, fits: Sequence[Fitted], fitting: FoodWebFitting) -> tuple[float, float]:
    """Draw the fits to one data model, which come best first, and return the size of the figure.

    There is a row for each prey and one for the predator. The columns show abundances, whole simulated runs,
    residuals, and functional responses. In the predator's row, the last panel shows the diet.
    """
    data_model = fits[0].row["data_model"] if fits else fitting.data_models[-1]
    uses_diet = DATA_MODELS[data_model].diet
    has_error = fitting.counting_error != "none"
    clock = Clock(series.named.time, series.named.timeline)
    panels = figure.subplots(series.prey + 1, 4, squeeze=False, width_ratios=[3, 3, 2, 2])
    of_abundances, of_runs, of_residuals = panels.T[:3]
    of_responses, of_diet = panels[:-1, 3], panels[-1, 3]

    _draw_counts(of_abundances, series, clock, has_bars=fitting.counting_error == "known")
    title = "Estimated abundances, with 95% bands" if has_error else "Predictions one step ahead"
    of_abundances[0].set_title(f"{title} ({data_model} data)")
    of_diet.set_axis_off()
    for rank, fitted in enumerate(fits):
        style = {"color": f"C{rank}", "linestyle": DASHES[rank % 5], "linewidth": 1.2}
        _draw_abundances(of_abundances, clock, fitted, has_error, style)
        if rank == 0:
            _draw_bands(of_abundances, clock, fitted)
            _draw_simulations(of_runs, series, clock, fitted)
            _draw_residuals(of_residuals, clock, fitted)
            _draw_kills(of_responses, series, np.exp(fitted.abundances()[0]))
        if fitted.web.has_kills:
            _draw_responses(of_responses, fitted, style)
            if uses_diet:
                _draw_fitted_diet(of_diet, clock, fitted, style)
    if uses_diet:
        _draw_diet(of_diet, series, clock)
    _add_legend(figure, of_abundances)
    return 14.5, 2.3 * (series.prey + 1) + 0.9


def _add_legend(figure: Canvas, column: Any) -> None:
    marks: dict[str, Any] = {}
    for axes in column:
        handles, names = axes.get_legend_handles_labels()
        marks |= dict(zip(names, handles, strict=True))
    for text in figure.legend(list(marks.values()), list(marks), loc="outside lower center", ncols=3).get_texts():
        text.set_parse_math(False)


def _draw_abundances(column: Any, clock: Clock, fitted: Fitted, has_error: bool, style: dict[str, Any]) -> None:
    """Exact counts are the true abundances already, so they are shown with their predictions instead."""
    logs = fitted.abundances()[0] if has_error else fitted.expected_counts()
    name = f"{fitted.row['candidate']} (weight {fitted.row['weight'] or 0:.2f})"
    for axes, of_species in zip(column, np.exp(logs).T, strict=True):
        axes.plot(*clock.line(of_species), label=name, **style)


def _draw_bands(column: Any, clock: Clock, fitted: Fitted) -> None:
    mean, sd = fitted.abundances()
    if not sd.any():
        return
    for j, axes in enumerate(column):
        times, lower = clock.line(np.exp(mean - Z_95 * sd)[:, j])
        _, upper = clock.line(np.exp(mean + Z_95 * sd)[:, j])
        axes.fill_between(times, lower, upper, color="C0", alpha=0.25, linewidth=0)


def _draw_responses(column: Any, fitted: Fitted, style: dict[str, Any]) -> None:
    logs, _ = fitted.abundances()
    for i, axes in enumerate(column):
        abundances = np.tile(np.exp(np.nanmedian(logs, axis=0)), (200, 1))
        abundances[:, i] = np.linspace(1e-3, 1.05, 200) * np.exp(np.nanmax(logs[:, i]))
        axes.plot(abundances[:, i], fitted.response_curve(abundances)[:, i], **style)


def _draw_fitted_diet(axes: Any, clock: Clock, fitted: Fitted, style: dict[str, Any]) -> None:
    rates = fitted.kill_rates()
    assert rates is not None
    biases = [fitted.row.get(name) or 1.0 for name in diet_biases(fitted.series.prey)]
    rates = rates * [1.0, *biases]
    axes.plot(*clock.line(_moved_on(fitted.series, rates[:, 0] / rates.sum(axis=1))), **style)


def _moved_on(series: Series, values: Array) -> Array:
    """Move each value from the row that starts its step to the row that ends it."""
    return np.roll(np.where(series.durations[0] > 0, values.T, np.nan).T, 1, axis=0)


def _draw_counts(column: Any, series: Series, clock: Clock, has_bars: bool) -> None:
    for j, (axes, name) in enumerate(zip(column, series.named.species, strict=True)):
        logs = series.counts[0, :, :, j]
        effort = series.count_efforts[0, :, :, j]
        with np.errstate(all="ignore"):
            logs = logs - np.log(effort)
        times, is_seen = np.broadcast_to(clock.times[:, None], logs.shape), np.isfinite(logs)
        axes.plot(times[is_seen], np.exp(logs[is_seen]), label="counted", **DATA)
        if has_bars and series.count_sd is not None:
            ends = (np.exp(logs + z * series.count_sd[0, :, :, j])[is_seen] for z in (-Z_95, Z_95))
            axes.vlines(times[is_seen], *ends, color="black", linewidth=0.5, alpha=0.4)
        if (is_zero := np.isneginf(logs)).any():
            limit = 0.5 / effort  # a log scale has no 0, so it is drawn at half an animal or at the detection limit
            if series.detection_limit is not None:
                limit = np.full(logs.shape, np.exp(series.detection_limit[0, j]))
            axes.plot(times[is_zero], limit[is_zero], label="a count of 0", **(DATA | {"marker": "v", "color": "0.4"}))
        use_log_scale(axes)
        clock.label(axes, name)


def _draw_simulations(column: Any, series: Series, clock: Clock, fitted: Fitted) -> None:
    """Predictions one step ahead flatter any model, even a random walk. Whole runs do not."""
    replicas = Replicas(fitted, RUNS_DRAWN)
    runs = series.log_abundance[:0]
    if len(replicas.tame.replicates):
        runs = replicas.series.log_abundance
    for j, (axes, name) in enumerate(zip(column, series.named.species, strict=True)):
        draw_simulations(axes, clock, name, np.exp(series.log_abundance[0, :, j]), np.exp(runs[..., j]))
    column[0].set_title(SIMULATIONS_TITLE)


def _draw_residuals(column: Any, clock: Clock, fitted: Fitted) -> None:
    """Each is that of a prediction from the steps before, and has an SD of 1 if the model holds."""
    for axes, residuals in zip(column, fitted.count_residuals().T, strict=True):
        axes.axhspan(-Z_95, Z_95, color="0.92", linewidth=0)
        axes.axhline(0, color="0.6", linewidth=0.8)
        axes.plot(clock.times, residuals, **DATA)
        clock.label(axes, "residual, in SDs")
    column[0].set_title(f"Residuals of {fitted.candidate.name}", parse_math=False, wrap=True)


def _draw_kills(column: Any, series: Series, states: Array) -> None:
    measured = measured_kills(series)
    for i, axes in enumerate(column):
        if measured is None:
            axes.plot(states[:, i], np.zeros(len(states)), "|", color="black", alpha=0.5)
        else:
            axes.plot(states[:, i], measured[:, i], **DATA)
        label(axes, series.named.species[i], "kills per predator per step")
    column[0].set_title("Functional response\n(other species at their medians)")


def _draw_diet(axes: Any, series: Series, clock: Clock) -> None:
    axes.set_axis_on()
    axes.plot(clock.times, measured_diets(series)[:, 0], **DATA)
    clock.label(axes, f"share of kills: {series.named.species[0]}")
