"""A user's kills, with the curves of the best candidates, their confidence bands, and their residuals."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fwsim.models.base import Row
from fwsim.models.feeding.responses import availability
from fwsim.models.figure_parts import legend_below, level_style, wrapped
from fwsim.models.killrate.candidates import DEPLETING, numbered
from fwsim.models.killrate.fitted import Uncertain, fitted_of, observed, pearson_residuals, ranked_rows
from fwsim.models.killrate.plain import Fitted
from fwsim.models.killrate.predictions import POINTS, Treatment, along, rescaled, treatments_shown
from fwsim.models.killrate.records import Labels, Records
from fwsim.models.killrate.replicas import can_simulate, simulated_like
from fwsim.models.killrate.settings import KillRateOptions
from fwsim.models.killrate.terms import Term
from fwsim.models.table_fit import Canvas
from fwsim.numerics import Array

_MOST_SHOWN = 3
_SIMULATIONS_SHOWN = 3
_WIDTH = 9.0  # inches
_SIMULATED_HEIGHT = 1.9  # for each prey
_LABEL_WIDTH = 30  # letters
_DODGE = 0.008  # of the axis, between the points of one group and the next
_MARKERS = {"o": "●", "^": "▲", "s": "■", "D": "◆", "v": "▼"}  # of each prey


def _points(place: int) -> dict[str, Any]:
    return level_style(place) | {"linestyle": "none", "markersize": 3.5, "alpha": 0.6}


def plot_fits(figure: Canvas, records: Records, rows: Sequence[Row], options: KillRateOptions) -> tuple[float, float]:
    """A column for each of the best candidates. A row for each prey, and one for residuals."""
    best = ranked_rows(rows)[:_MOST_SHOWN]
    prey, depletes = records.prey.shape[1], options.likelihood in DEPLETING
    if not best:
        figure.subplots().set_title("No candidate could be fitted")
        return _WIDTH, 3.0
    height = 2.8 * prey + 3.2
    figure, below = np.ravel(
        figure.subfigures(2, 1, squeeze=False, height_ratios=[height, _SIMULATED_HEIGHT * prey + 0.5])
    )
    axes = figure.subplots(prey + 1, len(best), squeeze=False, sharey="row", height_ratios=[3] * prey + [2])
    groups = treatments_shown(records, options.terms, depletes)
    entries: dict[str, Any] = {}
    for column, row in enumerate(best):
        response, _, terms = row["candidate"].partition(" + ")
        title = f"{response} (weight {row['weight']:.2f})"
        if terms:
            title += "\n" + wrapped(f"+ {terms}", _LABEL_WIDTH * _MOST_SHOWN // len(best))
        axes[0, column].set_title(title, parse_math=False, fontsize="medium")
        fitted = fitted_of(records, row, options)
        for i in range(prey):
            entries |= _draw(axes[i, column], records, fitted, groups, i)
        _draw_residuals(axes[-1, column], records, fitted, groups)
    if records.has_controls:
        measure = "prey eaten or dead"
    elif depletes:
        measure = "prey eaten"
    else:
        measure = "kills per predator per unit of time"
    for panel in axes[:-1, 0]:
        panel.set_ylabel(measure)
        panel.set_ylim(bottom=-0.03 * panel.get_ylim()[1])
    axes[-1, 0].set_ylabel("Pearson residual")
    title = "Curves are for a typical row, with 95% bands. About 5% of residuals should be beyond ±2."
    height += legend_below(figure, entries, _WIDTH, title)
    _draw_simulations(below, records, best[0], groups, options)
    return _WIDTH, height + _SIMULATED_HEIGHT * prey


def _draw_simulations(
    figure: Canvas, records: Records, best: Row, groups: Sequence[Treatment], options: KillRateOptions
) -> None:
    """If the model fits, the first panel looks like the others."""
    assert records.labels is not None
    every, fitted = records, fitted_of(records, best, options)
    if can_simulate(records):
        every = Records.join([records, simulated_like(records, fitted, _SIMULATIONS_SHOWN)])
    shows_counts = fitted.depletes or records.has_controls
    values = every.kills if shows_counts else every.rates
    axes = figure.subplots(records.prey.shape[1], len(every.prey), squeeze=False, sharex="row", sharey="row")
    for (i, place), panel in np.ndenumerate(axes):
        x, y = every.prey[place, i], values[place, i]
        for level, group in enumerate(groups):
            panel.plot(x[group.rows], y[group.rows], **_points(level) | {"markersize": 2.5})
        if i == 0:
            panel.set_title(f"simulation {place}" if place else "observed", fontsize="medium")
        panel.set_xlabel(wrapped(records.labels.prey[i], _LABEL_WIDTH), parse_math=False, fontsize="small")
    for panel in axes[:, 0]:
        panel.set_ylabel("kills" if shows_counts else "kill rate")
    figure.suptitle("The data, beside simulations from the best fit", fontsize="medium")


def plot_simulated(figure: Canvas, records: Records) -> str:
    """A panel for each prey. Returns the caption."""
    names = [numbered("prey", i, records.prey.shape[1]) for i in range(records.prey.shape[1])]
    labelled = replace(records, labels=Labels(names, None, "predators", 0))
    groups = treatments_shown(labelled, [Term("a", name) for name in records.arenas.covariates], True)
    axes = figure.subplots(1, len(names), squeeze=False, sharey=True)[0]
    entries: dict[str, Any] = {}
    for panel, name, prey, kills in zip(axes, names, records.prey[0], records.kills[0], strict=True):
        for level, group in enumerate(groups):
            [entries[group.label]] = panel.plot(prey[group.rows], kills[group.rows], **_points(level))
        panel.set_xlabel(name)
    axes[0].set_ylabel("kills per predator per unit of time" if records.effort is None else "kills")
    if len(groups) > 1:
        legend_below(figure, entries)
    return "Each point is a row."


def _draw(panel: Any, records: Records, fitted: Fitted, groups: Sequence[Treatment], i: int) -> dict[str, Any]:
    """Draw the data and the curves of prey `i`, and return the entries for a legend."""
    response, labels = fitted.response, records.labels
    assert labels is not None
    density = records.driver(response)[0]
    if response.is_inverse:
        name = labels.other_prey
    else:
        name = labels.prey[i]
    shows_counts = fitted.likelihood in DEPLETING or records.has_controls
    x = density[i]
    # With prey per predator on the axis, every number of predators falls on one curve.
    is_one_curve = response.uses_predator and not (response.extra or shows_counts or len(density) > 1)
    if response.estimates_m:
        m = fitted.values["m"]
    else:
        m = 1
    if is_one_curve and records.predator is not None:
        x, name = availability(x, records.predator[0], m=m), f"{name} / {labels.predator}"
        if response.estimates_m:
            name += f"^{m:.2f}"

    def shown(values: Array, of: Records) -> Array:
        return np.asarray(rescaled(values, of, fitted.likelihood, shows_counts)[i])

    uncertain, entries = Uncertain.of(records, fitted), {}
    y, each_row = shown(observed(records, fitted.likelihood), records), shown(fitted.mean(records), records)
    errors = None
    if records.se is not None:
        errors = shown(observed(replace(records, kills=records.se), fitted.likelihood), records)
    for place, group in enumerate(groups):
        if not (rows := group.rows & records.is_observation[0, i]).any():
            continue
        colour = level_style(place)["color"]
        aside = _DODGE * x.max() * (place - (len(groups) - 1) / 2) * min(1, 6 / len(groups))
        bars = None if errors is None else errors[rows]
        entries[group.label] = panel.errorbar(x[rows] + aside, y[rows], bars, elinewidth=0.8, **_points(place))
        sweep = np.linspace(1e-3, 1.05, POINTS) * x[rows].max()
        if is_one_curve:
            crowding = np.median(np.asarray(records.predator)[0, group.rows]) ** m
        else:
            crowding = 1.0
        at = along(records, group, i, sweep * crowding, fitted)
        curve, lower, upper = (shown(each, at) for each in uncertain.band(at))
        panel.plot(sweep, curve, color=colour)
        panel.fill_between(sweep, lower, np.minimum(upper, 2 * y.max()), color=colour, alpha=0.18, linewidth=0)
        if np.abs(np.interp(x[rows], sweep, curve) - each_row[rows]).max() > 0.03 * y.max():
            panel.plot(x[rows] + aside, each_row[rows], "x", color=colour, markersize=3.5, markeredgewidth=0.6)
            [entries["fitted, in the row's own conditions"]] = panel.plot([], [], "x", color="0.3", markersize=3.5)
    panel.set_xlabel(wrapped(str(name), _LABEL_WIDTH), parse_math=False)
    panel.locator_params(axis="x", nbins=5)
    return entries


def _draw_residuals(panel: Any, records: Records, fitted: Fitted, groups: Sequence[Treatment]) -> None:
    mean, residuals = pearson_residuals(records, fitted)
    for (level, group), (i, marker) in itertools.product(enumerate(groups), enumerate(list(_MARKERS)[: len(mean)])):
        style = _points(level)
        if len(mean) > 1:
            style["marker"] = marker
        panel.plot(mean[i, group.rows], residuals[i, group.rows], **style)
    if len(mean) > 1 and records.labels:
        named = zip(_MARKERS.values(), records.labels.prey, strict=False)
        panel.set_title("   ".join(f"{symbol} {name}" for symbol, name in named), parse_math=False, fontsize="small")
    for height, line in ((0, "-"), (-2, ":"), (2, ":")):
        panel.axhline(height, color="0.4", linestyle=line, linewidth=0.8)
    beyond = (np.abs(residuals) > 2).sum() / np.isfinite(residuals).sum()
    panel.set_xlabel(f"fitted ({beyond:.0%} of residuals beyond ±2)")
    panel.locator_params(axis="x", nbins=5)
