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
    """Clopper and Pearson's."""
    hits, tail = round(share * trials), _TAIL / among
    return (
        float(special.betaincinv(hits, trials - hits + 1, tail)) if hits else 0.0,
        float(special.betaincinv(hits + 1, trials - hits, 1 - tail)) if hits < trials else 1.0,
    )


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
    return int(round(share * (1 - share) / mcse**2) if mcse else record["n_used"])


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
        shares.append((0, record["unidentified"] or 0, "unidentified"))
    for rank, share, words in shares:
        if share > 0.5 and share_limits(share, record["n_used"], among)[0] > 0.5:
            return Flaw(rank + share, f"{share:.0%} {words}")
    return None


def erratic(record: Record, among: int) -> Flaw | None:
    excess = (record["empirical_se"] or 0) - WIDE_SCATTER
    return (
        Flaw(excess, "")
        if excess > 0 and is_clear(excess, record["empirical_se_mcse"], record["n_used"], among)
        else None
    )


def biased(record: Record, among: int) -> Flaw | None:
    """By the median where the mean misleads."""
    n = record["n_used"]
    if record["log_bias"] is None:
        bias, truth = record["bias"], abs(record["true_value"])
        if bias and abs(bias) > LARGE_BIAS * truth and is_clear(bias, record["bias_mcse"], n, among):
            return Flaw(abs(bias) / truth if truth else LARGE_BIAS, f"{bias:+.2g} from {record['true_value']:.3g}")
        return None
    value, mcse = ("median_log_bias", "median_log_bias_mcse") if mean_misleads(record) else ("log_bias", "mcse")
    bias = record[value]
    if abs(bias) <= math.log1p(LARGE_BIAS) or not is_clear(bias, record[mcse], n, among):
        return None
    factor, side = math.exp(min(abs(bias), 700)), "high" if bias > 0 else "low"
    size = f"{factor:.3g} times" if factor >= 100 else f"{factor:.2g} times"
    return Flaw(abs(bias), f"{size} too {side}" if factor >= 2 else f"{abs(math.expm1(bias)):.0%} {side}")
