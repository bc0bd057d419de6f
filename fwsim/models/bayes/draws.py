"""A posterior's draws, their summaries, and whether to trust them.

R-hat and effective sample size are the rank-normalised ones of Vehtari et al. (2021), Bayesian Analysis 16:667.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

import numpy as np

from fwsim.errors import InputError
from fwsim.models.glossary import Term
from fwsim.models.table_fit import Remark
from fwsim.numerics import Array
from fwsim.tables.sheet import fixed
from fwsim.tables.table import UnfitError

GOOD_RHAT, FAILED_RHAT = 1.01, 1.05
GOOD_ESS, FAILED_ESS = 400, 50
FAILED_DIVERGENCE_RATE = 0.02
HEALTH_OUTCOMES = {"rhat": "largest R-hat", "ess": "smallest effective sample size", "divergences": "divergent draws"}
DIAGNOSTIC_HEADINGS = ("R-hat", "ESS")
DIAGNOSTIC_TERMS = (
    Term(r"\bR-hat\b", f"R-hat compares the sampler's chains, and should be at most {GOOD_RHAT}."),
    Term(
        r"\bESS\b",
        "ESS, the effective sample size, is how many independent draws the chains are worth. It should be "
        f"{GOOD_ESS} or more.",
    ),
    Term(r"\bdiverged\b", "A draw diverges where the sampler cannot follow the posterior, so none should."),
)
_OVERLAP_BINS, _HUMP_BINS = 50, 200
_LEAST_HUMP = 0.05  # the smallest part of the draws that counts as a hump
_DEEP_VALLEY = 0.4  # two humps are distinct if the valley is below this part of the lower one's height
_CROSSINGS_TO_WEIGH = 100  # with this many effective draws, the SE of a hump's probability is 0.05 at most


class Hump(NamedTuple):
    """One of the heaps into which a quantity's draws fall."""

    median: float
    probability: float  # the part of all the draws that it holds


Humps: TypeAlias = tuple[Hump, Hump]


class NoStartError(UnfitError):
    """The density is zero wherever a chain might start."""

    def __init__(self, message: str) -> None:
        super().__init__(message, "no_start")


@dataclass(frozen=True)
class Draws:
    """What the sampler kept from all of its chains."""

    values: Mapping[str, Array]  # each [chain, draw, ...]
    divergences: int
    peaks: int = 1  # how many separate peaks of the posterior the chains could jump between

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
        """R-hat and the effective sample size, as cells of a printed table."""
        return [
            marked(fixed(self.rhat, 3), has_failed=self.rhat > FAILED_RHAT),
            marked(fixed(self.ess, 0), has_failed=self.ess < FAILED_ESS),
        ]


def marked(cell: str, *, has_failed: bool) -> str:
    """Add an exclamation mark to a printed value that has failed its test."""
    if has_failed:
        return f"{cell}!"
    return cell


def summarize(chains: Array) -> Marginal:
    """Summarize the draws of one quantity, given as [chain, draw]."""
    lower, median, upper = np.quantile(chains, [0.025, 0.5, 0.975]).tolist()
    return Marginal(float(chains.mean()), float(chains.std(ddof=1)), median, lower, upper, *_convergence(chains))


def _convergence(chains: Array) -> tuple[float, float]:
    """Return the rank-normalised R-hat, and the smaller of the bulk and tail effective sample sizes."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin

    half = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :half], chains[:, -half:]])
    bulk = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves)))
    low, high = np.quantile(halves, [0.05, 0.95])
    tails = [tail.astype(float) for tail in (halves <= low, halves >= high) if not tail.all()]
    with np.errstate(divide="ignore", invalid="ignore"):  # a chain that never moves has no variance
        rhat = np.max([gelman_rubin(bulk), gelman_rubin(folded)])
        autocorrelation_times = halves.size / np.array([effective_sample_size(series) for series in (bulk, *tails)])
    # Antithetic chains can give an autocorrelation time near or below 0; Vehtari et al. set this floor.
    ess = halves.size / np.maximum(autocorrelation_times, 1 / np.log10(halves.size)).max()
    return float(np.nan_to_num(rhat, nan=np.inf, posinf=np.inf)), float(np.nan_to_num(ess))


def _normal_scores(values: Array) -> Array:
    from scipy import special, stats

    ranks = stats.rankdata(values).reshape(values.shape)
    return np.asarray(special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4)))


def two_humps(draws: Array) -> Humps | None:
    """Return the lower and the upper hump if the draws fall into two clear heaps, and otherwise None."""
    from scipy.ndimage import gaussian_filter1d

    counts, edges = np.histogram(draws, _HUMP_BINS, tuple(np.quantile(draws, [0.001, 0.999])))
    heights = gaussian_filter1d(counts.astype(float), _HUMP_BINS / 40)
    lower_rim = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    below = np.cumsum(counts) / counts.sum()
    depth = np.where(np.minimum(below, 1 - below) > _LEAST_HUMP, heights / np.maximum(lower_rim, 1e-9), 1)
    if depth.min() > _DEEP_VALLEY:
        return None
    is_low = draws <= edges[depth.argmin() + 1]
    low, high = (Hump(float(np.median(draws[side])), float(side.mean())) for side in (is_low, ~is_low))
    return low, high


def weighs_humps(chains: Array, humps: Humps) -> bool:
    """Say whether the draws in each hump measure its probability. They do only if the chains cross often."""
    from numpyro.diagnostics import effective_sample_size

    is_low = (chains <= np.quantile(chains, humps[0].probability)).astype(float)
    if not np.ptp(is_low, axis=1).all():
        return False
    return not 0 <= effective_sample_size(is_low) < _CROSSINGS_TO_WEIGH  # it is negative if they alternate


def prior_overlap(prior_quantiles: Array) -> float:
    """Return the area that a posterior shares with its prior, given the prior's distribution function at each draw."""
    counts, _ = np.histogram(prior_quantiles, _OVERLAP_BINS, (0, 1))
    return float(np.minimum(counts / prior_quantiles.size, 1 / _OVERLAP_BINS).sum())


