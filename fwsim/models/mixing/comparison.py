"""Ranks subsets of the effects by Pareto-smoothed importance sampling leave-one-out cross-validation (PSIS-LOO).

The method is that of Vehtari, Gelman and Gabry (2017), Statistics and Computing 27:1413, and ArviZ does the smoothing.
"""

import importlib.util
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import logsumexp, softmax

from fwsim.errors import MissingExtraError, suggest
from fwsim.models.mixing.inputs import Room, cells_of
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.settings import SettingError, fold
from fwsim.numerics import Array

Candidate: TypeAlias = tuple[str, ...]  # its effects

NO_EFFECT = "none"
DRAWS_USED = 4000
MOST_CANDIDATES, MOST_CONSUMERS = 32, 10_000
_MOST_IDLE = 24  # coordinates


class Loo(NamedTuple):
    elpd: Array  # [consumer]: the log density of each, as predicted from the others
    pareto_k: Array  # [consumer]
    effective_parameters: float
    highest_good_k: float


class Standing(NamedTuple):
    """A candidate's place among its rivals. The fields are columns of --out."""

    elpd_loo: float
    elpd_loo_se: float
    p_loo: float
    looic: float
    delta: float  # of LOOIC, from the best
    delta_se: float
    weight: float
    pareto_k: float  # the highest
    n_high_k: int


def name_of(candidate: Candidate) -> str:
    return "+".join(candidate) or NO_EFFECT


def require_arviz() -> None:
    if importlib.util.find_spec("arviz_stats") is None:
        raise MissingExtraError("Comparing models", "arviz-stats", "bayes")


def choose_candidates(
    effects: Sequence[str], named: Sequence[str] | None, needs: Mapping[str, Sequence[str]]
) -> list[Candidate]:
    """Those named, or else every subset in which each effect has those that it `needs`, as rafts do their bays."""
    key = "candidates" if named else "compare"
    if not effects:
        raise SettingError(key, "there are no effects to compare. Name some with --fixed, --random or --continuous.")
    if named:
        chosen = list(dict.fromkeys(_parse(part, effects) for text in named for part in text.split(",")))
    else:
        subsets = (each for size in range(len(effects) + 1) for each in itertools.combinations(effects, size))
        chosen = [each for each in subsets if all(other in each for name in each for other in needs.get(name, ()))]
    if not 2 <= len(chosen) <= MOST_CANDIDATES:
        example = f"--candidates {NO_EFFECT},{effects[0]}"
        raise SettingError(key, f"it takes 2 to {MOST_CANDIDATES} candidates, not {len(chosen)}. List them: {example}.")
    return chosen


def _parse(text: str, effects: Sequence[str]) -> Candidate:
    by_folded = {fold(name): name for name in effects}
    if fold(text) in (NO_EFFECT, "null") and fold(text) not in by_folded:
        return ()
    names = set()
    for part in [text] if fold(text) in by_folded else text.split("+"):
        if not (name := by_folded.get(fold(part)) or by_folded.get(fold(part.rpartition("/")[2]))):
            advice = suggest(part, [NO_EFFECT, *effects])
            raise SettingError("candidates", f"{part!r} is not a --fixed, --random or --continuous column. {advice}")
        names.add(name)
    return tuple(name for name in effects if name in names)


def room_for(mixture: Mixture, rivals: Sequence[Mixture], is_correlated: bool) -> Room:
    """Compiling takes longer than sampling, so rivals of about one size are padded to the same."""
    alike = [each for each in rivals if bool(each.covariates) == bool(mixture.covariates) and not each.random]
    columns = max((sum(part.shape[1] for part in each.design().values()) for each in alike), default=0)
    if mixture.random or columns * (len(mixture.source_names) - 1) > _MOST_IDLE:
        return Room()
    return Room(max(len(cells_of(each, is_correlated).first) for each in alike), columns)


def psis_loo(densities: Array, efficiency: float) -> Loo:
    """`densities` are logs, [draw, consumer]. `efficiency` is the draws' effective sample size over their number."""
    elpd, pareto_k = np.array([_left_out(each, efficiency) for each in densities.T]).T
    fitted = logsumexp(densities, axis=0) - np.log(len(densities))
    return Loo(elpd, pareto_k, float((fitted - elpd).sum()), min(1 - 1 / np.log10(len(densities)), 0.7))


def _left_out(densities: Array, efficiency: float) -> tuple[float, float]:
    """One consumer's log predictive density, and its Pareto k."""
    from arviz_stats.base import array_stats

    try:
        with np.errstate(all="ignore"):
            elpd, pareto_k, _ = array_stats.loo(densities[None], r_eff=efficiency)
    except ValueError:  # the largest weights are all equal, so there is no tail to smooth
        # That is exact if no draw changes the density. Otherwise a chain has stuck, and the score is in doubt.
        return float(np.log(len(densities)) - logsumexp(-densities)), np.inf if np.ptp(densities) else 0.0
    return float(elpd), float(pareto_k)


def standings(scores: Sequence[Loo], is_trusted: Sequence[bool]) -> list[Standing]:
    """Weights are proportional to exp(−delta / 2). One whose sampling failed has none, unless all did."""
    totals = np.array([each.elpd.sum() for each in scores])
    counted = np.where(is_trusted, totals, -np.inf) if any(is_trusted) else totals
    best = scores[int(counted.argmax())]

    def error_of_sum(values: Array) -> float:
        return float(np.sqrt(len(values) * values.var(ddof=1)))

    return [
        Standing(
            elpd_loo=total,
            elpd_loo_se=error_of_sum(each.elpd),
            p_loo=each.effective_parameters,
            looic=-2 * total,
            delta=2 * (counted.max() - total),
            delta_se=2 * error_of_sum(best.elpd - each.elpd),
            weight=weight,
            pareto_k=float(each.pareto_k.max()),
            n_high_k=int((each.pareto_k > each.highest_good_k).sum()),
        )
        for each, total, weight in zip(scores, totals.tolist(), softmax(counted).tolist(), strict=True)
    ]
