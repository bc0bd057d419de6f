"""A user's kill rates, with the curves of the best candidates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.models.base import Row
from fwsim.models.feeding.responses import availability
from fwsim.models.killrate.candidates import RESPONSES
from fwsim.models.killrate.plain import expected_rates
from fwsim.models.killrate.records import Records
from fwsim.models.table_fit import Canvas
from fwsim.numerics import Array

_MOST_SHOWN = 3
_POINTS = 200


def plot_fits(figure: Canvas, records: Records, rows: Sequence[Row], depletes: bool) -> tuple[float, float]:
    """A column for each of the best candidates, and a row for each prey."""
    best = sorted((row for row in rows if row["delta"] is not None), key=lambda row: row["delta"])[:_MOST_SHOWN]
    prey = records.prey.shape[1]
    axes = figure.subplots(prey, max(len(best), 1), squeeze=False, sharey="row")
    if not best:
        axes[0, 0].set_title("No candidate could be fitted")
    for column, fit in enumerate(best):
        axes[0, column].set_title(f"{fit['candidate']} (weight {fit['weight']:.2f})")
        for i in range(prey):
            _draw(axes[i, column], records, fit, i, depletes, f"C{column}")
            axes[i, 0].set_ylabel("prey eaten" if depletes else "kills per predator per unit of time")
    for panel in axes[:, 0]:
        panel.set_ylim(bottom=-0.03 * panel.get_ylim()[1])
    legend = max((panel.get_legend_handles_labels() for panel in axes[0]), key=lambda found: len(found[0]))
    if best:
        figure.legend(*legend, loc="outside lower center", ncols=3)
    return 9.0, 2.8 * prey + 0.6


def _draw(panel: Any, records: Records, fit: Row, i: int, depletes: bool, color: str) -> None:
    response, labels = RESPONSES[fit["candidate"]], records.labels
    assert labels is not None
    density, name = records.driver(response)[0], labels.other_prey if response.is_inverse else labels.prey[i]
    x = density[i]
    held = [] if len(density) == 1 else [density]  # what the curve holds at its median
    predator = np.ones((1, _POINTS))
    if response.uses_predator and records.predator is not None:
        if depletes or len(density) > 1:
            held.append(records.predator)
            predator = _at_median(records.predator)
        else:  # on this axis the response is a single curve
            x = availability(x, records.predator[0], m=fit["m"] if response.estimates_m else 1)
            name = f"{name} / {labels.predator}" + (f"^{fit['m']:.2f}" if response.estimates_m else "")
    effort = records.effort if depletes and records.effort is not None else np.ones((1, len(x)))
    held.append(effort)
    sweep = _at_median(density)
    sweep[i] = np.linspace(1e-3, 1.05, _POINTS) * x.max()
    along_axis = Records(sweep[None], sweep[None], _at_median(effort), sweep, predator)
    curve = expected_rates(along_axis, response, fit, depletes)
    panel.plot(x, (records.rates * effort)[0, i], "o", color="black", markersize=3.5, alpha=0.6, label="observed")
    varies = any(np.ptp(each, axis=-1).any() for each in held)
    label = "fitted, with the rest at their medians" if varies else "fitted"
    panel.plot(sweep[i], curve[i] * np.median(effort), color=color, label=label)
    if varies:
        fitted = expected_rates(records, response, fit, depletes) * effort
        panel.plot(x, fitted[i], "x", color=color, markersize=4, label="fitted to each row")
    panel.set_xlabel(name, parse_math=False)
    panel.locator_params(axis="x", nbins=5)


def _at_median(values: Array) -> Array:
    return np.repeat(np.median(values, axis=-1, keepdims=True), _POINTS, axis=-1)
