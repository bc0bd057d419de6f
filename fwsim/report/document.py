"""The parts of every report, as HTML. A page needs no other file, no network and no script."""

import base64
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import resources

from fwsim.report.layout import as_html, as_latex, as_markdown
from fwsim.tables.sheet import Sheet

_MEDIA_TYPES = {"svg": "image/svg+xml", "pdf": "application/pdf", "png": "image/png"}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CODE = re.compile(r"`fwsim [^`]*`|(?<![^ ])--[a-z][a-z-]*")
_PIXELS_PER_INCH = 102  # so that the width of two columns is that of the text
_NARROWEST_FIGURE = 460  # pixels
_MOST_ROWS_UNBROKEN = 20  # in print
_MOST_IN_A_NOTEBOOK = 4  # tables that are not folded


def page(title: str, opening: str, sections: Mapping[str, str]) -> str:
    """`title` and the sections' headings are text, and the rest is HTML. An empty section is left out."""
    anchors = {heading: heading.split()[0].lower() for heading, body in sections.items() if body}
    links = "".join(f'<a href="#{anchor}">{escape(heading)}</a>' for heading, anchor in anchors.items())
    body = "\n".join(
        f'<h2 id="{anchor}">{escape(heading)}</h2>\n{sections[heading]}' for heading, anchor in anchors.items()
    )
    style = (resources.files("fwsim.report") / "page.css").read_text("utf-8")
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title><style>{style}</style></head><body>
<h1>{escape(title)}</h1>
<nav>{links}</nav>
{opening}
{body}
</body></html>
"""


def paragraphs(texts: Iterable[str], kind: str = "") -> str:
    return "".join(f"<p{_class(kind)}>{_prose(text)}</p>\n" for text in texts if text)


def bullets(texts: Iterable[str], kind: str = "") -> str:
    items = "".join(f"<li>{_prose(text)}</li>\n" for text in texts)
    if not items:
        return ""
    return f"<ul{_class(kind)}>{items}</ul>\n"


def _prose(text: str) -> str:
    """Options and commands are set as code, so that no line ends on their hyphens."""
    return _CODE.sub(lambda found: f"<code>{found[0].strip('`')}</code>", escape(text))


def _class(kind: str) -> str:
    if kind:
        return f' class="{kind}"'
    return ""


def subsection(heading: str, body: str) -> str:
    if not (heading and body):
        return body
    return f"<h3>{escape(heading)}</h3>\n{body}"


def folded(heading: str, body: str) -> str:
    """Make a section that is closed on a screen, and open in print."""
    return f'<details class="folded"><summary>{escape(heading)}</summary>{body}</details>\n'


def verbatim(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def definitions(bodies: Mapping[str, str]) -> str:
    entries = "".join(f"<dt>{escape(term)}</dt><dd>{body}</dd>\n" for term, body in bodies.items() if body)
    return f"<dl>{entries}</dl>\n"


def versions_used(versions: Mapping[str, str]) -> str:
    return escape(", ".join(f"{library} {version}" for library, version in versions.items()))


class Numbering:
    """The tables and figures of one page, numbered in the order that they are made."""

    def __init__(self) -> None:
        self._tables = self._figures = 0

    def table(self, sheet: Sheet) -> str:
        """Set a table, with its Markdown and LaTeX folded beneath it. A sheet with no headings is a paragraph."""
        if not sheet.headings:
            return paragraphs([sheet.title])
        self._tables += 1
        sources = "".join(
            f"<details><summary>{name}</summary>{verbatim(lay_out(sheet))}</details>"
            for name, lay_out in (("Markdown", as_markdown), ("LaTeX", as_latex))
        )
        notes = paragraphs(sheet.note.split("\n"), "note")
        classes = "table short" if len(sheet.rows) <= _MOST_ROWS_UNBROKEN else "table"
        return (
            f'<div class="{classes}">'
            f'<p class="caption"><b>Table {self._tables}.</b> {escape(sheet.title)}</p>\n'
            f'<div class="scrolls">{as_html(sheet)}</div>{notes}<div class="sources">{sources}</div></div>\n'
        )

    def figure(self, caption: str, inches: float, kind: str, image: bytes, after: str = "") -> str:
        """`kind` is svg or png, and `after` is HTML that ends the caption."""
        self._figures += 1
        return (
            f'<figure><img alt="{escape(caption)}" width="{max(_NARROWEST_FIGURE, round(_PIXELS_PER_INCH * inches))}" '
            f'src="{_address(kind, image)}">\n'
            f"<figcaption><b>Figure {self._figures}.</b> {_prose(caption)} {after}</figcaption></figure>\n"
        )


def downloads(stem: str, files: Mapping[str, bytes]) -> str:
    """Make links that save files which are held in the page itself."""
    links = (
        f'<a download="{escape(stem)}.{kind}" href="{_address(kind, content)}">{kind.upper()}</a>'
        for kind, content in files.items()
    )
    return f'<span class="downloads">{"".join(links)}</span>'


def _address(kind: str, content: bytes) -> str:
    return f"data:{_MEDIA_TYPES[kind]};base64,{base64.b64encode(content).decode()}"


def fragment(opening: Iterable[str], points: Iterable[str], sheets: Sequence[Sheet]) -> str:
    """Make HTML for a notebook. It has no style of its own, so that it suits any theme."""
    tables = [place for place, sheet in enumerate(sheets) if sheet.headings]
    cut = len(sheets)
    if len(tables) > _MOST_IN_A_NOTEBOOK:
        cut = tables[_MOST_IN_A_NOTEBOOK - 1] + 1
    body = paragraphs(opening) + bullets(points) + "".join(map(_plain_table, sheets[:cut]))
    if cut < len(sheets):
        body += folded("More tables", "".join(map(_plain_table, sheets[cut:])))
    # These classes stop Jupyter from reading a user's dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _plain_table(sheet: Sheet) -> str:
    if not sheet.headings:
        return paragraphs([sheet.title])
    return f"<p><b>{escape(sheet.title)}</b></p>{as_html(sheet)}{paragraphs([sheet.note])}"
