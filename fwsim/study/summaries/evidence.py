"""What a summary's numbers support, given their Monte Carlo error, and which of them mislead.

A statement picked from `among` comparisons is tested at 5% / `among` (Bonferroni), which holds however the
scenarios' shared random numbers tie them together. Counts get exact tests, and means Student's t.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from scipy import special

Record = Mapping[str, Any]

LARGE_BIAS = 0.1  # as a share of the truth
LOW_COVERAGE = 0.9
OFTEN_ON_BOUND = 0.1  # the share of fits beyond which the bound's place shows in their mean
OFTEN_LEFT_OUT = 0.05
WIDE_SCATTER = math.log(3)  # the SD of log estimates at which 95% of them span nearly two orders of magnitude
FEWEST_FOR_A_MEAN = 5
FEWEST_TO_REASSURE = 20  # with fewer fits, finding no flaw means nothing
_FAR_FROM_MEDIAN = 0.2  # on the log scale
_TAIL = 0.025


def share_limits(share: float, trials: int, among: int = 1) -> tuple[float, float]:
    """The exact limits of a binomial share, by Clopper and Pearson's method."""
    hits, tail = round(share * trials), _TAIL / among
    lower, upper = 0.0, 1.0
    if hits > 0:
        lower = float(special.betaincinv(hits, trials - hits + 1, tail))
    if hits < trials:
        upper = float(special.betaincinv(hits + 1, trials - hits, 1 - tail))
    return lower, upper


def is_clear(difference: float, mcse: float | None, replicates: int, among: int) -> bool:
    if mcse is None or replicates < FEWEST_FOR_A_MEAN:
        return False
    return bool(abs(difference) > -special.stdtrit(replicates - 1, _TAIL / among) * mcse)


def is_clear_change_in_rate(record: Record, among: int) -> bool:
    """McNemar's exact test of a row of `differences`. Its mean and SE give the replicates won and lost."""
    if record["mcse"] is None:
        return False
    n, net = record["n_used"], record["difference"]
    changed = round(n * (n - 1) * record["mcse"] ** 2 + n * net**2)
    return changed > 0 and share_limits((1 + n * abs(net) / changed) / 2, changed, among)[0] > 0.5


def is_often_left_out(record: Record) -> bool:
    """Of a row of `selection`: fits seldom fail at random, so the rate may not be that of all data sets."""
    return bool(record["n_failed"] > OFTEN_LEFT_OUT * (record["n_used"] + record["n_failed"]))


# The rest take a row of `bias`.


def leans_on_bound(record: Record) -> bool:
    return bool((record["at_bound"] or 0) >= OFTEN_ON_BOUND)


def mean_misleads(record: Record) -> bool:
    """It depends on where a bound is, or a few wild estimates pull it far from the median."""
    if leans_on_bound(record) or record["mcse"] is None:
        return leans_on_bound(record)
    pull = record["log_bias"] - record["median_log_bias"]
    return abs(pull) > _FAR_FROM_MEDIAN and is_clear(pull, record["mcse"], record["n_used"], 1)


def undercovers(record: Record, among: int = 1) -> bool:
    share = record["coverage"]
    if share is None or share >= LOW_COVERAGE:
        return False
    return share_limits(share, intervals_counted(record), among)[1] < 0.95


def intervals_counted(record: Record) -> int:
    """Some fits may have no interval."""
    share, mcse = record["coverage"], record["coverage_mcse"]
    if not mcse:
        return int(record["n_used"])
    return round(float(share * (1 - share) / mcse**2))


class Flaw(NamedTuple):
    size: float  # for ranking flaws of one kind
    text: str


def inestimable(record: Record, among: int) -> Flaw | None:
    """Most fits are on a bound, or have an open interval.

    If the truth is itself on a bound, half of all good fits are there too, and nearly all good intervals run to it.
    """
    rightly = record.get("at_true_bound") or 0
    shares = [(1, (record["at_bound"] or 0) - rightly, "on a bound")]
    if not rightly:
        shares.append((0, record["unidentified"] or 0, "not identified"))
    for rank, share, words in shares:
        if share > 0.5 and share_limits(share, record["n_used"], among)[0] > 0.5:
            return Flaw(rank + share, f"{words} in {share:.0%} of fits")
    return None


def erratic(record: Record, among: int) -> Flaw | None:
    excess = (record["empirical_se"] or 0) - WIDE_SCATTER
    if excess > 0 and is_clear(excess, record["empirical_se_mcse"], record["n_used"], among):
        return Flaw(excess, "")
    return None


def biased(record: Record, among: int) -> Flaw | None:
    """Judged on the log scale if the estimates allow it, and there by the median where the mean misleads."""
    if record["log_bias"] is None:
        return _biased_on_its_own_scale(record, among)
    measure, mcse = "log_bias", "mcse"
    if mean_misleads(record):
        measure, mcse = "median_log_bias", "median_log_bias_mcse"
    bias = record[measure]
    if abs(bias) <= math.log1p(LARGE_BIAS) or not is_clear(bias, record[mcse], record["n_used"], among):
        return None
    return Flaw(abs(bias), _log_bias_in_words(bias))


def _biased_on_its_own_scale(record: Record, among: int) -> Flaw | None:
    bias, truth = record["bias"], record["true_value"]
    if not bias or abs(bias) <= LARGE_BIAS * abs(truth):
        return None
    if not is_clear(bias, record["bias_mcse"], record["n_used"], among):
        return None
    size = LARGE_BIAS
    if truth:
        size = abs(bias / truth)
    return Flaw(size, f"off by {bias:+.2g}, where the truth is {truth:.3g}")


def _log_bias_in_words(bias: float) -> str:
    factor = math.exp(min(abs(bias), 700))
    side = "high" if bias > 0 else "low"
    if factor >= 100:
        return f"{factor:.3g} times too {side}"
    if factor >= 2:
        return f"{factor:.2g} times too {side}"
    return f"{abs(math.expm1(bias)):.0%} too {side}"
