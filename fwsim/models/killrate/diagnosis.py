"""What the fits to one data set show, as data. `conclusions` and `remarks` put it into words."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from fwsim.models.base import Row
from fwsim.models.feeding.terms import LEVEL
from fwsim.models.killrate.candidates import OVERDISPERSED_FORM, Response
from fwsim.models.killrate.fitted import best_of, fitted_of, pearson_statistic, ranked_rows
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import KillRateOptions
from fwsim.models.killrate.terms import Candidate
from fwsim.numerics import Array

FEWEST_DENSITIES = 3  # that can tell one shape of response from another
_SUPPORTED = 0.9  # a sum of AICc weights
_NEGLIGIBLE = 0.002  # one AICc weight
_AIC_LEAD = 2
_SURELY_OVERDISPERSED, _OVERDISPERSED = 1.5, 1.2  # the second needs a test's support
# Limits on the slope of ln kills on ln prey, which divide the kinds of `Ending`.
_FALLING, _LEVEL, _SLOWING, _ACCELERATING = -0.1, 0.25, 0.9, 1.1


def _response(row: Row) -> Response:
    return Candidate.named(row["candidate"]).response


def densities(records: Records) -> int:
    """Count the distinct offers of prey that the predators had."""
    offers = records.prey[0][:, records.is_fed & records.prey[0].any(axis=0)]
    return int(np.unique(offers, axis=1).shape[1])


def compares_only_shapes(rows: Sequence[Row]) -> bool:
    """Whether several candidates were ranked, and none depends on anything but the density of its prey."""
    responses = [_response(row) for row in ranked_rows(rows)]
    return len(responses) > 1 and not any(response.uses_predator or response.is_inverse for response in responses)


class Overruled(NamedTuple):
    """AICc's small-sample penalty has overturned a clear lead on plain AIC."""

    best: Row
    rival: Row
    lead: float  # of the rival, on AIC


def overruled(rows: Sequence[Row]) -> Overruled | None:
    if (best := best_of(rows)) is None:
        return None
    rival = min(ranked_rows(rows), key=lambda row: row["aic"])
    lead = best["aic"] - rival["aic"]
    if lead > _AIC_LEAD:
        return Overruled(best, rival, lead)
    return None


class Overdispersion(NamedTuple):
    candidate: str
    ratio: float  # Pearson's statistic over its degrees of freedom


def overdispersion(records: Records, rows: Sequence[Row], options: KillRateOptions) -> Overdispersion | None:
    """Find whether Poisson or binomial counts scatter too widely about the best candidate."""
    if options.likelihood not in OVERDISPERSED_FORM or (best := best_of(rows)) is None:
        return None
    statistic = pearson_statistic(records, fitted_of(records, best, options))
    freedom = best["n_obs"] - best["k"]
    if chdtrc(freedom, statistic) < LEVEL:
        least = _OVERDISPERSED
    else:
        least = _SURELY_OVERDISPERSED
    if statistic / freedom > least:
        return Overdispersion(best["candidate"], statistic / freedom)
    return None


class LevelWithoutKills(NamedTuple):
    column: str
    level: str
    prey: list[int]  # the places of those that were never killed there


def levels_without_kills(records: Records, options: KillRateOptions) -> Iterator[LevelWithoutKills]:
    on_feeding = {term.column: term for term in options.terms if term.stem != "mortality" and term.degree == 1}
    for column, term in on_feeding.items():
        covariate = records.arenas.covariates[column]
        if not term.is_factor(covariate):
            continue
        for level in term.levels(covariate, records.is_fed):
            was_killed = records.kills[0][:, (covariate.values == level) & records.is_fed].any(axis=1)
            if not was_killed.all():
                yield LevelWithoutKills(column, covariate.label(level), np.flatnonzero(~was_killed).tolist())


class Start(Enum):
    """What a curve does at the lowest density, where that is worth saying."""

    FALLS = auto()
    STAYS_FLAT = auto()
    ACCELERATES = auto()
    RISES = auto()


