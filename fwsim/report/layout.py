"""Lays out a table of text for a terminal, Markdown, LaTeX or HTML. Every cell stays text."""

import io
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from html import escape

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fwsim.models.figure_parts import wrapped
from fwsim.report.latex import latex_text, needs_unicode_engine
from fwsim.tables.sheet import Sheet

WIDTH = 80
_LONGEST_UNBROKEN = 24  # letters in a cell of a page
_LETTERS_IN_A_LINE, _SMALL_LETTERS_IN_A_LINE = 68, 80  # of LaTeX's article class
_NARROWEST_PARAGRAPH = 12  # letters
_JOINT = re.compile(r"(?<=\w)(?=\[)|(?<=[,/])(?=\w)")  # as in a[temp=warm/cold]
_NUMBER = re.compile(r"[*?^!<>≤≥ ]*([-−+]?(\.?\d|inf\b|∞)|-?$)")
_RULED = box.Box("    \n    \n -  \n    \n    \n    \n    \n    \n", ascii=True)


def paragraph(text: str) -> str:
    return textwrap.fill(_printable(text), WIDTH, break_on_hyphens=False)


def bullet(text: str) -> str:
    return textwrap.fill(_printable(text), WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)


def count_lines(parts: Sequence[str]) -> int:
    """Count the lines that these take when printed, with a blank one after each."""
    return sum(part.count("\n") + 2 for part in parts)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def as_text(sheet: Sheet) -> str:
    if not sheet.headings:
        return paragraph(sheet.title)
    table = Table(box=_RULED, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    headings, room = list(sheet.headings), WIDTH - 2 * (len(sheet.headings) - 1)
    if sum(_widest_lines(headings, sheet)) > room:
        headings = [heading.replace("_", "_\n") for heading in headings]
    widths = _text_widths(headings, sheet, room)
    for position, (heading, width) in enumerate(zip(headings, widths, strict=True)):
        words = Text("\n".join(map(_printable, heading.split("\n"))))
        table.add_column(words, justify="left" if position < sheet.labels else "right", overflow="fold", width=width)
    for row in sheet.rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    output = io.StringIO()
    excess = max(sum(filter(None, widths)) - room, 0)
    Console(file=output, width=WIDTH + excess, color_system=None, force_jupyter=False, legacy_windows=False).print(
        table
    )
    body = "\n".join(line.rstrip() for line in output.getvalue().splitlines())
    return "\n".join(filter(None, [paragraph(sheet.title), body, *map(paragraph, sheet.note.split("\n"))]))


def _widest_lines(headings: Sequence[str], sheet: Sheet) -> list[int]:
    columns = zip(headings, _columns(sheet), strict=True)
    return [max(map(cell_len, [*heading.split("\n"), *cells])) for heading, cells in columns]


def _text_widths(headings: Sequence[str], sheet: Sheet, room: int) -> Sequence[int | None]:
    """Share the room among the columns. A width of None leaves the choice to Rich.

    If the table is too wide, sentences wrap first. Then long names are broken, and then an SE goes below its number.
    """
    wanted, holds_words = _widest_lines(headings, sheet), _holds_words(sheet)
    if sum(wanted) <= room:
        return [None] * len(wanted)
    widths, longest = [], []
    for heading, cells, is_words in zip(headings, _columns(sheet), holds_words, strict=True):
        unbroken = " ".join(cells).split() if is_words else cells
        widths.append(max(map(cell_len, [*heading.split(), *unbroken, " "])))
        longest.append(max(map(cell_len, [*heading.split(), *" ".join(cells).split(), " "])))
    while sum(widths) > room:
        names = [
            place for place, is_words in enumerate(holds_words) if is_words and widths[place] > _NARROWEST_PARAGRAPH
        ]
        in_parts = [place for place, width in enumerate(widths) if not holds_words[place] and width > longest[place]]
        if not (narrowed := names or in_parts):  # a line that is too long is better than a broken number
            break
        widths[max(narrowed, key=widths.__getitem__)] -= 1
    while sum(widths) < room:
        widths[max(range(len(widths)), key=lambda place: wanted[place] / widths[place])] += 1
    return widths


def markdown_text(text: str) -> str:
    escaped = re.sub(r"([\\`*|<>\[\]&~$#^@]|(?<!\w)_|_(?!\w))", r"\\\1", _printable(text))
    return re.sub(r"^(\d+(?=[.)] )|(?=[-+] ))", r"\1\\", escaped)  # or else it would start a list


def as_markdown(sheet: Sheet) -> str:
    if not sheet.headings:
        return markdown_text(sheet.title)
    sheet = _without_blank_columns(sheet)
    rule = ["---" if is_words else "---:" for is_words in _holds_words(sheet)]
    lines = [map(markdown_text, sheet.headings), rule, *(map(markdown_text, row) for row in sheet.rows)]
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join(filter(None, [markdown_text(sheet.title), body, markdown_text(sheet.note)]))


def _columns(sheet: Sheet) -> list[list[str]]:
    return [[row[place] for row in sheet.rows if place < len(row)] for place in range(len(sheet.headings))]


def _without_blank_columns(sheet: Sheet) -> Sheet:
    """Drop the columns that have no heading and no text, such as one for flags where nothing is flagged."""
    kept = [place for place, cells in enumerate(_columns(sheet)) if sheet.headings[place] or any(cells)]
    rows = [[row[place] if place < len(row) else "" for place in kept] for row in sheet.rows]
    headings, labels = [sheet.headings[place] for place in kept], sum(place < sheet.labels for place in kept)
    return replace(sheet, headings=headings, rows=rows, labels=labels)


def _holds_words(sheet: Sheet) -> list[bool]:
    """Say for each column whether it holds words.

    Words are set to the left and may wrap, and numbers are set to the right.
    """
    return [
        place < sheet.labels or not any(_NUMBER.match(cell) for cell in cells if cell not in ("", "-"))
        for place, cells in enumerate(_columns(sheet))
    ]


def as_latex(sheet: Sheet) -> str:
    """Lay out a table as LaTeX, which needs the packages booktabs and longtable, and fontenc with T1."""
    if sheet.headings:
        latex = "\n".join(_longtable(_without_blank_columns(sheet)))
    else:
        latex = latex_text(_printable(sheet.title))
    if needs_unicode_engine(latex):
        return f"% Compile this with XeLaTeX or LuaLaTeX, and a font that has all of its letters.\n{latex}"
    return latex


def _longtable(sheet: Sheet) -> list[str]:
    widths = _widest_lines(sheet.headings, sheet)
    is_wide = sum(widths) + 3 * len(widths) > _LETTERS_IN_A_LINE
    columns, headings = _latex_columns(sheet)
    end = r" \tabularnewline" if columns[-1].startswith("p") else r" \\"  # \raggedright gives \\ another meaning

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(_latex_cell, cells, columns)) + end

    caption = ". ".join(filter(None, [sheet.title.removesuffix("."), sheet.note.strip()]))
    lines = [
        rf"\begin{{longtable}}{{{''.join(columns)}}}",
        rf"\caption{{{latex_text(_printable(caption))}}} \\",
        r"\toprule",
        " & ".join(headings) + end,
        r"\midrule",
        r"\endhead",
        *map(line, sheet.rows),
        r"\bottomrule",
        r"\end{longtable}",
    ]
    if is_wide:
        return [r"{\footnotesize\setlength{\tabcolsep}{3pt}", *lines, "}"]
    return lines


