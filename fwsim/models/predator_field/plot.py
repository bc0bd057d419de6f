"""Draws each field through time, stacked by predator, and beside it the prey's production."""

from typing import Any

import numpy as np

from fwsim.models.predator_field.findings import Finding
from fwsim.models.predator_field.predictions import response_name
from fwsim.models.table_fit import Canvas, Size

_MOST_PREDATORS = 6
_FIT = "0.3"  # grey, because each colour stands for a predator
_LEGEND = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "fontsize": 8, "columnspacing": 1.0}


def draw(finding: Finding, form: str, is_wide: bool, figure: Canvas) -> Size:
    """Draw one field. `is_wide` leaves room for production, so that fields line up when only some prey have it."""
    columns, width = 1, 7
    if is_wide:
        columns, width = 3, 12
    grid = figure.add_gridspec(1, columns)
    _draw_field(figure.add_subplot(grid[0]), finding)
    if finding.production:
        _draw_production(figure.add_subplot(grid[1]), figure.add_subplot(grid[2]), finding, form)
    return width, 3.3


def _draw_field(panel: Any, finding: Finding) -> None:
    signals = finding.field.signals
    order = np.argsort(-signals.values.mean(axis=0), kind="stable")
    named, rest = order[:_MOST_PREDATORS], order[_MOST_PREDATORS:]
    layers = list(signals.values.T[named])
    names = [signals.names[i] for i in named]
    colours = [f"C{i}" for i in range(len(named))]
    if len(rest):
        layers.append(signals.values[:, rest].sum(axis=1))
        if len(rest) == 1:
            names.append(signals.names[rest[0]])
        else:
            names.append(f"{len(rest)} others")
        colours.append("0.7")
    handles = panel.stackplot(signals.times, layers, colors=colours)
    if (is_filled := signals.is_filled.any(axis=1)).any():
        handles += panel.plot(signals.times[is_filled], finding.field.total[is_filled], "kx", markersize=4)
        names.append("has filled values")
    legend_columns = 2 if max(map(len, names)) > 12 else 3
    for text in panel.legend(handles, names, ncols=legend_columns, **_LEGEND).get_texts():
        text.set_parse_math(False)
    panel.set(xlabel="time", ylabel="predator field")
    panel.margins(x=0)
    _whole_ticks(panel)


def _whole_ticks(panel: Any) -> None:
    panel.locator_params(axis="x", nbins=6, integer=True, steps=[1, 2, 5, 10])


def _draw_production(through_time: Any, against_field: Any, finding: Finding, form: str) -> None:
    production = finding.production
    assert production is not None
    response = production.response(form)
    label = response_name(form)
    through_time.plot(production.times, response, "ko", markersize=3, label="observed")
    through_time.set(xlabel="time", ylabel=label)
    _whole_ticks(through_time)
    if (best := finding.best) is None:
        against_field.set_axis_off()
        return
    fit = finding.fit_of(best["candidate"])
    through_time.set_title(f"best by AICc: {fit.candidate} (weight {best['weight']:.2f})")
    through_time.plot(production.times, fit.fitted, color=_FIT, label="fitted")
    if fit.high_probability is not None:
        right_axis = through_time.twinx()
        shade = {"color": _FIT, "alpha": 0.15, "linewidth": 0}
        right_axis.fill_between(production.times, fit.high_probability, step="mid", **shade)
        right_axis.set(ylim=(0, 1), yticks=[0, 0.5, 1])
        through_time.fill_between([], [], label="chance of the high regime", **shade)
    through_time.legend(ncols=2, **_LEGEND)

    # Partial residuals: the raw points would hide the effect behind biomass and the regimes.
    tested = finding.with_predation(fit.candidate)
    if tested.fitted is not None:
        line = response.mean() - tested.values["predation"] * (production.field - production.field.mean())
        against_field.plot(production.field, response - tested.fitted + line, "ko", markersize=3)
        against_field.plot(production.field, line, color=_FIT)
        against_field.set_title(f"{tested.candidate}: P = {tested.p_value:.2g}")
        against_field.set(xlabel="predator field", ylabel="production, adjusted for the rest")
        against_field.locator_params(axis="x", nbins=5)
