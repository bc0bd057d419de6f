"""A user's series beside each candidate's predictions, and the functional responses that they imply."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import LogFormatter

from fwsim.models.base import OK, Row
from fwsim.models.foodweb import plain
from fwsim.models.foodweb.responses import RESPONSES
from fwsim.models.foodweb.series import Series
from fwsim.models.table_fit import Canvas

_DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]


def plot_fits(figure: Canvas, series: Series, rows: Sequence[Row]) -> tuple[float, float]:
    """Shows the fits to the fullest data: a row for each prey, and one for the predator and the diet."""
    labels, data_model = series.labels, rows[-1]["data_model"]
    assert labels is not None
    fits = [row for row in rows if row["data_model"] == data_model and row["status"] == OK]
    states, prey = np.exp(series.log_abundance[0]), series.prey
    typical = np.nanmedian(states, axis=0)
    axes = figure.subplots(prey + 1, 2, squeeze=False, width_ratios=[3, 2])

    for i, name in enumerate(labels.species):
        axes[i, 0].plot(labels.times, states[:, i], "o", color="black", markersize=3, label="observed", zorder=3)
        axes[i, 0].set_yscale("log")
        axes[i, 0].yaxis.set_major_formatter(LogFormatter())
        axes[i, 0].yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
        _label(axes[i, 0], labels.time, name)
    for i, name in enumerate(labels.species[:prey]):
        _label(axes[i, 1], name, "kills per predator per step")
        axes[i, 1].plot(states[:, i], np.zeros(len(states)), "|", color="black", alpha=0.5)
    axes[0, 0].set_title(f"Predictions one step ahead ({data_model} data)")
    axes[0, 1].set_title("Fitted response, others at their medians")

    shares = axes[prey, 1]
    if data_model == "integrated":
        observed = np.exp(series.log_diet[0])
        shares.plot(labels.times, observed[:, 0] / observed.sum(axis=1), "o", color="black", markersize=3, zorder=3)
        _label(shares, labels.time, f"share of kills: {labels.species[0]}")
    else:
        shares.set_axis_off()

    for position, row in enumerate(fits):
        response = RESPONSES[row["candidate"]]
        style: dict[str, Any] = {"color": f"C{position}", "linestyle": _DASHES[position % 5], "linewidth": 1.2}
        predicted = np.exp(plain.expected_log_state(response, row, states[:-1]))
        for i in range(prey + 1):
            name = f"{row['candidate']} (weight {row['weight']:.2f})"
            axes[i, 0].plot(labels.times[1:], predicted[:, i], label=name, **style)
        for i in range(prey):
            sweep = np.tile(typical, (200, 1))
            sweep[:, i] = np.linspace(1e-3, 1.05, 200) * np.nanmax(states[:, i])
            axes[i, 1].plot(sweep[:, i], plain.kills(response, row, sweep)[0][:, i] / typical[-1], **style)
        if data_model == "integrated":
            killed = plain.kills(response, row, states[:-1])[0]
            shares.plot(labels.times[1:], killed[:, 0] / killed.sum(axis=1), **style)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return 8.0, 2.3 * (prey + 1) + 0.6


def _label(axes: Any, x: str, y: str) -> None:
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)