def _latex_columns(sheet: Sheet) -> tuple[list[str], list[str]]:
    """Choose each column's type, and set its heading. If the table would run off the page, long words wrap."""
    holds_words, every_column = _holds_words(sheet), _columns(sheet)
    widths = [max(map(len, [name, *cells])) for name, cells in zip(sheet.headings, every_column, strict=True)]
    kinds = ["l" if is_words else "r" for is_words in holds_words]
    room = _SMALL_LETTERS_IN_A_LINE - 2 * len(widths)
    if sum(widths) <= room:
        return kinds, list(map(_latex_cell, sheet.headings, kinds))
    stacked = {}
    for place in (place for place, is_words in enumerate(holds_words) if not is_words):
        widths[place] = max([min(widths[place], _NARROWEST_PARAGRAPH), *map(len, every_column[place])])
        if len(lines := wrapped(sheet.headings[place], widths[place], most_lines=20).split("\n")) > 1:
            stack = r"\\".join(latex_text(_printable(line)) for line in lines)
            stacked[place] = rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{stack}\end{{tabular}}"
    long = [place for place, width in enumerate(widths) if holds_words[place] and width > _NARROWEST_PARAGRAPH]
    room -= sum(width for place, width in enumerate(widths) if place not in long)
    for place in long:
        width = max(_NARROWEST_PARAGRAPH, room * widths[place] / sum(widths[each] for each in long))
        kinds[place] = rf"p{{{width / _SMALL_LETTERS_IN_A_LINE:.2f}\linewidth}}"
    return kinds, [stacked.get(place) or _latex_cell(name, kinds[place]) for place, name in enumerate(sheet.headings)]


def _latex_cell(cell: str, column: str) -> str:
    text = latex_text(_printable(cell))
    if column == "r":
        return re.sub(r"(?<![\w}])-(?=\d|inf)", "$-$", text)
    if column == "l":
        return re.sub(r"^-(?=\d)", "$-$", text)
    breakable = re.sub(r"(\\_|=|/)", r"\1\\allowbreak{}", text)
    return rf"\raggedright {breakable}"


def _kind_of_words(cells: Sequence[str]) -> str:
    """Choose a column's CSS classes. Short cells stay on a line, long ones wrap, and a very long word breaks."""
    if any(len(word) > _LONGEST_UNBROKEN for cell in cells for part in _JOINT.split(cell) for word in part.split()):
        return "label long unbroken"
    if any(len(cell) > _LONGEST_UNBROKEN for cell in cells):
        return "label long"
    return "label"


def _breakable(cell: str) -> str:
    if len(cell) <= _LONGEST_UNBROKEN:
        return escape(cell)
    return "<wbr>".join(map(escape, _JOINT.split(cell)))


def as_html(sheet: Sheet) -> str:
    """Lay out the table alone, without its title and note."""
    sheet, kinds = _without_blank_columns(sheet), []
    for is_words, cells in zip(_holds_words(sheet), _columns(sheet), strict=True):
        if not is_words:
            kinds.append("number")
        else:
            kinds.append(_kind_of_words(cells))

    def line(tag: str, cells: Sequence[str]) -> str:
        parts = (f'<{tag} class="{kind}">{_breakable(cell)}</{tag}>' for kind, cell in zip(kinds, cells, strict=False))
        return f"<tr>{''.join(parts)}</tr>"

    rows = "\n".join(line("td", row) for row in sheet.rows)
    return f"<table><thead>{line('th', sheet.headings)}</thead>\n<tbody>{rows}</tbody></table>"


LAYOUTS: dict[str, Callable[[Sheet], str]] = {"text": as_text, "markdown": as_markdown, "latex": as_latex}
