"""What the figures share: how a grid of any shape maps onto panels, lines and pages."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fwsim.models.figure_parts import legend_below, wrapped
from fwsim.report.figures.canvas import StyledFigure
from fwsim.report.summaries import Record, View, grouped
from fwsim.study.config.grid import Label, label_text

MOST_PANELS = 24
MOST_FIGURES = 8  # of one kind
WIDTH = 7.2  # inches: two columns of a journal

_GREEK = dict(zip(["alpha", "beta", "epsilon", "eta", "kappa", "mu", "sigma"], "αβεηκμσ", strict=True))
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True)
class Plate:
    """A figure, the stem of its files' names, and its caption."""

    name: str
    caption: str
    figure: StyledFigure


def plain(text: str, width: int = 60) -> str:
    """Wrapped, and safe from matplotlib, which reads text between dollar signs as mathematics."""
    lines = wrapped(text.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"), width)
    return lines.replace("$", r"\$")


def symbol(name: str) -> str:
    """A setting's name as a paper would print it."""
    if (parts := re.fullmatch(r"([a-z]+)(\d*)", name)) and (parts[1] in _GREEK or len(parts[1]) == 1):
        return _GREEK.get(parts[1], parts[1]) + parts[2].translate(_SUBSCRIPTS)
    first, _, rest = name.partition("_")
    return f"{_GREEK[first]} ({rest})" if first in _GREEK else name.replace("_", " ")


def naming(axes: Sequence[str], levels: Sequence[Label]) -> str:
    return ", ".join(f"{symbol(axis)} = {label_text(level)}" for axis, level in zip(axes, levels, strict=True))


class Frame:
    """One axis of the grid runs along x: sample size if it varies, or else the last numeric one that does."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.levels = {axis: list(levels) for axis, levels in view.levels.items()}
        self.x = view.along or next(reversed(view.varying or list(self.levels)), None)
        self.is_numeric = view.along is not None
        self.others = [axis for axis in view.varying if axis != self.x]
        self.x_levels: list[Label] = self.levels[self.x] if self.x else [""]
        if self.is_numeric:
            self.x_levels.sort()

    def title(self, name: str) -> str:
        """Of a parameter's panel."""
        words = self.view.in_words(name)
        return f"{symbol(name)}: {words}" if words else symbol(name)

    def position(self, record: Record) -> float:
        if self.x is None:
            return 0
        return float(record[self.x] if self.is_numeric else self.x_levels.index(record[self.x]))

    def label_x(self, axes: Axes, is_lowest: bool) -> None:
        if is_lowest:
            axes.set_xlabel(plain(symbol(self.x or ""), 25))
        if self.x is None:
            axes.set(xticks=[], xlim=(-0.5, 0.5))
        elif not self.is_numeric:
            names = [plain(label_text(each), 20) for each in self.x_levels]
            slant: dict[str, Any] = (
                {"rotation": 60, "ha": "right", "rotation_mode": "anchor"} if len("".join(names)) > 16 else {}
            )
            axes.set_xticks(range(len(names)), names if is_lowest else [""] * len(names), **slant)
            axes.set_xlim(-0.5, len(names) - 0.5)
        elif float(self.x_levels[-1]) >= 50 * float(self.x_levels[0]) > 0:
            axes.set_xscale("log")
        else:
            axes.xaxis.set_major_locator(
                MaxNLocator("auto", min_n_ticks=3, steps=[1, 2, 5, 10], integer=type(self.x_levels[0]) is int)
            )

    def pages(self, records: Sequence[Record], axes: Sequence[str]) -> Iterator[tuple[str, list[Record]]]:
        """The records for each combination of `axes`, with its name."""
        return ((naming(axes, key), own) for key, own in grouped(records, axes).items())


def new_panels(
    count: int, columns: int | None = None, title: str = ""
) -> tuple[StyledFigure, list[tuple[Axes, bool, bool]]]:
    """Each panel comes with whether it is the first of its row, and the lowest of its column."""
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
    rows = math.ceil(count / columns)
    width = min(WIDTH, 1.4 + 2.9 * columns)
    figure = StyledFigure((width, 0.9 + rows * min(2.4, 0.85 * width / columns)), layout="constrained")
    if title:
        figure.suptitle(plain(title, int(12 * width)), fontsize=10)
    return figure, [
        (figure.add_subplot(rows, columns, place + 1), place % columns == 0, place + columns >= count)
        for place in range(count)
    ]


def add_legend(figure: Figure, entries: Mapping[str, Artist]) -> None:
    if len(entries) > 1:
        height = legend_below(figure, entries, figure.get_figwidth())
        figure.set_figheight(figure.get_figheight() + height - 0.3)  # `new_panels` left room for one row


def numbers(records: Sequence[Record], column: str) -> np.ndarray:
    return np.array([each[column] for each in records], float)
