"""Reads what `fwsim fit` printed."""

import itertools
import re


def conclusion_in(printed: str) -> str:
    """Every paragraph before the one that says which columns were used, on one line."""
    paragraphs = [" ".join(paragraph.split()) for paragraph in printed.split("\n\n")]
    return " ".join(itertools.takewhile(lambda text: not re.match(r"From .*, used ", text), paragraphs))
