"""Whether a replicate's rebuilt fits are its stored ones, allowing for another machine's rounding.

A search that rounds differently stops at nearly the same height, but anywhere along a ridge. A sampler or a particle
filter that rounds differently takes another path altogether, and agrees only within its Monte Carlo error.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fwsim.models.base import OK, Row

_EXACT = ("data_model", "candidate", "k", "n_obs", "attempts", "survived")


@dataclass(frozen=True)
class Tolerance:
    loglik: float
    of_interval: float  # for an estimate, as a share of its interval's width. Each limit gets twice as much
    relative: float | None  # for a number with no interval; None if there is nothing to hold it to


ROUNDING = Tolerance(loglik=1e-4, of_interval=1e-3, relative=1e-3)
MONTE_CARLO = Tolerance(loglik=2, of_interval=0.25, relative=None)


def disagreements(
    new: Sequence[Row], old: Sequence[Row], parameters: Sequence[str], outcomes: Sequence[str], tolerance: Tolerance
) -> Iterator[str]:
    if len(new) != len(old):
        yield f"there are {len(new)} fits, and {len(old)} were stored"
        return
    for now, was in zip(new, old, strict=True):
        for name in _columns_apart(now, was, parameters, outcomes, tolerance):
            fit = f"{was['candidate']} ({was['data_model']} data)"
            yield f"{name} of {fit} was {_shown(was.get(name))} and is now {_shown(now.get(name))}"


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.7g}"
    return str(value)


def _columns_apart(
    now: Row, was: Row, parameters: Sequence[str], outcomes: Sequence[str], tolerance: Tolerance
) -> Iterator[str]:
    yield from (name for name in _EXACT if now[name] != was[name])
    if now["status"] != was["status"] and tolerance is ROUNDING:  # a sampler can pass its checks on one path only
        yield "status"
    if (now["status"], was["status"]) != (OK, OK):
        return
    noise = math.hypot(now.get("loglik_se") or 0, was.get("loglik_se") or 0)
    if _gap(now["loglik"], was["loglik"]) > tolerance.loglik + 4 * noise:
        yield "loglik"

    loose = {name for row in (now, was) for flag in ("at_bound", "unidentified") for name in row[flag].split()}
    for name in (name for name in [*parameters, *outcomes] if name not in loose):
        columns = [name, f"{name}_lower", f"{name}_upper"]
        pairs = [(now.get(column), was.get(column)) for column in columns]
        if all(value is not None and math.isfinite(value) for pair in pairs for value in pair):
            yield from _apart_for_its_interval(columns, now, was, tolerance.of_interval)
        elif tolerance.relative is not None and not loose:  # what trades off with a loose parameter moves with it
            size = max(abs(value or 0) for value in pairs[0])
            if _gap(*pairs[0]) > tolerance.relative * size + 1e-300:
                yield name


def _apart_for_its_interval(columns: Sequence[str], now: Row, was: Row, share: float) -> Iterator[str]:
    """A gap must be large on both the natural and the log scale: an interval's far ends are uncertain on one."""
    new, old = ([row[column] for column in columns] for row in (now, was))
    scales = [(new, old)]
    if min(new + old) > 0:
        scales.append(([math.log(each) for each in new], [math.log(each) for each in old]))
    allowances = share, 2 * share, 2 * share  # for the estimate, and for each limit
    for place, (column, allowed) in enumerate(zip(columns, allowances, strict=True)):
        if math.isclose(new[place], old[place], rel_tol=1e-9):
            continue
        if all(abs(a[place] - b[place]) > allowed * max(a[2] - a[1], b[2] - b[1]) for a, b in scales):
            yield column


def _gap(one: float | None, other: float | None) -> float:
    if one == other:
        return 0
    if one is None or other is None:
        return math.inf
    return abs(one - other)
