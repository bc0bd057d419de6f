"""A posterior's draws, their summaries, and whether to trust them.

R-hat and effective sample size are the rank-normalised ones of Vehtari et al. (2021), Bayesian Analysis 16:667.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from fwsim.errors import InputError
from fwsim.models.table_fit import Remark
from fwsim.numerics import Array
from fwsim.tables.sheet import fixed
from fwsim.tables.table import UnfitError

GOOD_RHAT, FAILED_RHAT = 1.01, 1.05
GOOD_ESS, FAILED_ESS = 400, 50
FAILED_DIVERGENCE_RATE = 0.02
HEALTH_OUTCOMES = {"rhat": "largest R-hat", "ess": "smallest effective sample size", "divergences": "divergent draws"}
DIAGNOSTIC_HEADINGS = ("R-hat", "ESS")
_OVERLAP_BINS, _HUMP_BINS = 50, 200
_LEAST_HUMP, _DEEP_VALLEY = 0.05, 0.4  # of the draws; and of the lower hump's height
_CROSSINGS_TO_WEIGH = 100  # effective draws of which hump it is: the SE of a probability is then 0.05 at most

Humps: TypeAlias = tuple[tuple[float, float], tuple[float, float]]


class NoStartError(UnfitError):
    """The density is zero wherever a chain might start."""

    def __init__(self, message: str) -> None:
        super().__init__(message, "no_start")


@dataclass(frozen=True)
class Draws:
    values: Mapping[str, Array]  # each [chain, draw, ...]
    divergences: int
    peaks: int = 1  # of the density, between which the chains could jump

    @property
    def count(self) -> int:
        first = next(iter(self.values.values()))
        return int(first.shape[0] * first.shape[1])


class Marginal(NamedTuple):
    """One quantity's posterior, with a central 95% interval."""

    mean: float
    sd: float
    median: float
    lower: float
    upper: float
    rhat: float
    ess: float  # the smaller of the bulk's and the tails'

    @property
    def interval(self) -> tuple[float, float, float]:
        return self.median, self.lower, self.upper

    @property
    def diagnostic_cells(self) -> list[str]:
        """A value that fails its test is marked with "!"."""
        return [
            fixed(self.rhat, 3) + "!" * (self.rhat > FAILED_RHAT),
            fixed(self.ess, 0) + "!" * (self.ess < FAILED_ESS),
        ]


def summarize(chains: Array) -> Marginal:
    """`chains` is [chain, draw]."""
    lower, median, upper = np.quantile(chains, [0.025, 0.5, 0.975]).tolist()
    return Marginal(float(chains.mean()), float(chains.std(ddof=1)), median, lower, upper, *_convergence(chains))


def _convergence(chains: Array) -> tuple[float, float]:
    from numpyro.diagnostics import effective_sample_size, gelman_rubin

    half = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :half], chains[:, -half:]])
    bulk, folded = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    low, high = np.quantile(halves, [0.05, 0.95])
    tails = [tail.astype(float) for tail in (halves <= low, halves >= high) if not tail.all()]
    with np.errstate(divide="ignore", invalid="ignore"):  # a chain that never moves has no variance
        rhat = np.max([gelman_rubin(bulk), gelman_rubin(folded)])
        times = halves.size / np.array([effective_sample_size(each) for each in (bulk, *tails)])
    # Antithetic chains can give an autocorrelation time near or below 0; Vehtari et al. set this floor.
    ess = halves.size / np.maximum(times, 1 / np.log10(halves.size)).max()
    return float(np.nan_to_num(rhat, nan=np.inf, posinf=np.inf)), float(np.nan_to_num(ess))


def _normal_scores(values: Array) -> Array:
    from scipy import special, stats

    ranks = stats.rankdata(values).reshape(values.shape)
    return np.asarray(special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4)))


