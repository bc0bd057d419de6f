"""What all figures share: wrapped names, styles that tell levels apart, and legends. A user's names stay plain text."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
# No twelve colours are safe for everyone, so each level also has a marker of its own. The last five are Paul Tol's.
_LEVEL_COLOURS = [*COLOURS, "#882255", "#999933", "#332288", "#777777", "#117733"]
_MARKERS = "os^DvPX<>ph*"
DASHES: list[Any] = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
MOST_LEVELS = len(_MARKERS)

LETTERS_PER_INCH = 13  # at 9 points, with a little to spare
_LINE_HEIGHT = 0.15  # inches
_KEY_WIDTH = 8  # of a legend's sample line and its margins, in letters
_MOST_LINES = 6


def level_style(level: int) -> dict[str, Any]:
    """Keywords for `plot`. They repeat after `MOST_LEVELS`, so further levels need another panel."""
    level %= MOST_LEVELS
    return {"color": _LEVEL_COLOURS[level], "marker": _MARKERS[level], "linestyle": DASHES[level % len(DASHES)]}


def text_width(text: str) -> int:
    """Of the longest line, in Latin letters. A Chinese character is as wide as two."""
    return max(sum(map(_letter_width, line)) for line in text.split("\n"))


def _letter_width(letter: str) -> int:
    if unicodedata.combining(letter):
        return 0
    return 2 if unicodedata.east_asian_width(letter) in "WF" else 1


def wrapped(text: str, width: int, most_lines: int = _MOST_LINES) -> str:
    """Nothing is escaped: draw it with `parse_math=False`. Too long a name loses its middle, since ends differ most."""
    lines = [""]
    for piece in _pieces(re.sub(r"[ \t\r\n]+", " ", text).strip(), width):
        if lines[-1] and text_width(lines[-1] + piece.rstrip(" ")) > width:
            lines.append("")
        lines[-1] += piece
    if len(lines) > most_lines:
        lines = [*lines[: most_lines - 1], "…" + lines[-1]]
    return "\n".join(line.rstrip(" ") for line in lines)


def _pieces(text: str, width: int) -> Iterator[str]:
    """A line may end after any of these. A word is broken only if it would not fit: at its joints, or else anywhere."""
    for word in re.findall(r"[^ ]+ ?", text):
        if text_width(word.rstrip(" ")) <= width:
            yield word
            continue
        for part in re.split(r"(?<=[_./-])(?=\w)", word):
            if text_width(part.rstrip(" ")) <= width:
                yield part
            else:
                yield from re.findall(r". ?", part)


def label_axes(axes: Any, x: str, y: str, x_width: int = 44, y_width: int = 30) -> None:
    axes.set_xlabel(wrapped(x, x_width), parse_math=False)
    axes.set_ylabel(wrapped(y, y_width), parse_math=False)


def legend_below(figure: Any, entries: Mapping[str, Any], width: float = 7.2, title: str = "") -> float:
    """In as many columns as fit in `width` inches. Returns the height that it needs, also in inches."""
    room = int(LETTERS_PER_INCH * width)
    longest = 60 if len(entries) <= 8 else 34  # one long name must not force many into a single column
    names = [wrapped(name, min(room - _KEY_WIDTH, longest)) for name in entries]
    columns = max(1, min(len(names), room // (max(map(text_width, names)) + _KEY_WIDTH)))
    rows = math.ceil(len(names) / columns)
    # The names are set afterwards, because some versions of Matplotlib drop one that starts with an underscore.
    blanks = ["name"] * len(names)
    legend = figure.legend(
        list(entries.values()), blanks, loc="outside lower center", ncols=math.ceil(len(names) / rows), handlelength=3
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
    lines = rows * (max(name.count("\n") for name in names) + 1.4)
    if title:
        legend.set_title(wrapped(title, room))
        legend.get_title().set_parse_math(False)
        if not title.endswith("."):  # a bare heading would pass for part of the x label
            legend.get_title().set_fontweight("bold")
        lines += wrapped(title, room).count("\n") + 1.4
    return _LINE_HEIGHT * lines + 0.1
