"""Lays out a table of text for a terminal, Markdown, LaTeX or HTML. Every cell stays text."""

import io
import re
import textwrap
from collections.abc import Sequence
from html import escape

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fwsim.tables.sheet import Sheet

WIDTH = 80
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "]": "{]}",
}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "*": "{*}"}
_LATEX |= {each: "\\" + each for each in "&%$#_{}"}
_RULED = box.Box("    \n    \n -  \n    \n    \n    \n    \n    \n", ascii=True)


def paragraph(text: str) -> str:
    return textwrap.fill(_printable(text), WIDTH, break_on_hyphens=False)


def bullet(text: str) -> str:
    return textwrap.fill(_printable(text), WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)


def as_text(sheet: Sheet) -> str:
    if not sheet.headings:
        return paragraph(sheet.title)
    table = Table(box=_RULED, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    columns = zip(sheet.headings, *sheet.rows, strict=False)
    is_tight = sum(2 + max(len(line) for cell in own for line in cell.split("\n")) for own in columns) - 2 > WIDTH
    for position, heading in enumerate(sheet.headings):
        words = Text("\n".join(map(_printable, (heading.replace("_", "_\n") if is_tight else heading).split("\n"))))
        table.add_column(words, justify="left" if position < sheet.labels else "right", overflow="fold")
    for row in sheet.rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    output = io.StringIO()
    Console(file=output, width=WIDTH, color_system=None, force_jupyter=False, legacy_windows=False).print(table)
    body = "\n".join(line.rstrip() for line in output.getvalue().splitlines())
    return "\n".join(filter(None, [paragraph(sheet.title), body, *map(paragraph, sheet.note.split("\n"))]))


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*|<>\[\]&~$#]|(?<!\w)_|_(?!\w))", r"\\\1", _printable(text))


def as_markdown(sheet: Sheet) -> str:
    rule = ["---" if position < sheet.labels else "---:" for position in range(len(sheet.headings))]
    lines = [map(markdown_text, sheet.headings), rule, *(map(markdown_text, row) for row in sheet.rows)]
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join(filter(None, [markdown_text(sheet.title), body, markdown_text(sheet.note)]))


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(each, each) for each in _printable(text))


def as_latex(sheet: Sheet) -> str:
    """Needs the packages booktabs and longtable."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(re.sub(r"^-(?=\d)", "$-$", latex_text(cell)) for cell in cells) + r" \\"

    columns = "l" * sheet.labels + "r" * (len(sheet.headings) - sheet.labels)
    caption = latex_text(f"{sheet.title} {sheet.note}".strip())
    head = [
        rf"\begin{{longtable}}{{{columns}}}",
        rf"\caption{{{caption}}} \\",
        r"\toprule",
        line(sheet.headings),
    ]
    return "\n".join([*head, r"\midrule", r"\endhead", *map(line, sheet.rows), r"\bottomrule", r"\end{longtable}"])


def as_html(sheet: Sheet) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        kinds = ["label"] * sheet.labels + ["number"] * len(cells)
        parts = (f'<{tag} class="{kind}">{escape(cell)}</{tag}>' for kind, cell in zip(kinds, cells, strict=False))
        return f"<tr>{''.join(parts)}</tr>"

    body = "\n".join([line("th", sheet.headings), *(line("td", row) for row in sheet.rows)])
    note = f"<p>{escape(sheet.note)}</p>" if sheet.note else ""
    return f"<table><caption>{escape(sheet.title)}</caption>\n{body}</table>{note}"
