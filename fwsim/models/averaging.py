"""One estimate and interval from those of several candidates, by their weights.

The limits are model-averaged tail areas (Fletcher and Turek 2011; Turek and Fletcher 2012): the lower is the value at
which the weighted mean of the candidates' one-sided p-values is 2.5%. Each candidate's p-values are rebuilt from its
estimate and limits, as those of a shifted log-normal. That is exact for a Wald interval on a plain or a log scale.
"""

import math
from collections.abc import Iterable, Sequence
from statistics import NormalDist
from typing import NamedTuple

from fwsim.tables.sheet import number

_TAIL = 0.025
_Z = NormalDist().inv_cdf(1 - _TAIL)
_WILD = 100
_ROUNDING = 1e-12
_ON_A_BOUND = 1000  # times its only limit. Such an estimate is where the search stopped
_HALVINGS = 200


class Average(NamedTuple):
    """An estimate and its 95% interval. A limit is infinite if it is open, and NaN if it was not worked out."""

    value: float
    lower: float
    upper: float

    def told(self, percent: bool = False) -> str:
        """Word it for a sentence: `9.1% (7.2% to 11%)`."""
        if percent:
            value, lower, upper = (f"{number(100 * share)}%" for share in self)
        else:
            value, lower, upper = map(number, self)
        if math.isnan(self.lower) and math.isnan(self.upper):
            return value
        if math.isnan(self.upper):
            return f"{value} (lower limit {lower}; the upper was not found)"
        if math.isnan(self.lower):
            return f"{value} (upper limit {upper}; the lower was not found)"
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            return f"{value} ({lower} to {upper})"
        if math.isfinite(self.lower) and self.lower != 0:
            limits = f"{lower} or more, with no upper limit"
        elif math.isfinite(self.upper):
            limits = f"{upper} or less, with no lower limit"
        elif math.isinf(self.value):
            limits = "without limit"
        else:
            limits = "with no limit on either side"
        if math.isinf(self.value) or 0 < _ON_A_BOUND * self.lower < self.value:
            return limits  # the estimate only marks a bound
        return f"{value} ({limits})"


class _Weighted(NamedTuple):
    weight: float
    value: float
    lower: float
    upper: float

    def mirrored(self) -> "_Weighted":
        return _Weighted(self.weight, -self.value, -self.upper, -self.lower)


def average(
    weights: Iterable[float],
    values: Iterable[float | None],
    lowers: Iterable[float | None],
    uppers: Iterable[float | None],
) -> Average:
    """Average the candidates' estimates and intervals.

    Candidates with no value are left out, and the others share their weight. Those with no interval are left out of the
    limits, and there are no limits if they hold half of the weight. The estimate is the weighted mean.
    One wild value would swamp that, so it is the weighted median if any interval is open, if the values span a factor
    of 100, or if the mean lies outside the averaged interval.
    """
    known = [
        _Weighted(weight, value, _or_nan(lower), _or_nan(upper))
        for weight, value, lower, upper in zip(weights, values, lowers, uppers, strict=True)
        if weight > 0 and value is not None and not math.isnan(value)
    ]
    if not known:
        return Average(math.nan, math.nan, math.nan)
    if len(known) == 1:
        return Average(*known[0][1:])
    known = _sharing_all(known)
    limited = [fit for fit in known if not (math.isnan(fit.lower) and math.isnan(fit.upper))]
    lower = upper = math.nan
    if sum(fit.weight for fit in limited) > 0.5:
        limited = _sharing_all(limited)
        lower, upper = _lower_limit(limited), -_lower_limit([fit.mirrored() for fit in limited])
    value = sum(fit.weight * fit.value for fit in known)
    is_open = any(math.isinf(part) for fit in known for part in fit)
    least, most = min(fit.value for fit in known), max(fit.value for fit in known)
    if is_open or 0 < _WILD * least < most or value < lower or value > upper:
        value = _median(known)
    return Average(value, lower, upper)


def _sharing_all(candidates: Sequence[_Weighted]) -> list[_Weighted]:
    total = sum(fit.weight for fit in candidates)
    return [fit._replace(weight=fit.weight / total) for fit in candidates]


def _or_nan(limit: float | None) -> float:
    return math.nan if limit is None else limit


def _median(candidates: Sequence[_Weighted]) -> float:
    passed = 0.0
    for fit in sorted(candidates, key=lambda fit: fit.value):
        passed += fit.weight
        if passed >= 0.5:
            break
    return fit.value


def _lower_limit(candidates: Sequence[_Weighted]) -> float:
    def excess(point: float) -> float:
        return sum(fit.weight * _share_below(fit, point) for fit in candidates) - _TAIL

    if excess(-math.inf) >= 0:
        is_open = any(fit.lower == -math.inf for fit in candidates)
        return -math.inf if is_open else math.nan
    points = [part for fit in candidates for part in fit[1:] if math.isfinite(part)]
    if not points:
        return math.inf
    low, high = min(points), max(points)
    if abs(excess(low)) <= _ROUNDING:  # they share this limit, which may be exactly 0
        return low
    while excess(low) > 0 and math.isfinite(low):  # only an open or a pinned limit puts it below them all
        if excess(math.nextafter(low, -math.inf)) < 0:
            return low
        low -= (high - low) or 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if high - low <= 1e-9 * abs(middle):
            break
        if excess(middle) < 0:
            low = middle
        else:
            high = middle
    return high


def _share_below(candidate: _Weighted, point: float) -> float:
    """Find the share of a candidate's confidence distribution that lies below a point.

    The half on an open side is put at the far end, to be safe.
    """
    _, value, lower, upper = candidate
    if value == math.inf:  # all that is known is that 2.5% lies below the lower limit
        if not math.isfinite(lower):
            return 0.0 if lower == math.inf else 0.5
        if lower <= 0 or point <= 0:
            return _TAIL if point >= lower else 0.0
        return _normal(-_Z * lower / point)  # as for the reciprocal of an estimate of 0
    distance, below, above = point - value, value - lower, upper - value
    reach = below if distance < 0 else above
    if not math.isfinite(reach):
        return 0.5
    if reach <= 0 or math.isinf(distance):
        return float(distance >= 0)
    if not (0 < below < math.inf and 0 < above < math.inf) or math.isclose(below, above, rel_tol=1e-6):
        return _normal(_Z * distance / reach)
    skew = above / below
    stretch = distance * (skew - 1) / above
    if stretch <= -1:
        return float(distance >= 0)
    return _normal(_Z * math.log1p(stretch) / math.log(skew))


def _normal(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2
