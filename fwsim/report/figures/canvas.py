"""A figure that keeps fwsim's look wherever it is saved or shown, with its text as text in any script."""

import functools
import io
import warnings
from collections.abc import Iterator
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, MaxNLocator

from fwsim.report.style import figure_style

PRINT_DPI = 300
_MOST_PIXELS = 30_000  # along one side
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


class StyledFigure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        with figure_style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # `find_fonts` tells of them all at once
            self.find_fonts()
            _spare_dollar_signs(self)
            _tick_whole_numbers(self)
            super().savefig(*arguments, **options)

    def render(self, kind: str, dpi: int = PRINT_DPI) -> bytes:
        """Give the bytes of a file. It has no date, so that the same figure gives the same file."""
        output = io.BytesIO()
        dpi = min(dpi, int(_MOST_PIXELS / max(self.get_size_inches())))
        self.savefig(output, format=kind, metadata=_UNDATED.get(kind), dpi=dpi)
        return output.getvalue()

    def _repr_png_(self) -> bytes:
        """A notebook shows this, even if pyplot was never imported."""
        return self.render("png", 130)

    def find_fonts(self) -> str:
        """Give each text a font that has its letters. Returns a warning if this computer has none."""
        lacking: set[str] = set()
        for text in self.findobj(Text):
            # A control character would make an SVG unreadable.
            words = "".join(" " if letter < " " and letter != "\n" else letter for letter in text.get_text())
            text.set_text(words)
            if words.isascii():
                continue
            usual_font = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
            families = list(text.get_fontfamily())
            for letter in dict.fromkeys(words):
                if letter.isprintable() and not usual_font.get_char_index(ord(letter)):
                    if family := _family_with(letter):
                        families.append(family)
                    else:
                        lacking.add(letter)
            text.set_fontfamily(list(dict.fromkeys(families)))
        if not lacking:
            return ""
        return (
            f"No font on this computer has {' '.join(sorted(lacking)[:5])}, so PNG and PDF figures show boxes there. "
            "Install one that has, such as Noto Sans, or use SVG."
        )


@functools.cache
def _family_with(letter: str) -> str | None:
    for path, font in _installed_fonts():
        if font.get_char_index(ord(letter)):
            if all(known.fname != path for known in font_manager.fontManager.ttflist):
                font_manager.fontManager.addfont(path)  # it was installed after Matplotlib made its list
            return str(font.family_name)
    return None


def _installed_fonts() -> Iterator[tuple[str, Any]]:
    for path in _font_files():
        try:
            font = font_manager.get_font(path)
        except (OSError, RuntimeError):  # such as a font of bitmaps
            continue
        if font.scalable and "lastresort" not in font.family_name.replace(" ", "").lower():
            yield path, font


@functools.cache
def _font_files() -> list[str]:
    """TrueType first, which a PDF embeds best, and then the plainest names."""
    return sorted(font_manager.findSystemFonts(), key=lambda path: (path.lower().endswith(".otf"), len(path), path))


def _spare_dollar_signs(figure: Figure) -> None:
    """A plug-in may pass a user's label to Matplotlib as it is. If it is not mathematics, it must not stop the plot."""
    for text in figure.findobj(Text):
        if text.get_parse_math() and text.get_text().count("$") > 1:
            try:
                for line in text.get_text().split("\n"):
                    MathTextParser("path").parse(line)
            except ValueError:
                text.set_parse_math(False)


def _tick_whole_numbers(figure: Figure) -> None:
    """No year 1902.5, in any model's plot. Only an x axis that is short and near zero keeps its fractions."""
    for axes in figure.axes:
        low, high = sorted(axes.get_xlim())
        if type(axes.xaxis.get_major_locator()) is AutoLocator and (high - low >= 3 or low >= 1000):
            axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
