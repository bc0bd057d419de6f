"""Typesets formulas as MathML while the site is built, so that a reader needs no script and no network."""

from typing import Any

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

_CONVERTER = LatexToMathML(fancy_error=False)
_LOGGER = logging.getLogger(__name__)


def _mathml(node: nodes.Element, is_displayed: bool) -> str:
    try:
        return _CONVERTER.convert_with_local_state(node.astext(), displaystyle=is_displayed)
    except LatexError as error:
        _LOGGER.warning("the formula %r cannot be typeset: %s", node.astext(), error, location=node)
        return ""


def write_inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(_mathml(node, is_displayed=False))
    raise nodes.SkipNode


def write_displayed(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="formula">{_mathml(node, is_displayed=True)}</div>\n')
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_html_math_renderer("mathml", (write_inline, None), (write_displayed, None))
    return {"parallel_read_safe": True}
