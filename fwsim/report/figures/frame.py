"""What the figures share: how a grid of any shape maps onto panels, lines and pages."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fwsim.models.figure_parts import COLOURS, legend_below, wrapped
from fwsim.models.meanings import Meaning
from fwsim.report.figures.canvas import StyledFigure
from fwsim.report.summaries import Record, View, distinct, grouped
from fwsim.study.config.grid import Label, label_text
from fwsim.study.store.where import is_chosen

MOST_PANELS = 24
MOST_FIGURES = 8  # of one kind
WIDTH = 7.2  # inches: two columns of a journal
NEUTRAL = "#444444"  # for what the colours of a report do not stand for
SCENARIO = ""  # a key that is the name of no axis

_Item = TypeVar("_Item")
_MOST_OVERLAID = 4
_GREEK = dict(zip(["alpha", "beta", "epsilon", "eta", "kappa", "mu", "sigma"], "αβεηκμσ", strict=True))
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True)
class Plate:
    """A figure, the stem of its files' names, and its caption."""

    name: str
    caption: str
    figure: StyledFigure


def numbered(name: str, number: int) -> str:
    """Name the files of a figure that is one of several: `bias`, `bias_2`, …"""
    if number == 1:
        return name
    return f"{name}_{number}"


def with_place(caption: str, levels: str) -> str:
    """End a caption with the levels that its figure is about, if the study has other figures of its kind."""
    if not levels:
        return caption
    return f"{caption} Here {levels}."