def two_humps(draws: Array) -> Humps | None:
    """Where draws fall into two clear heaps: the median and the part of the draws in each."""
    from scipy.ndimage import gaussian_filter1d

    counts, edges = np.histogram(draws, _HUMP_BINS, tuple(np.quantile(draws, [0.001, 0.999])))
    heights = gaussian_filter1d(counts.astype(float), _HUMP_BINS / 40)
    lower_rim = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    below = np.cumsum(counts) / counts.sum()
    depth = np.where(np.minimum(below, 1 - below) > _LEAST_HUMP, heights / np.maximum(lower_rim, 1e-9), 1)
    if depth.min() > _DEEP_VALLEY:
        return None
    is_low = draws <= edges[depth.argmin() + 1]
    low, high = ((float(np.median(draws[side])), float(side.mean())) for side in (is_low, ~is_low))
    return low, high


def weighs_humps(chains: Array, humps: Humps) -> bool:
    """Whether the chains cross so often that the draws in each hump tell its probability, and not where they began."""
    from numpyro.diagnostics import effective_sample_size

    is_low = (chains <= np.quantile(chains, humps[0][1])).astype(float)
    if not np.ptp(is_low, axis=1).all():
        return False
    return not 0 <= effective_sample_size(is_low) < _CROSSINGS_TO_WEIGH  # it is negative if they alternate


def prior_overlap(prior_quantiles: Array) -> float:
    """The area that a posterior shares with its prior, given the prior's distribution function at each draw."""
    counts, _ = np.histogram(prior_quantiles, _OVERLAP_BINS, (0, 1))
    return float(np.minimum(counts / prior_quantiles.size, 1 / _OVERLAP_BINS).sum())


@dataclass(frozen=True)
class Health:
    """The worst diagnostics among a fit's quantities."""

    rhat: float
    ess: float
    divergences: int
    draws: int

    @classmethod
    def of(cls, marginals: Iterable[Marginal], draws: Draws) -> "Health":
        rhats, sizes = zip(*((each.rhat, each.ess) for each in marginals), strict=True)
        return cls(max(rhats), min(sizes), draws.divergences, draws.count)

    @property
    def has_failed(self) -> bool:
        diverges = self.divergences > FAILED_DIVERGENCE_RATE * self.draws
        return self.rhat > FAILED_RHAT or self.ess < FAILED_ESS or diverges

    @property
    def status(self) -> str:
        return "not_converged" if self.has_failed else "ok"

    @property
    def verdict(self) -> str:
        return "failed" if self.has_failed else "check" if any(self.warnings()) else "ok"

    def require_converged(self) -> None:
        if self.has_failed:
            raise InputError("--save-config: the fit has not converged, so there is no truth to save. Raise --draws.")

    @property
    def columns(self) -> dict[str, float]:
        return {"rhat": self.rhat, "ess": self.ess, "divergences": self.divergences}

    def __str__(self) -> str:
        return (
            f"{self.draws:,} draws; {self.divergences:,} diverged. R-hat is at most {self.rhat:.3f}, and the "
            f"effective sample size (ESS) at least {self.ess:,.0f}."
        )

    def warnings(self) -> Iterator[str]:
        faults, remedies = [], []
        if self.rhat > GOOD_RHAT:
            faults.append(f"the chains disagree (R-hat {self.rhat:.3f}; it should be at most {GOOD_RHAT})")
        if self.ess < GOOD_ESS:
            faults.append(f"the effective sample size is {self.ess:.0f} (it should be {GOOD_ESS} or more)")
        if faults:
            remedies.append("more --warmup and --draws")
        if self.divergences:
            faults.append(f"{self.divergences:,} of {self.draws:,} draws diverged, so a region may have been missed")
            remedies.append("--target-accept nearer to 1")
        if faults:
            verdict = "Do not trust this fit" if self.has_failed else "Check this fit before you quote it"
            yield Remark(f"{verdict}: {'; '.join(faults)}. Run it again with {', and '.join(remedies)}.", verdict)
