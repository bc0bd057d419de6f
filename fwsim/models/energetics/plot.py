"""Draws a calibrated cohort through time, and its daily budget against its speed."""

from typing import Any

import numpy as np

from fwsim.models.energetics import simulator
from fwsim.models.energetics.fitter import Calibration
from fwsim.models.figure_parts import legend_below
from fwsim.models.table_fit import Canvas, Size
from fwsim.numerics import Array

_STYLES = ("-", "--", ":")  # for when the colours run out
_COLOURS = 7
_ANIMAL = "0.3"  # grey, because each colour stands for a prey
_WIDTH = 10  # inches


def draw(figure: Canvas, calibration: Calibration) -> Size:
    panels = figure.subplot_mosaic([["diet", "diet", "speed"], ["mass", "fat", "survival"]])
    legend_height = legend_below(figure, _draw_diet(panels["diet"], calibration), _WIDTH * 0.85)
    _draw_budget(panels["speed"], calibration)
    histories = calibration.cohorts.histories()
    for name, label in (("mass", "mass (kg)"), ("fat", "fat (kg)"), ("survival", "share still alive")):
        _draw_band(panels[name], calibration.cohorts.days, histories[name])
        panels[name].set(xlabel="day", ylabel=label)
    panels["mass"].set_title("median and 90% of cohorts")
    panels["survival"].set_ylim(-0.03, 1.03)
    return _WIDTH, 5.6 + legend_height


def _draw_band(panel: Any, days: Array, values: Array) -> None:
    has_living = ~np.isnan(values).all(axis=0)
    low, middle, high = np.nanquantile(values[:, has_living], [0.05, 0.5, 0.95], axis=0)
    panel.fill_between(days[has_living], low, high, color=_ANIMAL, alpha=0.25, linewidth=0)
    panel.plot(days[has_living], middle, color=_ANIMAL)
    panel.set_xlim(days[0], days[-1])


def _draw_diet(panel: Any, calibration: Calibration) -> dict[str, Any]:
    """Draw each prey's share of the diet through time, and return the lines for the legend."""
    eaten = calibration.cohorts.records[..., simulator.EATEN :].sum(axis=0)
    days = calibration.cohorts.days
    has_fed = eaten.any(axis=1)
    shares = eaten[has_fed] / eaten[has_fed].sum(axis=1, keepdims=True)
    lines = []
    for i, observed in enumerate(calibration.diet.shares):
        lines += panel.plot(days[has_fed], shares[:, i], color=f"C{i}", linestyle=_STYLES[i // _COLOURS])
        panel.axhline(observed, color=f"C{i}", linewidth=0.6, alpha=0.6)
    panel.set(xlabel="day", ylabel="share of the diet", title="simulated diet; thin lines are the observed means")
    panel.set(xlim=(days[0], days[-1]), ylim=(0, None))
    return dict(zip(calibration.cohorts.settings.every_prey, lines, strict=True))


def _draw_budget(panel: Any, calibration: Calibration) -> None:
    budget, speed = calibration.budget, calibration.cohorts.settings.swim_speed
    speeds = np.linspace(0, 1.25 * np.nanmax([speed, budget.break_even_speed, 0.1]), 50)
    curves = [(budget.net_at_sea, "swimming all day", "--"), (budget.net_on_schedule, "on the schedule", "-")]
    for net, label, style in curves:
        panel.plot(speeds, list(map(net, speeds)), style, color=_ANIMAL, label=label)
        panel.plot(speed, net(speed), "o", color=_ANIMAL, markersize=4)
    panel.axhline(0, color="black", linewidth=0.6)
    panel.set(xlabel="swimming speed (m/s)", ylabel="net energy (MJ a day)")
    panel.legend(loc="lower left")
