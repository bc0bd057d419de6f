"""Explains each statistical term once, where the output of a fit first uses it."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from fwsim.models.checks import LEVEL
from fwsim.tables.sheet import Sheet


class Term(NamedTuple):
    """A term that a reader may not know."""

    pattern: str  # a regular expression that finds a use of it
    explanation: str  # whole sentences


CHECKS = Term(
    r"\b[Tt]he checks find|does not fit \(p|fails a check",
    f"The checks compare your data with data simulated from the fit, and a p below {LEVEL} is a sign of misfit.",
)
CANDIDATE = Term(r"\b[Cc]andidates?\b", "A candidate is one of the rival models that are fitted.")
DATA_MODEL = Term(r"\bdata models?\b", "A data model is a choice of which kinds of observation to fit.")
WEIGHT = Term(r"\b(AICc?|BIC|the) weight\b", "A candidate's weight is its share of the support, from 0 to 1.")
ON_A_BOUND = Term(
    r"\bon a bound\b", "An estimate is on a bound when it lies at the edge of the range that the search may try."
)
IDENTIFIED = Term(
    r"\b(cannot identify|not identified)\b",
    "A parameter is not identified when the data leave its interval open on at least one side.",
)
RANKING_COLUMNS = Term(
    r"\bloglik\b",
    "Here loglik is the log-likelihood, and k is the number of parameters. The column delta gives how far each score "
    "lies above the lowest, and weight turns that into a share of the support.",
)
_CRITERIA = {
    "AIC": "Akaike's information criterion",
    "AICc": "Akaike's information criterion for small samples",
    "BIC": "the Bayesian information criterion",
}


def criterion_term(criterion: str) -> Term:
    return Term(
        rf"\b{criterion}\b",
        f"{criterion}, {_CRITERIA[criterion]}, scores how well a model fits, with a penalty for each parameter. Lower "
        "is better.",
    )


class Glossary:
    """Remembers which terms are still to be explained. Pass it text in the order in which that will be read."""

    def __init__(self, terms: Iterable[Term]) -> None:
        self._unexplained = list(terms)

    def explain(self, paragraph: str) -> str:
        """Follow a paragraph with the explanations of the terms that it is the first to use."""
        return " ".join([paragraph, *self._explanations_for(paragraph)])

    def explain_sheet(self, sheet: Sheet) -> Sheet:
        """Add to a table's note the explanations of the terms that the table is the first to use."""
        if not sheet.headings:
            return sheet
        cells = [cell for row in sheet.rows for cell in row]
        explanations = self._explanations_for("\n".join([sheet.title, *sheet.headings, *cells, sheet.note]))
        return replace(sheet, note=" ".join([*explanations, sheet.note]).strip())

    def _explanations_for(self, text: str) -> list[str]:
        places = {term: use.start() for term in self._unexplained if (use := re.search(term.pattern, text))}
        self._unexplained = [term for term in self._unexplained if term not in places]
        return [term.explanation for term in sorted(places, key=places.__getitem__)]
