"""Saves a model's plot of a user's data and its fits."""

import functools
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from fwsim.errors import InputError
from fwsim.fitting.path import FitResult
from fwsim.models.analysis import Analysis
from fwsim.report.style import figure_style, render, require_matplotlib
from fwsim.tables.atomic import write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

_MOST_PLOTS = 20


def check_plot(path: str) -> None:
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot {path}: the name must end in .png, .pdf or .svg.")
    require_matplotlib("--plot")


def save_plot(result: FitResult | Analysis, path: str) -> None:
    from matplotlib.figure import Figure

    draw = result.draw if isinstance(result, Analysis) else functools.partial(_draw_groups, result)
    if draw is None:
        raise InputError("this analysis draws no plot. Leave out --plot.")
    target = Path(path)
    with figure_style():
        figure = Figure(layout="constrained")
        draw(figure)
        image = render(figure, target.suffix[1:].lower(), dpi=min(200, int(30_000 / figure.get_figheight())))
    write_file(target, image)


def _draw_groups(result: FitResult, figure: "Figure") -> None:
    """Several groups go into one figure, one beneath another."""
    if len(result.groups) > _MOST_PLOTS:
        log.warning("The plot shows the first %d of %d groups.", _MOST_PLOTS, len(result.groups))
    groups, sizes = result.groups[:_MOST_PLOTS], []
    for panel, group in zip(figure.subfigures(len(groups), squeeze=False)[:, 0], groups, strict=True):
        sizes.append(result.model.plot(panel, group.data, group.rows, result.options))
        if group.title:
            panel.suptitle(group.title, parse_math=False, fontweight="bold")
    figure.set_size_inches(max(width for width, _ in sizes), sum(height for _, height in sizes))
