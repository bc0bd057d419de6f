"""What the ranking of the candidates can and cannot say, and the shape of the fitted curve."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fwsim.models.base import Row
from fwsim.models.killrate import contrasts
from fwsim.models.killrate.candidates import OVERDISPERSED_FORM
from fwsim.models.killrate.checks import CURVE
from fwsim.models.killrate.fitted import best_of, fitted_of
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.remarks import levels_without_kills, overdispersion
from fwsim.models.killrate.settings import KillRateOptions
from fwsim.models.killrate.terms import Candidate
from fwsim.numerics import Array

_SUPPORTED = 0.9  # a sum of AICc weights
_NEGLIGIBLE = 0.002
_AIC_LEAD = 2
_AT_ZERO = {"rho": "overdispersion", "phi": "overdispersion", "block_sd": "differences among blocks"}
# By the slope of ln kills on ln prey, at the highest density.
_LEVEL, _SLOWING, _ACCELERATING = 0.25, 0.9, 1.1
_ENDS = ("levels off", "slows without levelling off", "rises in proportion to the prey", "accelerates")


def densities(records: Records) -> int:
    """How many distinct offers of prey the predators had."""
    offers = records.prey[0][:, records.is_fed & records.prey[0].any(axis=0)]
    return int(np.unique(offers, axis=1).shape[1])


def compares_only_shapes(rows: Sequence[Row]) -> bool:
    ranked = [Candidate.named(row["candidate"]) for row in rows if row["delta"] is not None]
    return len(ranked) > 1 and not any(each.response.uses_predator or each.response.is_inverse for each in ranked)


def on_the_design(records: Records) -> Iterator[str]:
    if (count := densities(records)) == 1:
        yield "With one density of prey, no shape of response can be told from another. That takes three or more."
    elif count == 2:
        yield "With two densities of prey, the curve's shape between and beyond them is assumed, and not tested."


def on_the_penalty(rows: Sequence[Row]) -> Iterator[str]:
    """If AICc's winner is not AIC's, by a margin."""
    if (best := best_of(rows)) is None:
        return
    rival = min((row for row in rows if row["delta"] is not None), key=lambda row: row["aic"])
    if (lead := best["aic"] - rival["aic"]) > _AIC_LEAD:
        yield (
            f"With only {best['n_obs']} observations, AICc's small-sample penalty decides this: {rival['candidate']} "
            f"fits better (pseudo R² {rival['pseudo_r2']:.2f} against {best['pseudo_r2']:.2f}), and leads by "
            f"{lead:.1f} on plain AIC."
        )


def conclusions(records: Records, rows: Sequence[Row], options: KillRateOptions) -> Iterator[str]:
    """Those that follow the verdict."""
    if (best := best_of(rows)) is None:
        return
    failed = (best.get("failed_checks") or "").split()
    if densities(records) > 2 and CURVE not in failed:
        yield from _on_the_shape(records, best, rows, options)
    yield from _on_dependence(rows)
    on_zero = [name for name in best["at_bound"].split() if name in _AT_ZERO and best[name] < 0.01]
    yield from (f"{name} is at 0: there is no sign of {_AT_ZERO[name]}." for name in on_zero)
    yield from contrasts.on_switching(rows)
    yield from levels_without_kills(records, options)
    if "overdispersion" not in failed and overdispersion(records, rows, options):
        yield (
            f"The counts scatter more than the {options.likelihood} likelihood allows, so this is less sure than it "
            f"looks: fit again with --likelihood {OVERDISPERSED_FORM[options.likelihood]}."
        )


def _on_the_shape(records: Records, best: Row, rows: Sequence[Row], options: KillRateOptions) -> Iterator[str]:
    response = Candidate.named(best["candidate"]).response
    if response.is_inverse or not response.theta:
        return
    low, high = _elasticities(records, best, options)
    ends = [_ENDS[each] for each in np.unique(np.searchsorted([_LEVEL, _SLOWING, _ACCELERATING], high))]
    shape = ends[0] if len(ends) == 1 else f"{ends[0]} in some conditions, and {ends[-1]} in others"
    if low.max() < _LEVEL / 2:
        shape = "is nearly flat"
    elif low.min() > _ACCELERATING and high.max() <= _ACCELERATING:
        shape = f"accelerates at first, and then {shape}"
    ranked, support = [row for row in rows if row["delta"] is not None], ""
    if high.max() < _LEVEL and not all(Candidate.named(row["candidate"]).response.saturates for row in ranked):
        weighty = [row for row in ranked if row["weight"] > _NEGLIGIBLE]
        weight = sum(row["weight"] for row in weighty if _levels_off(records, row, options))
        support = f" Curves that level off hold {weight:.2f} of the weight."
    yield f"Over the densities tried, the fitted kill rate {shape}.{support}"


def _levels_off(records: Records, row: Row, options: KillRateOptions) -> bool:
    response = Candidate.named(row["candidate"]).response
    return response.saturates and not response.is_inverse and _elasticities(records, row, options)[1].max() < _LEVEL


def _elasticities(records: Records, row: Row, options: KillRateOptions) -> tuple[Array, Array]:
    """The slope of ln kill rate on ln prey in each row's conditions, at the lowest density and at the highest."""
    fed = records.rows(np.flatnonzero(records.is_fed))
    undepleted = replace(fitted_of(records, row, options), likelihood="least_squares")
    highest = fed.prey.max(axis=2, keepdims=True)
    lowest = np.where(fed.prey > 0, fed.prey, highest).min(axis=2, keepdims=True)

    def log_rate(density: Array) -> Array:
        return np.asarray(np.log(undepleted.mean(replace(fed, prey=density + 0 * fed.prey)).sum(axis=0)))

    low, high = ((log_rate(each * 1.001) - log_rate(each)) / np.log(1.001) for each in (lowest, highest))
    return low, high


def _on_dependence(rows: Sequence[Row]) -> Iterator[str]:
    """Only if the best of those with a feature was ranked against the same curve without it."""
    ranked = sorted((row for row in rows if row["delta"] is not None), key=lambda row: row["delta"])
    weights = [(Candidate.named(row["candidate"]).response, row["weight"]) for row in ranked]
    best = weights[0][0]
    if any(not each.theta for each, _ in weights) and (
        (weight := sum(w for each, w in weights if each.is_inverse)) >= _SUPPORTED
    ):
        yield f"Candidates in which kills depend on the other prey hold {weight:.2f} of the weight."
    if any(each.shape == best.shape and not each.uses_predator for each, _ in weights) and (
        (weight := sum(w for each, w in weights if each.uses_predator)) >= _SUPPORTED
    ):
        feature = "each predator's kills depend on the number of predators"
        yield f"Candidates in which {feature} hold {weight:.2f} of the weight."
