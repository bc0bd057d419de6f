"""What the plots of fitted time series share: their marks, and their axes. A user's names are drawn as plain text."""

from typing import Any

import numpy as np
from matplotlib.ticker import LogFormatter, MaxNLocator

from fwsim.models import figure_parts
from fwsim.numerics import Array
from fwsim.tables.timeline import Timeline

DASHES = figure_parts.DASHES
DATA: dict[str, Any] = {"color": "black", "marker": "o", "markersize": 3, "linestyle": "none", "zorder": 3}
_MOST_LETTERS_IN_A_ROW = 24
RUNS_DRAWN = 4
SIMULATIONS_TITLE = f"Data, and {RUNS_DRAWN} runs of the best fit"


class Clock:
    """Sites are drawn end to end, and a line stops wherever the series breaks off."""

    def __init__(self, name: str, timeline: Timeline) -> None:
        self._name, self._timeline = name, timeline
        self.times, sites = timeline.times.copy(), timeline.sites.values()
        for site in list(sites)[1:]:
            gap = 2 * np.median(np.abs(np.diff(timeline.times)))
            self.times[site] += self.times[site.start - 1] + gap - self.times[site.start]
        self._breaks = np.flatnonzero(timeline.duration == 0) + 1

    def line(self, values: Array) -> tuple[Array, Array]:
        return np.insert(self.times, self._breaks, np.nan), np.insert(values, self._breaks, np.nan)

    def label(self, axes: Any, y: str) -> None:
        sites = self._timeline.sites
        if len(sites) > 1:
            label(axes, f"{self._name}, site by site", y)
            axes.set_xticks([self.times[site].mean() for site in sites.values()], list(sites), parse_math=False)
            if sum(map(len, sites)) > _MOST_LETTERS_IN_A_ROW:
                axes.tick_params(axis="x", labelrotation=90, labelsize="x-small")
        else:
            label(axes, self._name, y)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=np.ptp(self.times) >= 3, steps=[1, 2, 5, 10]))
            axes.ticklabel_format(axis="x", useOffset=False)


def draw_simulations(axes: Any, clock: Clock, name: str, observed: Array, simulated: Array) -> None:
    """`observed` is [row], and `simulated` is [run, row]. The runs start as the data do, and then go their own way."""
    is_seen = np.isfinite(observed)
    axes.plot(*clock.line(observed), color="black", marker="o", markersize=2.5, linewidth=0.8, zorder=3)
    for run in simulated:
        axes.plot(*clock.line(run), color="C0", marker=".", markersize=1.5, linewidth=0.6, alpha=0.5)
    if not len(simulated):
        axes.text(0.5, 0.02, "every run dies out or explodes", ha="center", transform=axes.transAxes)
    if (observed[is_seen] > 0).all():
        use_log_scale(axes)
    clock.label(axes, name)


def label(axes: Any, x: str, y: str) -> None:
    figure_parts.label_axes(axes, x, y, x_width=36, y_width=26)


class _PlainLogFormatter(LogFormatter):
    """0.2, and not 2e-01."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        label = super().__call__(x, pos)
        if label and 1e-4 <= x < 1e6:
            return f"{x:g}"
        return label


def use_log_scale(axes: Any) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(_PlainLogFormatter())
    axes.yaxis.set_minor_formatter(_PlainLogFormatter(minor_thresholds=(2, 0.5)))
