"""What a user should know about the fits to one data set."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.base import Row
from fwsim.models.killrate.candidates import RESPONSES
from fwsim.models.killrate.fitter import NO_KILLS, NOT_CONVERGED, TOO_FEW_ROWS
from fwsim.models.killrate.plain import expected_rates
from fwsim.models.killrate.records import Records
from fwsim.models.table_fit import Remark
from fwsim.numerics import Array

_OVERDISPERSED = 1.5
_DEPLETED = 0.3  # of the prey offered
_SUPPORTED = 0.9  # a sum of AICc weights


def conclusions(records: Records, rows: Sequence[Row], likelihood: str) -> Iterator[str]:
    """What the candidates that share a feature say together, if some ranked candidate lacks it."""
    weights = {RESPONSES[row["candidate"]]: row["weight"] for row in rows if row["delta"] is not None}
    features = {
        "kills level off as prey increase": [each for each in weights if each.saturates and not each.is_inverse],
        "kills depend on the other prey": [each for each in weights if each.is_inverse],
        "each predator's kills depend on the number of predators": [each for each in weights if each.uses_predator],
    }
    for feature, having in features.items():
        if 0 < len(having) < len(weights) and (weight := sum(weights[each] for each in having)) >= _SUPPORTED:
            yield f"Candidates in which {feature} hold {weight:.2f} of the weight."
    if _overdispersion(records, rows, likelihood):
        yield f"The counts scatter more than the {likelihood} likelihood allows, so this is less sure than it looks."


def remarks(records: Records, rows: Sequence[Row], likelihood: str) -> Iterator[str]:
    labels, size = records.labels, records.prey.shape[2]
    assert labels is not None
    if labels.incomplete_rows:
        yield f"Rows left out for an empty cell: {labels.incomplete_rows} of {size + labels.incomplete_rows}."
    if len(labels.prey) > 1:
        yield "Parameters are numbered by prey: " + ", ".join(f"{i} is {n}" for i, n in enumerate(labels.prey, 1)) + "."
    if short := [row["candidate"] for row in rows if row["status"] == TOO_FEW_ROWS]:
        fewest = records.is_observation.sum(axis=2).min()
        yield Remark(f"{fewest} rows are too few to define AICc for {', '.join(short)}.", TOO_FEW_ROWS)
    if absent := int((~records.is_observation).sum()):
        yield f"Not counted as observations, because the prey was not there to be killed: {absent}."
    if any(row["status"] == NOT_CONVERGED for row in rows):
        yield "A search stopped short of its maximum, so the true best candidate may be one that is left out."
    if likelihood == "binomial" and not labels.has_time:
        yield "With no --duration, every trial is taken to last one unit of time: a is per trial, and h is in trials."
    if likelihood != "binomial" and _looks_depleted(records):
        yield (
            f"These look like feeding trials, in which up to {_share_eaten(records).max():.0%} of the prey were eaten. "
            f"{likelihood} ignores depletion, so a and h are biased unless prey were replaced."
            + (" If they were not, use --likelihood binomial." if len(labels.prey) == 1 else "")
        )
    if any(row["status"] == NO_KILLS for row in rows):
        yield "A prey was never killed, so it has no response to estimate."
    if records.predator is not None and np.ptp(records.predator) == 0:
        yield f"{labels.predator} never varies, so the data cannot tell prey, ratio and predator dependence apart."
    if found := _overdispersion(records, rows, likelihood):
        text = (
            f"Around {found[0]}, the counts have {found[1]:.1f} times the {likelihood} variance. So the "
            "intervals are too narrow, and the ranking leans to candidates with more parameters."
        )
        yield Remark(text, "overdispersed")


def _share_eaten(records: Records) -> Array:
    return records.kills / np.maximum(records.prey, 1)


def _looks_depleted(records: Records) -> bool:
    is_counted = records.effort is not None and not (records.prey % 1).any()
    return bool(is_counted and _DEPLETED < _share_eaten(records).max() <= 1)


def _overdispersion(records: Records, rows: Sequence[Row], likelihood: str) -> tuple[str, float] | None:
    best = next((row for row in rows if row["delta"] == 0), None)
    if best and likelihood != "least_squares" and (ratio := _dispersion(records, best, likelihood)) > _OVERDISPERSED:
        return best["candidate"], ratio
    return None


def _dispersion(records: Records, fit: Row, likelihood: str) -> float:
    """Pearson's χ² for each degree of freedom."""
    assert records.effort is not None
    depletes = likelihood == "binomial"
    mean = expected_rates(records, RESPONSES[fit["candidate"]], fit, depletes) * records.effort[0]
    mean = mean * records.is_observation[0]
    variance = mean * (1 - mean / records.prey[0]) if depletes else mean
    return float(((records.kills[0] - mean) ** 2 / np.maximum(variance, 1e-12)).sum() / (fit["n_obs"] - fit["k"]))
