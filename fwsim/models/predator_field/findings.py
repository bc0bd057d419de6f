"""What `fwsim fit predator-field` finds for each field, as data. `remarks` and `sheets` put it into words."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fwsim.models.base import OK, Row
from fwsim.models.checks import Checked
from fwsim.models.predator_field.field import Field
from fwsim.models.predator_field.fitter import WITH_PREDATION, Fit, Production
from fwsim.models.predator_field.portfolio import FEWEST_TIMES, Portfolio
from fwsim.models.predator_field.settings import PredatorFieldOptions

LEVEL = 0.05  # of the test of predation
HEAVILY_FILLED = 0.2  # of the predators' values
_LOW_COVERAGE = 0.5


@dataclass(frozen=True)
class Finding:
    """One prey's field, its portfolio effects, and any fits of the prey's production."""

    field: Field
    portfolio: Portfolio
    production: Production | None = None
    fits: Sequence[Fit] = ()
    ranking: pa.Table | None = None  # the fits as rows of results
    checked: Checked | None = None  # of the best fit. None with --checks none

    @property
    def prey(self) -> str:
        """The prey's name. It is empty for a ready field, which is the only one of its group."""
        if self.field.weighting is None:
            return ""
        return self.field.weighting.prey

    @property
    def rows(self) -> list[Row]:
        if self.ranking is None:
            return []
        return list(self.ranking.to_pylist())

    @property
    def best_first(self) -> list[Row]:
        """The fits that succeeded, in order of AICc."""
        return sorted((row for row in self.rows if row["delta"] is not None), key=lambda row: row["delta"])

    @property
    def best(self) -> Row | None:
        return next(iter(self.best_first), None)

    @property
    def test(self) -> Row | None:
        """The fit whose test of predation the conclusion quotes.

        It has regimes if those fit better without the field. A choice that saw the field would favour it.
        """
        without_field = [row for row in self.best_first if row["predation"] is None]
        if not without_field:
            return None
        name = WITH_PREDATION[without_field[0]["candidate"]]
        return next((row for row in self.rows if row["candidate"] == name and row["p_value"] is not None), None)

    @property
    def has_gaps(self) -> bool:
        return bool(self.field.signals.is_filled.any() or (self.production and self.production.filled))

    @property
    def has_portfolio(self) -> bool:
        """Whether there is a portfolio effect to speak of. That of a lone predator is 1, whatever its series."""
        return bool(np.isfinite(self.portfolio.effect.value) and self.field.active_predators > 1)

    @property
    def fails_checks(self) -> bool:
        return bool(self.checked and self.checked.failures)

    @property
    def failed_fits(self) -> list[Fit]:
        return [fit for fit in self.fits if fit.status != OK]

    def fit_of(self, candidate: str) -> Fit:
        return next(fit for fit in self.fits if fit.candidate == candidate)

    def with_predation(self, candidate: str) -> Fit:
        """Return the fit of this candidate with the field added, which is its own fit if it has the field already."""
        return self.fit_of(WITH_PREDATION.get(candidate, candidate))


class Response(Enum):
    """What the prey's production does as the field rises."""

    FALLS = auto()
    RISES = auto()
    UNCLEAR = auto()


def response_to_field(test: Row) -> Response:
    if test["p_value"] >= LEVEL:
        return Response.UNCLEAR
    if test["predation"] > 0:
        return Response.FALLS
    return Response.RISES


class Steadiness(Enum):
    """How a field's variability compares with that of its average predator."""

    STEADIER = auto()
    MORE_VARIABLE = auto()
    UNCLEAR = auto()  # the 95% interval of the ratio holds 1
    NO_INTERVAL = auto()
    ONE_PREDATOR = auto()
    UNDEFINED = auto()


def steadiness(finding: Finding, is_inverted: bool) -> Steadiness:
    effect = finding.portfolio.effect
    if np.isnan(effect.value):
        return Steadiness.UNDEFINED
    if finding.field.active_predators == 1:
        return Steadiness.ONE_PREDATOR
    if np.isnan(effect.lower):
        return Steadiness.NO_INTERVAL
    if effect.lower <= 1 <= effect.upper:
        return Steadiness.UNCLEAR
    if is_inverted:
        effect = effect.inverted()
    if effect.upper < 1:
        return Steadiness.STEADIER
    return Steadiness.MORE_VARIABLE


class Tally(NamedTuple):
    """Counts of what was found among many fields."""

    fields: int
    tested: int  # those with a test of predation
    falling: int
    rising: int
    judged: int  # those whose portfolio effect has an interval
    steadier: int


def tally_of(findings: Sequence[Finding], is_inverted: bool) -> Tally:
    responses = [response_to_field(test) for finding in findings if (test := finding.test)]
    return Tally(
        fields=len(findings),
        tested=len(responses),
        falling=responses.count(Response.FALLS),
        rising=responses.count(Response.RISES),
        judged=sum(bool(np.isfinite(finding.portfolio.effect.lower)) for finding in findings),
        steadier=sum(steadiness(finding, is_inverted) is Steadiness.STEADIER for finding in findings),
    )


class Caveat(Enum):
    """Something that a reader should know before relying on a field's results."""

    JUVENILES_ONLY = auto()
    LOW_COVERAGE = auto()
    UNBALANCED = auto()
    MANY_GAPS = auto()
    SOME_GAPS = auto()
    TOO_SHORT = auto()
    NO_VARIATION = auto()
    NO_VARIATION_ABOUT_TREND = auto()
    ABSENT_PREDATOR = auto()
    FILLED_PRODUCTION = auto()
    SMOOTHED_BIOMASS = auto()
    NO_DISTINCT_REGIMES = auto()
    PRODUCTION_RISES = auto()


def caveats(finding: Finding, options: PredatorFieldOptions) -> list[Caveat]:
    return [*_field_caveats(finding, options.detrend), *_production_caveats(finding, options.smooth_biomass)]


def _field_caveats(finding: Finding, detrend: str) -> list[Caveat]:
    signals, weighting = finding.field.signals, finding.field.weighting
    found = []
    if weighting and weighting.is_juvenile:
        found.append(Caveat.JUVENILES_ONLY)
    if weighting and weighting.coverage < _LOW_COVERAGE:
        found.append(Caveat.LOW_COVERAGE)
    if weighting and not weighting.is_balanced:
        found.append(Caveat.UNBALANCED)
    if signals.is_filled.mean() > HEAVILY_FILLED:
        found.append(Caveat.MANY_GAPS)
    elif signals.is_filled.any():
        found.append(Caveat.SOME_GAPS)
    is_undefined = np.isnan(finding.portfolio.effect.value)
    if finding.field.observed_count < FEWEST_TIMES[detrend]:
        found.append(Caveat.TOO_SHORT)
    elif is_undefined and detrend == "none":
        found.append(Caveat.NO_VARIATION)
    elif is_undefined:
        found.append(Caveat.NO_VARIATION_ABOUT_TREND)
    if not signals.values.any(axis=0).all():
        found.append(Caveat.ABSENT_PREDATOR)
    return found


def _production_caveats(finding: Finding, is_smoothed: bool) -> list[Caveat]:
    if finding.production is None:
        return []
    found = []
    if finding.production.filled:
        found.append(Caveat.FILLED_PRODUCTION)
    if is_smoothed:
        found.append(Caveat.SMOOTHED_BIOMASS)
    if any(fit.regimes_coincide for fit in finding.fits):
        found.append(Caveat.NO_DISTINCT_REGIMES)
    best = finding.best
    if best and best["predation"] is not None and best["predation"] < 0:
        found.append(Caveat.PRODUCTION_RISES)
    return found
