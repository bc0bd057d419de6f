"""What `fwsim fit` and `fwsim replay` print and draw."""

import logging
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fwsim.errors import InputError
from fwsim.fitting.findings import Findings
from fwsim.models.analysis import Analysis
from fwsim.report.labels import Labels, as_list
from fwsim.report.layout import LAYOUTS
from fwsim.report.style import figure_style, require_matplotlib
from fwsim.tables.atomic import write_file
from fwsim.tables.sheet import Sheet

if TYPE_CHECKING:
    from fwsim.report.figures.canvas import StyledFigure

log = logging.getLogger(__name__)

_SCREEN_DPI = 200


def describe_sheets(sheets: Iterable[Sheet], style: str = "text") -> str:
    return "\n\n".join(filter(None, map(LAYOUTS[style], sheets)))


def describe_analysis(analysis: Analysis, style: str = "text") -> str:
    """`style` is text, markdown or latex."""
    return describe_sheets(
        [*(Sheet(part, [], []) for part in analysis.conclusion.split("\n")), *analysis.sheets], style
    )


def check_plot(path: str, option: str = "--plot") -> None:
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{option} {path}: the name must end in .png, .pdf or .svg.")
    require_matplotlib(option)


def journal_figure(findings: Findings, labels: Labels, panels: str | Sequence[str] | None = None) -> "StyledFigure":
    """Draw the predictions, or else the model's own plot. `panels` are the variables to keep."""
    require_matplotlib("A figure")
    from fwsim.report.figures.fit_plates import one_figure

    return one_figure(findings, labels, as_list(panels))


def save_figure(figure: "StyledFigure", path: str) -> None:
    from fwsim.report.figures.canvas import PRINT_DPI

    _save(figure, path, PRINT_DPI)


def save_plot(analysis: Analysis, path: str) -> None:
    if analysis.draw is None:
        raise InputError("this analysis draws no plot. Leave out --plot.")
    save_drawing(analysis.draw, path)


def save_drawing(draw: Callable[[Any], object], path: str) -> None:
    from fwsim.report.figures.canvas import StyledFigure

    with figure_style():
        figure = StyledFigure(layout="constrained")
        draw(figure)
    _save(figure, path, _SCREEN_DPI)


def _save(figure: "StyledFigure", path: str, dpi: int) -> None:
    kind = Path(path).suffix[1:].lower()
    write_file(Path(path), figure.render(kind, dpi))
    if kind != "svg" and (warning := figure.find_fonts()):
        log.warning("%s", warning)
