"""Performance measures of a simulation study, each with its Monte Carlo standard error.

The formulas are those of Morris, White & Crowther (2019), Statistics in Medicine 38:2074, except
where a docstring says otherwise. With too few replicates, a measure or its error is NaN.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array


class Measure(NamedTuple):
    """An estimate, and its Monte Carlo standard error."""

    value: float = math.nan
    mcse: float = math.nan


def winners(scores: Array, is_ok: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Return the rival with the lowest score in each replicate, and whether that replicate counts.

    The arguments are [replicate, rival], and a tie goes to the first rival. A replicate counts only if every rival was
    fitted, since otherwise the missing one might have won.
    """
    return scores.argmin(axis=1), np.asarray((is_ok & np.isfinite(scores)).all(axis=1))


def proportion(happened: NDArray[np.bool_]) -> Measure:
    if len(happened) < 2:
        return Measure(*map(float, happened))
    share = float(happened.mean())
    return Measure(share, share_error(share, len(happened)))


def share_error(share: float, trials: int) -> float:
    """Return the binomial standard error of a share."""
    if not trials:
        return math.nan
    return math.sqrt(share * (1 - share) / trials)


def wilson_interval(share: float, trials: int) -> tuple[float, float]:
    """Return Wilson's 95% interval for a share. Unlike ± 1.96 SE, it keeps some width at 0 and at 1."""
    if not trials:
        return math.nan, math.nan
    z2_over_n = 1.96**2 / trials
    centre = share + z2_over_n / 2
    half_width = math.sqrt(z2_over_n * share * (1 - share) + z2_over_n**2 / 4)
    return (centre - half_width) / (1 + z2_over_n), (centre + half_width) / (1 + z2_over_n)


def mean(values: Array) -> Measure:
    if len(values) < 2:
        return Measure(*values.tolist())
    return Measure(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values)))


def median(values: Array) -> Measure:
    """Return the median. Its error comes from the order statistics of a 95% interval, so it assumes no shape."""
    if len(values) < 2:
        return Measure(*values.tolist())
    half_width = min(0.5, 1.96 * 0.5 / math.sqrt(len(values)))
    low, middle, high = np.quantile(values, [0.5 - half_width, 0.5, 0.5 + half_width])
    return Measure(float(middle), float(high - low) / (2 * 1.96))


def empirical_se(values: Array) -> Measure:
    """Return the SD of the estimates. Its error assumes that they are near normal, and is too small for heavy tails."""
    if len(values) < 2:
        return Measure()
    sd = float(values.std(ddof=1))
    return Measure(sd, sd / math.sqrt(2 * (len(values) - 1)))


def root_mean_square(errors: Array) -> Measure:
    """Return the root mean square. Its error follows from that of the mean square, by the delta method."""
    square = mean(errors**2)
    root = math.sqrt(square.value)
    if not root:
        return Measure(root, 0.0)
    return Measure(root, square.mcse / (2 * root))


def success_rate(trials: NDArray[np.int64], successes: NDArray[np.bool_]) -> Measure:
    """Return the successes per trial, as a ratio estimator, when each replicate took its own number of trials."""
    if not len(trials):
        return Measure()
    rate = float(successes.sum() / trials.sum())
    return Measure(rate, mean(successes - rate * trials).mcse / float(trials.mean()))
