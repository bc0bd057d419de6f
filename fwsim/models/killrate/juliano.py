"""Juliano's (2001) test of shape: a logistic regression of the share eaten on the prey offered, with no feeding model.

A share that falls from the start suggests type II. One that rises and then falls suggests type III. Two rules:

    Juliano's   Fit a cubic, and drop its highest terms while they are not significant. Then read the signs.
    frair's     Type II if a straight line falls significantly. Only if not, read the signs of a quadratic.

Under the beta-binomial likelihood, standard errors allow for overdispersion, as R's quasibinomial does.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, stdtr

from fwsim.models.feeding.terms import LEVEL, p_column
from fwsim.models.killrate import treatments
from fwsim.models.killrate.candidates import DEPLETING
from fwsim.models.killrate.observations import observations
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import KillRateFitting
from fwsim.numerics import Array
from fwsim.tables.sheet import Sheet, number

_NEITHER = "neither"
_RULES = {"juliano": "Juliano's test", "frair": "frair's reading of Juliano's test"}
OUTCOMES = {
    f"{rule}[{shape}]": f"share in which {name} finds {shape}"
    for rule, name in _RULES.items()
    for shape in ("typeII", "typeIII")
}
_ITERATIONS = 25


class Regression(NamedTuple):
    """Arrays are [set, power of the prey offered], from the intercept up. They are NaN if it cannot be fitted."""

    coefficients: Array
    p: Array

    def sign(self, power: int) -> Array:
        """Give the sign of a coefficient, or 0 if it is not significant."""
        return np.where(self.p[:, power] < LEVEL, np.sign(self.coefficients[:, power]), 0.0)

    @property
    def rises_then_falls(self) -> NDArray[np.bool_]:
        return (self.sign(1) > 0) & (self.sign(2) < 0)


class Tested(NamedTuple):
    """The three regressions from which both rules are read."""

    line: Regression
    quadratic: Regression
    cubic: Regression

    def shapes(self, rule: str) -> NDArray[np.str_]:
        if rule == "frair":
            return np.select([self.line.sign(1) < 0, self.quadratic.rises_then_falls], ["typeII", "typeIII"], _NEITHER)
        found = np.where(self.line.sign(1) < 0, "typeII", _NEITHER)
        for power, fit in ((2, self.quadratic), (3, self.cubic)):
            called = np.select([fit.sign(1) < 0, fit.rises_then_falls], ["typeII", "typeIII"], _NEITHER)
            found = np.where(fit.sign(power) != 0, called, found)
        return found


def obstacle(records: Records, fitting: KillRateFitting) -> str | None:
    """Say why the test cannot be made, or return None if it can."""
    if fitting.likelihood not in DEPLETING:
        return "it is for trials with a binomial or beta_binomial likelihood"
    if records.prey.shape[1] > 1:
        return "it takes one prey"
    fed = records.rows(np.flatnonzero(records.is_fed))
    if fed.effort is not None and np.ptp(fed.effort) > 0.1 * fed.effort.mean():
        return "the trials differ in length or in predators, which would pass for an effect of density"
    if len(np.unique(fed.prey)) < 3:
        return "it needs three densities of prey"
    return None


def tested(records: Records, likelihood: str) -> Tested:
    fed = records.rows(np.flatnonzero(records.is_fed))
    return Tested(*(_regression(fed, likelihood, degree) for degree in (1, 2, 3)))


def _regression(records: Records, likelihood: str, degree: int) -> Regression:
    """Fit by iteratively reweighted least squares, for all the sets at once. They share their densities."""
    seen, density = observations(records, likelihood), records.prey[0, 0]
    eaten, weight, pooled = (each.reshape(len(each), -1) for each in seen)
    powers, offered = np.arange(degree + 1), density.repeat(seen.value.shape[3])
    freedom = seen.counts - len(powers)
    if len(np.unique(density[density > 0])) <= degree or (freedom < 1).any():
        return Regression(*np.full((2, len(eaten), len(powers)), np.nan))
    columns, total = (offered[:, None] / density.max()) ** powers, np.maximum(offered * pooled, 1e-9)
    coefficients = np.zeros((len(eaten), len(powers)))
    for _ in range(_ITERATIONS):
        share = np.clip(expit(coefficients @ columns.T), 1e-9, 1 - 1e-9)
        variance = total * share * (1 - share)
        covariance = np.linalg.pinv((columns.T * (weight * variance)[:, None]) @ columns, hermitian=True)
        coefficients += (covariance @ ((weight * (eaten - total * share)) @ columns)[..., None])[..., 0]
    squared_errors = np.diagonal(covariance, axis1=1, axis2=2)
    if likelihood == "binomial":
        freedom = np.inf + freedom
    else:
        pearson = (weight * (eaten - total * share) ** 2 / variance).sum(axis=1)
        squared_errors = squared_errors * pearson[:, None] / freedom
    z = np.abs(coefficients) / np.sqrt(np.maximum(squared_errors, 1e-300))
    return Regression(coefficients / density.max() ** powers, 2 * stdtr(freedom, -z))


def outcomes(records: Records, fitting: KillRateFitting) -> dict[str, Array]:
    """For a study: whether each reading finds each shape."""
    found = tested(records, fitting.likelihood)
    return {
        f"{rule}[{shape}]": 1.0 * (found.shapes(rule) == shape) for rule in _RULES for shape in ("typeII", "typeIII")
    }


def in_each_treatment(records: Records, fitting: KillRateFitting) -> dict[str, Tested]:
    """Test each treatment of one data set that allows it. A factor with too few arenas at each level is pooled."""
    terms = [
        term for term in treatments.defining_terms(records, fitting.terms) if treatments.is_replicated(records, term)
    ]
    cells = treatments.cells_of(records, terms)
    if len(cells) > treatments.MOST_TREATMENTS:
        return {}
    by_treatment = {}
    for cell in cells:
        part = records.rows(np.flatnonzero(treatments.is_in(records, cell)))
        if not obstacle(part, fitting):
            by_treatment[treatments.cell_label(records, cell)] = tested(part, fitting.likelihood)
    return by_treatment


def _shown_terms(found: Tested) -> Iterator[tuple[str, float, float]]:
    for name, fit, power in (
        ("slope", found.line, 1),
        ("linear", found.quadratic, 1),
        ("quadratic", found.quadratic, 2),
    ):
        yield name, float(fit.coefficients[0, power]), float(fit.p[0, power])


def columns(by_treatment: dict[str, Tested]) -> dict[str, float]:
    values: dict[str, float] = {}
    for label, found in by_treatment.items():
        for term, coefficient, p in _shown_terms(found):
            if label:
                name = f"juliano_{term}[{label}]"
            else:
                name = f"juliano_{term}"
            values |= {name: coefficient, p_column(name): p}
    return values


def sheet(by_treatment: dict[str, Tested], fitting: KillRateFitting) -> Sheet:
    lines = []
    for label, found in by_treatment.items():
        line = [treatments.spaced(label) or "all"]
        for _, coefficient, p in _shown_terms(found):
            line += [number(coefficient), f"{p:.2g}" if p >= 0.001 else "<.001"]
        lines.append(line + [str(found.shapes(rule)[0]) for rule in _RULES])
    notes = [
        "This test needs no feeding model. A share eaten that falls from the start suggests type II, and one that "
        "rises first suggests type III. The slope is from a straight line on the logit scale, and the linear and "
        "quadratic terms are from a parabola. The last two columns name the type by two rules. Juliano's rule starts "
        "from a cubic. The rule of the R package frair says type II whenever the slope is negative, so it can miss a "
        "type III."
    ]
    if fitting.likelihood != "binomial":
        notes.append("These p-values allow for overdispersion. For those of frair_test, use --likelihood binomial.")
    if fitting.random:
        notes.append("The test ignores the blocks.")
    headings = ["treatment", "slope", "p", "linear", "p", "quadratic", "p", "Juliano", "frair"]
    return Sheet("Juliano's test: the share eaten against the prey offered", headings, lines, note=" ".join(notes))
