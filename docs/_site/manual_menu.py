"""Makes the site's menu from the tables of index.md, so that the list of pages is written once.

Each `##` heading there is a part of the menu. Each table row that opens with a link is a page in that part.
Sphinx warns of a page that is in no part, and a warning fails the build.
"""

import re
from typing import Any

from sphinx.application import Sphinx

_ROW = re.compile(r"^\| *\[([^]]+)\]\(([^)#]+)\.md\)", re.MULTILINE)


def add_menu(app: Sphinx, page: str, source: list[str]) -> None:
    if page != app.config.root_doc:
        return
    for part in source[0].split("\n## ")[1:]:
        caption = part.splitlines()[0]
        entries = [f"{title} <{path}>" for title, path in _ROW.findall(part)]
        if entries:
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```", ""])


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("source-read", add_menu)
    return {"parallel_read_safe": True}
