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
    """Shows the fits to one data model, best first: a row for each prey, and one for the predator and the diet."""
    data_model, prey = fits[0].row["data_model"] if fits else fitting.data_models[-1], series.prey
    panels = figure.subplots(prey + 1, 4, squeeze=False, width_ratios=[3, 3, 2, 2])
    axes = panels[:, [0, 2, 3]]
    assert series.labels is not None
    clock, has_error = Clock(series.labels.time, series.labels.timeline), fitting.counting_error != "none"
    _draw_counts(axes[:, 0], series, clock, fitting.counting_error == "known")
    axes[0, 0].set_title(
        f"{'True abundances, with 95% bands' if has_error else 'Predictions one step ahead'} ({data_model} data)"
    )
    axes[prey, 2].set_axis_off()
    for position, fitted in enumerate(fits):
        style: dict[str, Any] = {"color": f"C{position}", "linestyle": DASHES[position % 5], "linewidth": 1.2}
        row = fitted.row
        (mean, sd), expected = fitted.abundances(), fitted.expected_counts()
        for j, own in enumerate(axes[:, 0]):
            name = f"{row['candidate']} (weight {row['weight'] or 0:.2f})"
            own.plot(*clock.line(np.exp(mean if has_error else expected)[:, j]), label=name, **style)
            if position == 0 and sd.any():
                (times, lower), (_, upper) = (clock.line(np.exp(mean + z * sd)[:, j]) for z in (-Z_95, Z_95))
                own.fill_between(times, lower, upper, color="C0", alpha=0.25, linewidth=0)
        if position == 0:
            _draw_simulations(panels[:, 1], series, clock, fitted)
            _draw_residuals(axes[:, 1], series, clock, fitted)
            _draw_kills(axes[:prey, 2], series, np.exp(mean))
        if (killed := fitted.kill_rates()) is None:
            continue
        for i in range(prey):
            sweep = np.tile(np.exp(np.nanmedian(mean, axis=0)), (200, 1))
            sweep[:, i] = np.linspace(1e-3, 1.05, 200) * np.exp(np.nanmax(mean[:, i]))
            axes[i, 2].plot(sweep[:, i], fitted.response_curve(sweep)[:, i], **style)
        if DATA_MODELS[data_model].diet:
            killed = killed * [1.0, *(fitted.row.get(name) or 1.0 for name in diet_biases(prey))]
            axes[prey, 2].plot(*clock.line(_moved_on(series, killed[:, 0] / killed.sum(axis=1))), **style)
    if DATA_MODELS[data_model].diet:
        _draw_diet(axes[prey, 2], series, clock)
    entries = {name: mark for own in axes[:, 0] for mark, name in zip(*own.get_legend_handles_labels(), strict=True)}
    for text in figure.legend(entries.values(), entries, loc="outside lower center", ncols=3).get_texts():
        text.set_parse_math(False)
    return 14.5, 2.3 * (prey + 1) + 0.9


def _moved_on(series: Series, values: Array) -> Array:
    """From the row that starts a step to the one that ends it."""
    return np.roll(np.where(series.durations[0] > 0, values.T, np.nan).T, 1, axis=0)


def _draw_counts(column: Any, series: Series, clock: Clock, has_bars: bool) -> None:
    assert series.labels is not None
    for j, (axes, name) in enumerate(zip(column, series.labels.species, strict=True)):
        logs = series.counts[0, :, :, j]
        effort = np.ones(logs.shape) if series.survey_effort is None else series.survey_effort[0, :, :, j]
        with np.errstate(all="ignore"):
            logs = logs - np.log(effort)
        times, is_seen = np.broadcast_to(clock.times[:, None], logs.shape), np.isfinite(logs)
        axes.plot(times[is_seen], np.exp(logs[is_seen]), label="counted", **DATA)
        if has_bars and series.count_sd is not None:
            ends = (np.exp(logs + z * series.count_sd[0, :, :, j])[is_seen] for z in (-Z_95, Z_95))
            axes.vlines(times[is_seen], *ends, color="black", linewidth=0.5, alpha=0.4)
        limit = 0.5 / effort if series.detection_limit is None else np.exp(series.detection_limit[0, j]) + 0 * effort
        if (is_zero := np.isneginf(logs)).any():
            axes.plot(times[is_zero], limit[is_zero], label="a count of 0", **(DATA | {"marker": "v", "color": "0.4"}))
        use_log_scale(axes)
        clock.label(axes, name)


def _draw_simulations(column: Any, series: Series, clock: Clock, fitted: Fitted) -> None:
    """Predictions one step ahead flatter any model, even a random walk. Whole runs do not."""
    assert series.labels is not None
    replicas = Replicas(fitted, RUNS_DRAWN)
    runs = replicas.series.log_abundance if len(replicas.tame.replicates) else series.log_abundance[:0]
    for j, (axes, name) in enumerate(zip(column, series.labels.species, strict=True)):
        draw_simulations(axes, clock, name, np.exp(series.log_abundance[0, :, j]), np.exp(runs[..., j]))
    column[0].set_title(SIMULATIONS_TITLE)


def _draw_residuals(column: Any, series: Series, clock: Clock, fitted: Fitted) -> None:
    """Each is that of a prediction from the steps before, and has an SD of 1 if the model holds."""
    for axes, residuals in zip(column, fitted.count_residuals().T, strict=True):
        axes.axhspan(-Z_95, Z_95, color="0.92", linewidth=0)
        axes.axhline(0, color="0.6", linewidth=0.8)
        axes.plot(clock.times, residuals, **DATA)
        clock.label(axes, "residual, in SDs")
    column[0].set_title(f"Residuals of {fitted.candidate.name}", parse_math=False, wrap=True)


def _draw_kills(column: Any, series: Series, states: Array) -> None:
    assert series.labels is not None
    measured = measured_kills(series)
    for i, axes in enumerate(column):
        if measured is None:
            axes.plot(states[:, i], np.zeros(len(states)), "|", color="black", alpha=0.5)
        else:
            axes.plot(states[:, i], measured[:, i], **DATA)
        label(axes, series.labels.species[i], "kills per predator per step")
    column[0].set_title("Response, others at their medians")


def _draw_diet(axes: Any, series: Series, clock: Clock) -> None:
    assert series.labels is not None
    axes.set_axis_on()
    axes.plot(clock.times, measured_diets(series)[:, 0], **DATA)
    clock.label(axes, f"share of kills: {series.labels.species[0]}")
