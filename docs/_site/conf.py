"""Sphinx's settings for the manual. `scripts/build-docs` builds it.

The pages are plain Markdown, so that they also read well on GitHub. The two extensions in this folder supply what
Markdown lacks: the menu, and typeset formulas.
"""

import sys
import tomllib
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.highlighting import lexers

_HERE = Path(__file__).parent
sys.path.insert(0, str(_HERE))

project = "fwsim"
release = tomllib.loads((_HERE.parents[1] / "pyproject.toml").read_text("utf-8"))["project"]["version"]

extensions = ["myst_parser", "manual_menu", "manual_mathml"]
exclude_patterns = ["_site"]
nitpicky = True
smartquotes = False  # it would turn the -- of an option into a dash
lexers["csv"] = TextLexer()

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 6  # the anchors that GitHub gives to headings
myst_dmath_allow_labels = False

html_theme = "furo"
html_title = f"fwsim {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_use_index = False
