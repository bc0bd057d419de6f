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
from fwsim.models.mixing.inputs import Padding, cells_of
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.settings import SettingError, fold
from fwsim.numerics import Array

Candidate: TypeAlias = tuple[str, ...]  # its effects

NO_EFFECT = "none"
DRAWS_USED = 4000
MOST_CANDIDATES, MOST_CONSUMERS = 32, 10_000
_MOST_PADDED_COORDINATES = 24


class Loo(NamedTuple):
    """One candidate's leave-one-out scores."""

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
    effects: Sequence[str], named: Sequence[str] | None, nested_in: Mapping[str, Sequence[str]]
) -> list[Candidate]:
    """Return the candidates that were named, or else every subset of the effects.

    A subset that has a nested effect must also have those that it is `nested_in`, as rafts need their bays.
    """
    key = "candidates" if named else "compare"
    if not effects:
        raise SettingError(key, "there are no effects to compare. Name some with --fixed, --random or --continuous.")
    if named:
        chosen = list(dict.fromkeys(_parse(part, effects) for text in named for part in text.split(",")))
    else:
        chosen = []
        for size in range(len(effects) + 1):
            for subset in itertools.combinations(effects, size):
                if all(outer in subset for name in subset for outer in nested_in.get(name, ())):
                    chosen.append(subset)
    if not 2 <= len(chosen) <= MOST_CANDIDATES:
        example = f"--candidates {NO_EFFECT},{effects[0]}"
        raise SettingError(key, f"it takes 2 to {MOST_CANDIDATES} candidates, not {len(chosen)}. List them: {example}.")
    return chosen


def _parse(text: str, effects: Sequence[str]) -> Candidate:
    """Read one candidate, such as `sex+Length`."""
    by_folded = {fold(name): name for name in effects}
    if fold(text) in (NO_EFFECT, "null") and fold(text) not in by_folded:
        return ()
    parts = text.split("+")
    if fold(text) in by_folded:  # a column's own name can hold a plus
        parts = [text]
    names = set()
    for part in parts:
        if not (name := by_folded.get(fold(part)) or by_folded.get(fold(part.rpartition("/")[2]))):
            advice = suggest(part, [NO_EFFECT, *effects])
            raise SettingError("candidates", f"{part!r} is not a --fixed, --random or --continuous column. {advice}")
        names.add(name)
    return tuple(name for name in effects if name in names)


def padding_for(mixture: Mixture, rivals: Sequence[Mixture], is_correlated: bool) -> Padding:
    """Return the size to pad a candidate to, so that rivals of about one size can share a compiled sampler.

    Compiling takes longer than sampling, so that saves time.
    """
    alike = [rival for rival in rivals if bool(rival.covariates) == bool(mixture.covariates) and not rival.random]
    columns = max((rival.design_columns for rival in alike), default=0)
    if mixture.random or columns * (len(mixture.source_names) - 1) > _MOST_PADDED_COORDINATES:
        return Padding()
    return Padding(max(len(cells_of(rival, is_correlated).first) for rival in alike), columns)


def psis_loo(densities: Array, efficiency: float) -> Loo:
    """Score a candidate from the consumers' log densities, which are [draw, consumer].

    `efficiency` is the draws' effective sample size, divided by their number.
    """
    elpd, pareto_k = np.array([_left_out(column, efficiency) for column in densities.T]).T
    fitted = logsumexp(densities, axis=0) - np.log(len(densities))
    return Loo(elpd, pareto_k, float((fitted - elpd).sum()), min(1 - 1 / np.log10(len(densities)), 0.7))


def _left_out(densities: Array, efficiency: float) -> tuple[float, float]:
    """Return one consumer's log predictive density, and its Pareto k."""
    from arviz_stats.base import array_stats

    try:
        with np.errstate(all="ignore"):
            elpd, pareto_k, _ = array_stats.loo(densities[None], r_eff=efficiency)
    except ValueError:  # the largest weights are all equal, so there is no tail to smooth
        # That is exact if no draw changes the density. Otherwise a chain has stuck, and the score is in doubt.
        unsmoothed = float(np.log(len(densities)) - logsumexp(-densities))
        if np.ptp(densities):
            return unsmoothed, np.inf
        return unsmoothed, 0.0
    return float(elpd), float(pareto_k)


def standings(scores: Sequence[Loo], is_trusted: Sequence[bool]) -> list[Standing]:
    """Rank the candidates, with weights in proportion to exp(−delta / 2).

    A candidate whose sampling failed gets no weight, unless the sampling of all of them failed.
    """
    totals = np.array([score.elpd.sum() for score in scores])
    counted = totals
    if any(is_trusted):
        counted = np.where(is_trusted, totals, -np.inf)
    best = scores[int(counted.argmax())]

    def error_of_sum(values: Array) -> float:
        return float(np.sqrt(len(values) * values.var(ddof=1)))

    return [
        Standing(
            elpd_loo=total,
            elpd_loo_se=error_of_sum(score.elpd),
            p_loo=score.effective_parameters,
            looic=-2 * total,
            delta=2 * (counted.max() - total),
            delta_se=2 * error_of_sum(best.elpd - score.elpd),
            weight=weight,
            pareto_k=float(score.pareto_k.max()),
            n_high_k=int((score.pareto_k > score.highest_good_k).sum()),
        )
        for score, total, weight in zip(scores, totals.tolist(), softmax(counted).tolist(), strict=True)
    ]
