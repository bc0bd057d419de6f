"""A user's series beside the fits: the true abundances, each column's predictions, and its residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.models.equations.definition import users_name
from fwsim.models.equations.fitted import Column, Fitted
from fwsim.models.equations.impossible import counted_states
from fwsim.models.ranked import fit_name
from fwsim.models.series_plots import DASHES, DATA, Clock, use_log_scale
from fwsim.models.table_fit import Canvas, Size
from fwsim.numerics.profile import Z_95
from fwsim.statespace.distributions import Lognormal

MOST_FITS = len(DASHES)
_MOST_COLUMNS = 12
_ROW_HEIGHT = 2.0  # inches


def plot_fits(figure: Canvas, fits: Sequence[Fitted]) -> Size:
    """The fits are to the same data, best first. Hidden states stand on the left, if there are any."""
    best = fits[0]
    assert best.series.source is not None
    clock = Clock(best.series.source.time, best.series.source.timeline)
    columns = list(best.columns())[:_MOST_COLUMNS]
    hidden = np.flatnonzero(np.isnan(best.problem.data.known[0]).any(axis=0)).tolist()
    rows = max(len(columns), len(hidden))
    if hidden:
        panels = figure.subplots(rows, 3, squeeze=False, width_ratios=[3, 3, 2])
        for axes, place in zip(panels[:, 0], hidden, strict=False):
            _draw_state(axes, clock, fits, place)
        panels[0, 0].set_title("True abundances, with a 95% band")
    else:
        panels = figure.subplots(rows, 2, squeeze=False, width_ratios=[3, 2])
    for (predictions, residuals), column in zip(panels[:, -2:], columns, strict=False):
        _draw_predictions(predictions, clock, fits, column)
        _draw_residuals(residuals, clock, column)
    panels[0, -2].set_title("Observations, and predictions one step ahead")
    panels[0, -1].set_title(f"Residuals of {fit_name(best.row)}", parse_math=False)
    for axes in panels.flat:
        if not axes.has_data():
            axes.set_axis_off()
    names = ["observed", *(f"{each.row['candidate']} (weight {each.row['weight'] or 0:.2f})" for each in fits)]
    lines = panels[0, -2].get_lines()
    legend = figure.legend(lines, names, loc="outside lower center", ncols=min(len(names), 4))
    for text in legend.get_texts():
        text.set_parse_math(False)
    return 3.7 * panels.shape[1] + 0.5, _ROW_HEIGHT * rows + 0.7


def _style(position: int) -> dict[str, Any]:
    return {"color": f"C{position}", "linestyle": DASHES[position], "linewidth": 1.2}


def _draw_state(axes: Any, clock: Clock, fits: Sequence[Fitted], place: int) -> None:
    best = fits[0]
    for position, each in enumerate(fits):
        axes.plot(*clock.line(np.exp(each.smoothed.mean[0, :, place])), **_style(position))
    mean, sd = best.smoothed.mean[0, :, place], best.smoothed.sd[0, :, place]
    # A state that the data leave open would otherwise flatten the rest of its panel.
    reach = np.minimum(Z_95 * sd, 5)
    (times, lower), (_, upper) = clock.line(np.exp(mean - reach)), clock.line(np.exp(mean + reach))
    axes.fill_between(times, lower, upper, color="C0", alpha=0.25, linewidth=0)
    counts = [best.problem.data.columns[key][0] for state, key in counted_states(best.problem) if state == place]
    for own in [*counts, np.exp(best.problem.data.known[0, :, place])]:
        axes.plot(clock.times, np.where(own > 0, own, np.nan), **DATA)
    use_log_scale(axes)
    clock.label(axes, best.equations.state_names[place])


def _draw_predictions(axes: Any, clock: Clock, fits: Sequence[Fitted], column: Column) -> None:
    times = np.broadcast_to(clock.times[:, None], column.observed.shape)
    axes.plot(times.ravel(), column.observed.ravel(), **DATA)
    for position, each in enumerate(fits):
        [own] = [other for other in each.columns() if other.name == column.name]
        axes.plot(*clock.line(own.expected[:, 0]), **_style(position))
    definition = fits[0].definition
    written = {users_name(each.column): each.distribution for each in definition.equations().observations}
    if column.name in definition.exact or isinstance(written[column.name], Lognormal):
        use_log_scale(axes)
    clock.label(axes, column.name)


def _draw_residuals(axes: Any, clock: Clock, column: Column) -> None:
    axes.axhspan(-Z_95, Z_95, color="0.92", linewidth=0)
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.plot(clock.times, np.where(np.isfinite(column.residuals), column.residuals, np.nan), **DATA)
    clock.label(axes, "residual, in SDs")
