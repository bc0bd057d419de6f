"""Saves a model's plot of a user's data and its fits."""

import logging
from pathlib import Path

from fwsim.errors import InputError
from fwsim.report.style import figure_style, render, require_matplotlib
from fwsim.study.fitting import FitResult
from fwsim.tables import atomic_write

log = logging.getLogger(__name__)

_MOST_PLOTS = 20


def check_plot(path: str) -> None:
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot {path}: the name must end in .png, .pdf or .svg.")
    require_matplotlib("--plot")


def save_plot(result: FitResult, path: str) -> None:
    """Several groups go into one figure, one beneath another."""
    from matplotlib.figure import Figure

    if len(result.groups) > _MOST_PLOTS:
        log.warning("The plot shows the first %d of %d groups.", _MOST_PLOTS, len(result.groups))
    groups, target = result.groups[:_MOST_PLOTS], Path(path)
    with figure_style():
        figure = Figure(layout="constrained")
        panels = figure.subfigures(len(groups), squeeze=False)[:, 0]
        sizes = [
            result.model.plot(panel, group.data, group.rows, result.options)
            for panel, group in zip(panels, groups, strict=True)
        ]
        if result.by:
            for panel, group in zip(panels, groups, strict=True):
                panel.suptitle(f"{result.by} = {group.label}", parse_math=False, fontweight="bold")
        width, height = max(size[0] for size in sizes), sum(size[1] for size in sizes)
        figure.set_size_inches(width, height)
        image = render(figure, target.suffix[1:].lower(), dpi=min(200, int(30_000 / height)))
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        atomic_write(target, image)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another place.") from None
