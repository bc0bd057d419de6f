"""A calibrated cohort through time, and its budget against speed."""

from typing import Any

import numpy as np

from fwsim.models.energetics import simulator
from fwsim.models.energetics.fitter import Calibration
from fwsim.models.figure_parts import legend_below
from fwsim.models.table_fit import Canvas, Size
from fwsim.numerics import Array

_STYLES = ("-", "--", ":")  # for when the colours run out
_COLOURS = 7
_WIDTH = 10  # inches


def draw(figure: Canvas, found: Calibration) -> Size:
    panels = figure.subplot_mosaic([["diet", "diet", "speed"], ["mass", "fat", "survival"]])
    legend_height = legend_below(figure, _diet(panels["diet"], found), _WIDTH * 0.85)
    _speed(panels["speed"], found)
    histories = found.cohorts.histories()
    for name, label in (("mass", "mass (kg)"), ("fat", "fat (kg)"), ("survival", "survival")):
        _band(panels[name], found.cohorts.days, histories[name])
        panels[name].set(xlabel="day", ylabel=label)
    panels["mass"].set_title("median and 90% of cohorts")
    panels["survival"].set_ylim(-0.03, 1.03)
    return _WIDTH, 5.6 + legend_height


def _band(panel: Any, days: Array, values: Array) -> None:
    has_living = ~np.isnan(values).all(axis=0)
    low, middle, high = np.nanquantile(values[:, has_living], [0.05, 0.5, 0.95], axis=0)
    panel.fill_between(days[has_living], low, high, alpha=0.25, linewidth=0)
    panel.plot(days[has_living], middle)
    panel.set_xlim(days[0], days[-1])


def _diet(panel: Any, found: Calibration) -> dict[str, Any]:
    """Returns each prey's line."""
    eaten, days = found.cohorts.records[..., simulator.EATEN :].sum(axis=0), found.cohorts.days
    has_fed = eaten.any(axis=1)
    shares, lines = eaten[has_fed] / eaten[has_fed].sum(axis=1, keepdims=True), []
    for i, observed in enumerate(found.diet.shares):
        lines += panel.plot(days[has_fed], shares[:, i], color=f"C{i}", linestyle=_STYLES[i // _COLOURS])
        panel.axhline(observed, color=f"C{i}", linewidth=0.6, alpha=0.6)
    panel.set(xlabel="day", ylabel="share of the diet", title="simulated diet; thin lines are the observed means")
    panel.set(xlim=(days[0], days[-1]), ylim=(0, None))
    return dict(zip(found.cohorts.settings.every_prey, lines, strict=True))


def _speed(panel: Any, found: Calibration) -> None:
    budget, speed = found.budget, found.cohorts.settings.swim_speed
    speeds = np.linspace(0, 1.25 * np.nanmax([speed, budget.break_even_speed, 0.1]), 50)
    for net, label in ((budget.net_at_sea, "constant, at sea"), (budget.net_on_schedule, "on the schedule")):
        [line] = panel.plot(speeds, [net(each) for each in speeds], label=label)
        panel.plot(speed, net(speed), "o", color=line.get_color(), markersize=4)
    panel.axhline(0, color="black", linewidth=0.6)
    panel.set(xlabel="swimming speed (m/s)", ylabel="net energy (MJ a day)")
    panel.legend(loc="lower left")
