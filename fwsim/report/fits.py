"""What `fwsim fit` and `fwsim replay` print and draw."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from fwsim.errors import InputError
from fwsim.models.analysis import Analysis
from fwsim.report.layout import as_text
from fwsim.report.style import figure_style, require_matplotlib
from fwsim.tables.atomic import write_file
from fwsim.tables.sheet import Sheet


def describe_sheets(sheets: Iterable[Sheet]) -> str:
    return "\n\n".join(filter(None, map(as_text, sheets)))


def describe_analysis(analysis: Analysis) -> str:
    return describe_sheets([*(Sheet(part, [], []) for part in analysis.conclusion.split("\n")), *analysis.sheets])


def check_plot(path: str) -> None:
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot {path}: the name must end in .png, .pdf or .svg.")
    require_matplotlib("--plot")


def save_plot(analysis: Analysis, path: str) -> None:
    if analysis.draw is None:
        raise InputError("this analysis draws no plot. Leave out --plot.")
    save_drawing(analysis.draw, path)


def save_drawing(draw: Callable[[Any], object], path: str) -> None:
    from fwsim.report.figures.canvas import StyledFigure

    with figure_style():
        figure = StyledFigure(layout="constrained")
        draw(figure)
        image = figure.render(Path(path).suffix[1:].lower(), 200)
    write_file(Path(path), image)
