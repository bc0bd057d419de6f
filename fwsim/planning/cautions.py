"""What a reader of a design's answer should know, as data. `report.design_cautions` puts each record into words."""

from dataclasses import dataclass
from typing import Any, TypeAlias

from fwsim.planning.rate_curves import Tally
from fwsim.study.config.grid import Label


@dataclass(frozen=True)
class SettingSwitchedOn:
    """The question needs a fit setting that the config does not have."""

    key: str
    value: Any


@dataclass(frozen=True)
class IdleRange:
    """The config gives a range for a setting that the grid overrides."""

    key: str


@dataclass(frozen=True)
class ScenariosLeftOut:
    """No truth of these scenarios has the parameter that is asked about."""

    scenarios: tuple[str, ...]  # each is described by its levels


@dataclass(frozen=True)
class TruthsLeftOut:
    """Some of the possible truths lack the parameter that is asked about."""

    count: int
    total: int
    weight: float  # their share of the whole


ScopeNote: TypeAlias = SettingSwitchedOn | IdleRange | ScenariosLeftOut | TruthsLeftOut


@dataclass(frozen=True)
class TruthIsSimplest:
    """Most successes come from truths of the simplest candidate, which small samples pick whatever is true."""

    richer: str | None  # another candidate among the truths, if there is one


@dataclass(frozen=True)
class ManyFalsePositives:
    rate: float


@dataclass(frozen=True)
class NullNotSimulated:
    """A test was asked for, but its rate of false positives could not be found."""


@dataclass(frozen=True)
class NoIntervals:
    """No fit gave an interval for every parameter that is asked about."""


@dataclass(frozen=True)
class PoorCoverage:
    coverage: float


@dataclass(frozen=True)
class ManyFailedFits:
    failed: int
    simulated: int


@dataclass(frozen=True)
class Relapse:
    """Sizes beyond the answer clearly miss the target again."""

    sizes: tuple[Label, ...]


@dataclass(frozen=True)
class BarelyEnough:
    """The cheapest plan reaches the target only within Monte Carlo error."""

    safer: Tally  # the cheapest that clearly does


@dataclass(frozen=True)
class FreshReplicatesFallShort:
    """A chosen layout reached the target in the search, but not in the replicates that are reported."""

    is_clear: bool  # whether the shortfall is beyond Monte Carlo error


@dataclass(frozen=True)
class LayoutAtTopOfRange:
    top: float


AnswerCaution: TypeAlias = (
    TruthIsSimplest
    | ManyFalsePositives
    | NullNotSimulated
    | NoIntervals
    | PoorCoverage
    | ManyFailedFits
    | Relapse
    | BarelyEnough
    | FreshReplicatesFallShort
    | LayoutAtTopOfRange
)