def plain(text: str, width: int = 60) -> str:
    """Wrap text, and keep it safe from Matplotlib, which reads what is between dollar signs as mathematics."""
    lines = wrapped(text.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"), width)
    return lines.replace("$", r"\$")


def symbol(name: str) -> str:
    """Write a setting's name as a paper would print it."""
    if (parts := re.fullmatch(r"([a-z]+)(\d*)", name)) and (parts[1] in _GREEK or len(parts[1]) == 1):
        return _GREEK.get(parts[1], parts[1]) + parts[2].translate(_SUBSCRIPTS)
    first, _, rest = name.partition("_")
    if first in _GREEK:
        return f"{_GREEK[first]} ({rest})"
    return name.replace("_", " ")


def naming(axes: Sequence[str], levels: Sequence[Label]) -> str:
    return ", ".join(f"{symbol(axis)} = {label_text(level)}" for axis, level in zip(axes, levels, strict=True))


class Frame:
    """Settles what all the figures of a study share: which axis runs along x, and what a colour stands for.

    The x axis is the sample size if that varies, or else the last numeric axis that does.
    """

    def __init__(self, view: View) -> None:
        self.view = view
        self.levels = {axis: list(levels) for axis, levels in view.levels.items()}
        self.x = view.curve_axis or next(reversed(view.varying or list(self.levels)), None)
        self.is_numeric = view.curve_axis is not None
        self.others = [axis for axis in view.varying if axis != self.x]
        self.x_levels: list[Label] = self.levels[self.x] if self.x else [""]
        if self.is_numeric:
            self.x_levels.sort()
        # The last of the other axes, if it has so few levels that they can share a panel.
        self.overlaid = [axis for axis in self.others[-1:] if len(self.levels[axis]) <= _MOST_OVERLAID]
        self.colour_key, self._coloured = self._choose_colours()

    def _choose_colours(self) -> tuple[str | None, list[Label]]:
        """Choose the one thing that colour stands for in every figure, and list its values."""
        if len(self.view.data_models) > 1:
            return "data_model", list(self.view.data_models)
        if self.overlaid:
            return self.overlaid[0], self.levels[self.overlaid[0]]
        candidates = distinct(self.view.records("outcomes"), "candidate")
        if len(candidates) > 1:
            return "candidate", candidates
        return None, []

    def colour_number(self, record: Record) -> int:
        """Give the place of a record's value among those that have colours, or else 0."""
        value = record.get(self.colour_key or "")
        if value in self._coloured:
            return self._coloured.index(value)
        return 0

    def colour(self, record: Record) -> str:
        """Give a record's colour. One that is not about what the colours stand for is grey."""
        if self.colour_key is not None and record.get(self.colour_key) not in self._coloured:
            return NEUTRAL
        return COLOURS[self.colour_number(record) % len(COLOURS)]

    def on_colours(self) -> str:
        """Say what the colours stand for, if anything."""
        if self.colour_key is None:
            return ""
        meaning = {"data_model": "data model", "candidate": "candidate"}.get(self.colour_key)
        return f"In these figures, each colour stands for one {meaning or f'level of {self.colour_key}'}."

    def title(self, name: str) -> str:
        """Title a parameter's panel with its symbol, name and unit."""
        title = symbol(name)
        if words := self.view.in_words(name):
            title += f": {words}"
        if unit := self.view.meanings.get(name, Meaning("")).unit:
            title += f" ({unit})"
        return title

    def position(self, record: Record) -> float:
        """Find a record's place along the x axis."""
        if self.x is None:
            return 0.0
        if self.is_numeric:
            return float(record[self.x])
        return float(self.x_levels.index(record[self.x]))

    def label_x(self, axes: Axes, is_lowest: bool) -> None:
        if is_lowest:
            axes.set_xlabel(plain(symbol(self.x or ""), 25))
        if self.x is None:
            axes.set(xticks=[], xlim=(-0.5, 0.5))
        elif not self.is_numeric:
            self._name_levels(axes, is_lowest)
        elif float(self.x_levels[-1]) >= 50 * float(self.x_levels[0]) > 0:
            axes.set_xscale("log")
        else:
            axes.xaxis.set_major_locator(
                MaxNLocator("auto", min_n_ticks=3, steps=[1, 2, 5, 10], integer=type(self.x_levels[0]) is int)
            )

    def _name_levels(self, axes: Axes, is_lowest: bool) -> None:
        names = [plain(label_text(level), 20) for level in self.x_levels]
        slant: dict[str, Any] = {}
        if len("".join(names)) > 16:
            slant = {"rotation": 60, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(range(len(names)), names if is_lowest else [""] * len(names), **slant)
        axes.set_xlim(-0.5, len(names) - 0.5)

    def pages(self, records: Sequence[Record], axes: Sequence[str]) -> Iterator[tuple[str, list[Record]]]:
        """Give the records for each combination of `axes`, with its name."""
        return ((naming(axes, levels), page) for levels, page in grouped(records, axes).items())

    def scenario_records(self, scenarios: Iterable[Any]) -> list[Record]:
        """Give the levels of each chosen scenario, with the scenario itself under the key `SCENARIO`."""
        return [
            scenario.levels | {SCENARIO: scenario}
            for scenario in scenarios
            if is_chosen(scenario.levels, self.view.chosen)
        ]


class Slot(NamedTuple):
    """A panel of a figure. Only those at the edges get axis labels."""

    axes: Axes
    is_first: bool  # of its row
    is_lowest: bool  # of its column

    def label_y(self, label: str) -> None:
        if self.is_first:
            self.axes.set_ylabel(label)


def new_panels(count: int, columns: int | None = None, title: str = "") -> tuple[StyledFigure, list[Slot]]:
    columns = columns or _columns_for(count)
    rows = math.ceil(count / columns)
    width = min(WIDTH, 1.4 + 2.9 * columns)
    figure = StyledFigure((width, 0.9 + rows * min(2.4, 0.85 * width / columns)), layout="constrained")
    if title:
        figure.suptitle(plain(title, int(12 * width)), fontsize=10)
    return figure, [
        Slot(figure.add_subplot(rows, columns, place + 1), place % columns == 0, place + columns >= count)
        for place in range(count)
    ]


def _columns_for(panels: int) -> int:
    if panels <= 3:
        return panels
    if panels == 4:
        return 2
    return 3 if panels <= 9 else 4


def make_room_for_titles(figure: Figure, slots: Sequence[Slot]) -> None:
    """Make the figure taller for titles of more than two lines, so that its panels do not shrink."""
    lines = max(slot.axes.get_title().count("\n") + 1 for slot in slots)
    rows = sum(slot.is_first for slot in slots)
    figure.set_figheight(figure.get_figheight() + 0.15 * rows * max(0, lines - 2))


def in_batches(items: Iterable[_Item], size: int) -> Iterator[list[_Item]]:
    remaining = iter(items)
    while batch := list(itertools.islice(remaining, size)):
        yield batch


def add_legend(figure: Figure, entries: Mapping[str, Artist]) -> None:
    if len(entries) > 1:
        height = legend_below(figure, entries, figure.get_figwidth())
        figure.set_figheight(figure.get_figheight() + height - 0.3)  # `new_panels` left room for one row


def numbers(records: Sequence[Record], column: str) -> np.ndarray:
    return np.array([record[column] for record in records], float)