class Ending(Enum):
    """What a curve does at the highest density. They are in the order of their slopes."""

    FALLS = 0
    LEVELS_OFF = 1
    SLOWS = 2
    PROPORTIONAL = 3
    ACCELERATES = 4


class Shape(NamedTuple):
    """The shape of the best curve, without depletion, over the densities that were tried."""

    start: Start
    endings: list[Ending]  # there are several if it differs among the rows' conditions
    level_weight: float | None = None  # that of the curves that level off, if this does and a rival cannot


def shape_from(low: Array, high: Array) -> Shape:
    """Classify the slopes of ln kill rate on ln prey in each row's conditions, at the lowest and highest density."""
    kinds = np.unique(np.searchsorted([_FALLING, _LEVEL, _SLOWING, _ACCELERATING], high))
    if low.max() < _FALLING:
        start = Start.FALLS
    elif low.max() < _LEVEL / 2 and high.min() > _FALLING:
        start = Start.STAYS_FLAT
    elif low.min() > _ACCELERATING and high.max() <= _ACCELERATING:
        start = Start.ACCELERATES
    else:
        start = Start.RISES
    return Shape(start, [Ending(kind) for kind in kinds.tolist()])


def shape(records: Records, best: Row, rows: Sequence[Row], options: KillRateOptions) -> Shape | None:
    """Describe the best curve, or return None if it does not depend on the density of its prey."""
    if _response(best).is_inverse or not _response(best).theta:
        return None
    low, high = _elasticities(records, best, options)
    ranked = [row for row in rows if row["delta"] is not None]
    if not _is_level(high) or all(_response(row).saturates for row in ranked):
        return shape_from(low, high)
    level = [row for row in ranked if row["weight"] > _NEGLIGIBLE and _levels_off(records, row, options)]
    return shape_from(low, high)._replace(level_weight=sum(row["weight"] for row in level))


def _levels_off(records: Records, row: Row, options: KillRateOptions) -> bool:
    response = _response(row)
    return response.saturates and not response.is_inverse and _is_level(_elasticities(records, row, options)[1])


def _is_level(elasticities: Array) -> bool:
    return bool(elasticities.min() > _FALLING and elasticities.max() < _LEVEL)


def _elasticities(records: Records, row: Row, options: KillRateOptions) -> tuple[Array, Array]:
    """Find the slope of ln kill rate on ln prey in each row's conditions, at the lowest density and at the highest."""
    fed = records.rows(np.flatnonzero(records.is_fed))
    undepleted = replace(fitted_of(records, row, options), likelihood="least_squares")
    highest = fed.prey.max(axis=2, keepdims=True)
    lowest = np.where(fed.prey > 0, fed.prey, highest).min(axis=2, keepdims=True)

    def log_rate(density: Array) -> Array:
        everywhere = replace(fed, prey=np.broadcast_to(density, fed.prey.shape))
        return np.asarray(np.log(undepleted.mean(everywhere).sum(axis=0)))

    def slope_at(density: Array) -> Array:
        return np.asarray((log_rate(density * 1.001) - log_rate(density)) / np.log(1.001))

    return slope_at(lowest), slope_at(highest)


class Dependence(NamedTuple):
    """The weight of the candidates in which kills depend on something more. None means that it is not shown."""

    on_other_prey: float | None
    on_predators: float | None


def dependence(rows: Sequence[Row]) -> Dependence:
    """A dependence is shown only if it has most of the weight, and was ranked against the same curve without it."""
    weights = [(_response(row), row["weight"]) for row in ranked_rows(rows)]
    best = weights[0][0]

    def if_shown(weight: float, had_a_rival: bool) -> float | None:
        if had_a_rival and weight >= _SUPPORTED:
            return weight
        return None

    has_constant = any(not response.theta for response, _ in weights)
    has_twin_without = any(response.shape == best.shape and not response.uses_predator for response, _ in weights)
    return Dependence(
        on_other_prey=if_shown(sum(weight for response, weight in weights if response.is_inverse), has_constant),
        on_predators=if_shown(sum(weight for response, weight in weights if response.uses_predator), has_twin_without),
    )