class SamplingFault(Enum):
    """A diagnostic that is outside its good range."""

    CHAINS_DISAGREE = auto()
    FEW_EFFECTIVE_DRAWS = auto()
    DIVERGENCES = auto()


@dataclass(frozen=True)
class Health:
    """The worst diagnostics among a fit's quantities."""

    rhat: float
    ess: float
    divergences: int
    draws: int

    @classmethod
    def of(cls, marginals: Iterable[Marginal], draws: Draws) -> "Health":
        rhats, sizes = zip(*((marginal.rhat, marginal.ess) for marginal in marginals), strict=True)
        return cls(max(rhats), min(sizes), draws.divergences, draws.count)

    @property
    def has_failed(self) -> bool:
        diverges = self.divergences > FAILED_DIVERGENCE_RATE * self.draws
        return self.rhat > FAILED_RHAT or self.ess < FAILED_ESS or diverges

    @property
    def status(self) -> str:
        """The value of the column `status`."""
        if self.has_failed:
            return "not_converged"
        return "ok"

    @property
    def faults(self) -> list[SamplingFault]:
        faults = []
        if self.rhat > GOOD_RHAT:
            faults.append(SamplingFault.CHAINS_DISAGREE)
        if self.ess < GOOD_ESS:
            faults.append(SamplingFault.FEW_EFFECTIVE_DRAWS)
        if self.divergences:
            faults.append(SamplingFault.DIVERGENCES)
        return faults

    @property
    def verdict(self) -> str:
        """One word for the printed table of many groups."""
        if self.has_failed:
            return "failed"
        if self.faults:
            return "check"
        return "ok"

    def require_converged(self) -> None:
        if self.has_failed:
            raise InputError("--save-config: the fit has not converged, so there is no truth to save. Raise --draws.")

    @property
    def columns(self) -> dict[str, float]:
        return {"rhat": self.rhat, "ess": self.ess, "divergences": self.divergences}

    def __str__(self) -> str:
        return (
            f"The sampler kept {self.draws:,} draws, and {self.divergences:,} diverged. R-hat is at most "
            f"{self.rhat:.3f}, and the ESS is at least {self.ess:,.0f}."
        )

    def warnings(self) -> Iterator[str]:
        """Yield one warning that explains all the faults, or nothing if there are none."""
        if not self.faults:
            return
        if self.has_failed:
            verdict = "Do not trust this fit"
        else:
            verdict = "Check this fit before you quote it"
        remedies = []
        if {SamplingFault.CHAINS_DISAGREE, SamplingFault.FEW_EFFECTIVE_DRAWS} & set(self.faults):
            remedies.append("more --warmup and --draws")
        if SamplingFault.DIVERGENCES in self.faults:
            remedies.append("--target-accept nearer to 1")
        explanations = " ".join(map(self._explain, self.faults))
        yield Remark(f"{verdict}. {explanations} Run the fit again with {', and '.join(remedies)}.", verdict)

    def _explain(self, fault: SamplingFault) -> str:
        if fault is SamplingFault.CHAINS_DISAGREE:
            return f"The sampler's chains disagree: R-hat is {self.rhat:.3f}, and it should be at most {GOOD_RHAT}."
        if fault is SamplingFault.FEW_EFFECTIVE_DRAWS:
            return (
                f"The draws are worth only {self.ess:.0f} independent ones, and this effective sample size should be "
                f"{GOOD_ESS} or more."
            )
        return (
            f"{self.divergences:,} of the {self.draws:,} draws diverged, which means that the sampler may have missed "
            "a part of the posterior."
        )
