"""A user's series beside the fits: the true abundances, each column's predictions, and its residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.models.equations.fitted import Column, Fitted
from fwsim.models.equations.impossible import counted_states
from fwsim.models.equations.replicas import Replicas
from fwsim.models.ranked import fit_name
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
from fwsim.models.table_fit import Canvas, Size
from fwsim.numerics.profile import Z_95
from fwsim.statespace.distributions import Lognormal
from fwsim.statespace.expressions import names_in

MOST_FITS = len(DASHES)
_MARKS = "+x12|"
_MOST_COLUMNS = 12
_ROW_HEIGHT = 2.0  # inches


def plot_fits(figure: Canvas, fits: Sequence[Fitted]) -> Size:
    """Draw several fits to the same data, which are given best first.

    Each observed column gets a row of three panels: simulations, predictions and residuals. Any hidden states, and
    below them any responses, go in a further panel to the left.
    """
    best = fits[0]
    assert best.series.source is not None
    clock = Clock(best.series.source.time, best.series.source.timeline)
    columns = list(best.columns())[:_MOST_COLUMNS]
    hidden = np.flatnonzero(np.isnan(best.problem.data.known[0]).any(axis=0)).tolist()
    responses = [(column, state) for column in columns if (state := _driving_state(best, column)) is not None]
    rows = max(len(columns), len(hidden) + len(responses))
    if hidden or responses:
        panels = figure.subplots(rows, 4, squeeze=False, width_ratios=[3, 3, 3, 2])
    else:
        panels = figure.subplots(rows, 3, squeeze=False, width_ratios=[3, 3, 2])
    for axes, place in zip(panels[:, 0], hidden, strict=False):
        _draw_state(axes, clock, fits, place)
    if hidden:
        panels[0, 0].set_title("Estimated abundances, with a 95% band")
    for axes, (column, state) in zip(panels[rows - len(responses) :, 0], responses, strict=True):
        _draw_response(axes, fits, column, state)
    _draw_columns(panels[:, -3:], clock, fits, columns)
    for axes in panels.flat:
        if not axes.has_data():
            axes.set_axis_off()
    _add_legend(figure, panels[0, -2].get_lines(), fits)
    return 3.7 * panels.shape[1] + 0.5, _ROW_HEIGHT * rows + 0.7


def _draw_columns(panels: Any, clock: Clock, fits: Sequence[Fitted], columns: Sequence[Column]) -> None:
    best = fits[0]
    replicas = Replicas(best, RUNS_DRAWN)
    for (simulations, predictions, residuals), column in zip(panels, columns, strict=False):
        observed = best.series.step_means(column.name)[0]
        if len(replicas.tame.replicates):
            runs = replicas.series.step_means(column.name)
        else:
            runs = np.empty((0, len(observed)))
        draw_simulations(simulations, clock, column.name, observed, runs)
        _draw_predictions(predictions, clock, fits, column)
        _draw_residuals(residuals, clock, column)
        residuals.set_xlim(predictions.get_xlim())
    panels[0, 0].set_title(SIMULATIONS_TITLE)
    panels[0, 1].set_title("Observations, and predictions one step ahead")
    panels[0, 2].set_title(f"Residuals of {fit_name(best.row)}", parse_math=False)


def _add_legend(figure: Canvas, lines: Sequence[Any], fits: Sequence[Fitted]) -> None:
    names = ["observed", *(f"{fit.row['candidate']} (weight {fit.row['weight'] or 0:.2f})" for fit in fits)]
    legend = figure.legend(lines, names, loc="outside lower center", ncols=min(len(names), 4))
    for text in legend.get_texts():
        text.set_parse_math(False)


def _style(position: int) -> dict[str, Any]:
    return {"color": f"C{position}", "linestyle": DASHES[position], "linewidth": 1.2}


def _draw_state(axes: Any, clock: Clock, fits: Sequence[Fitted], place: int) -> None:
    best = fits[0]
    for position, fit in enumerate(fits):
        axes.plot(*clock.line(np.exp(fit.smoothed.mean[0, :, place])), **_style(position))
    mean = best.smoothed.mean[0, :, place]
    sd = best.smoothed.sd[0, :, place]
    # A state that the data leave open would otherwise flatten the rest of its panel.
    reach = np.minimum(Z_95 * sd, 5)
    times, lower = clock.line(np.exp(mean - reach))
    _, upper = clock.line(np.exp(mean + reach))
    axes.fill_between(times, lower, upper, color="C0", alpha=0.25, linewidth=0)
    counts = [best.problem.data.columns[key][0] for state, key in counted_states(best.problem) if state == place]
    for observed in [*counts, np.exp(best.problem.data.known[0, :, place])]:
        axes.plot(clock.times, np.where(observed > 0, observed, np.nan), **DATA)
    use_log_scale(axes)
    clock.label(axes, best.equations.state_names[place])


def _driving_state(best: Fitted, column: Column) -> int | None:
    """For a column that is no plain count, such as kills, the place of the state that its mean follows most."""
    centre = best.centre(column.name)
    names = best.equations.state_names
    if centre is None or centre.name in names:
        return None
    read = names_in([centre])
    expected = best.expected_from_states(column.name)
    closeness = {}
    for place, name in enumerate(names):
        if name not in read:
            continue
        logs = best.smoothed.mean[0, :, place]
        is_used = np.isfinite(logs + expected)
        if is_used.any() and np.ptp(logs[is_used]) > 0 and np.ptp(expected[is_used]) > 0:
            closeness[place] = abs(np.corrcoef(logs[is_used], expected[is_used])[0, 1])
    return max(closeness, key=closeness.__getitem__, default=None)


def _draw_response(axes: Any, fits: Sequence[Fitted], column: Column, state: int) -> None:
    """Draw a column against a state. The fit is drawn as marks, since each step also has its own inputs and states."""
    abundance = np.exp(fits[0].smoothed.mean[0, :, state])
    is_seen = ~np.isnan(column.observed[:, 0])
    axes.plot(abundance, column.observed, **DATA)
    for position, fit in enumerate(fits):
        estimated = np.exp(fit.smoothed.mean[0, :, state])[is_seen]
        expected = fit.expected_from_states(column.name)[is_seen]
        axes.plot(estimated, expected, _MARKS[position], color=f"C{position}", markersize=4, zorder=4)
    name = fits[0].equations.state_names[state]
    axes.set_title(f"{column.name} against {name}, with fit step's fitted mean", parse_math=False)
    label(axes, name, column.name)


def _draw_predictions(axes: Any, clock: Clock, fits: Sequence[Fitted], column: Column) -> None:
    times = np.broadcast_to(clock.times[:, None], column.observed.shape)
    axes.plot(times.ravel(), column.observed.ravel(), **DATA)
    for position, fit in enumerate(fits):
        [predicted] = [other for other in fit.columns() if other.name == column.name]
        axes.plot(*clock.line(predicted.expected[:, 0]), **_style(position))
    definition = fits[0].definition
    if column.name in definition.exact or isinstance(definition.distributions[column.name], Lognormal):
        use_log_scale(axes)
    clock.label(axes, column.name)


def _draw_residuals(axes: Any, clock: Clock, column: Column) -> None:
    axes.axhspan(-Z_95, Z_95, color="0.92", linewidth=0)
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.plot(clock.times, np.where(np.isfinite(column.residuals), column.residuals, np.nan), **DATA)
    clock.label(axes, "residual, in SDs")
