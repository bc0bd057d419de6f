"""Decides what the fits to a data set show: which candidate is best, and which estimates are weak.

Each function returns a record. `ranked_words` puts the records into sentences.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from fwsim.models.base import OK, Row
from fwsim.models.meanings import Meaning
from fwsim.models.ranked_rows import CLEAR_DELTA, estimated, is_plausible, parameters_among


class Standing(Enum):
    """How the best candidate stands against the others."""

    NONE_FITTED = auto()
    UNRANKED = auto()  # the model has no criterion
    ALONE = auto()  # no rival has a score
    CLOSE = auto()  # a rival is plausible too
    AHEAD = auto()
    CLEAR = auto()  # far ahead, and nothing casts doubt on it


@dataclass(frozen=True)
class Verdict:
    """The result of comparing the candidates of one data model."""

    standing: Standing
    best: Row  # if every fit failed, the first
    runner_up: Row | None
    close_rivals: Sequence[str]
    failures: Mapping[str, str]  # the status of each candidate that could not be fitted


@dataclass(frozen=True)
class WeakEstimates:
    """The parameters of one fit, and those of them that the data do not pin down. None is in two of those groups."""

    parameters: Sequence[str]
    unidentified: Sequence[str]
    on_a_bound: Sequence[str]
    usual: Mapping[str, Sequence[str]]  # those that the model expects to be weak, under its reason

    @property
    def are_worrying(self) -> bool:
        return bool(self.unidentified or self.on_a_bound)


@dataclass(frozen=True)
class Winners:
    """The best candidates of one data model, over many groups. The numbers count groups."""

    groups: int
    wins: Mapping[str, int]  # most first
    without_close_rival: int
    with_unidentified: int


def compare(fits: Sequence[Row], is_ranked: bool = True, is_doubted: bool = False) -> Verdict:
    """Judge the fits of one data model, which come best first. A doubted fit is never a clear winner."""
    failures = {row["candidate"]: row["status"] for row in fits if row["status"] != OK}
    close_rivals = [row["candidate"] for row in fits[1:] if is_plausible(row)]
    runner_up = next((row for row in fits[1:2] if row["delta"] is not None), None)
    best = fits[0]
    if len(failures) == len(fits):
        standing = Standing.NONE_FITTED
    elif not is_ranked:
        standing = Standing.UNRANKED
        best = next(row for row in fits if row["status"] == OK)
    elif runner_up is None:
        standing = Standing.ALONE
    elif close_rivals:
        standing = Standing.CLOSE
    elif runner_up["delta"] > CLEAR_DELTA and not is_doubted:
        standing = Standing.CLEAR
    else:
        standing = Standing.AHEAD
    return Verdict(standing, best, runner_up, close_rivals, failures)


def weak_estimates(row: Row, meanings: Mapping[str, Meaning], why_usual: Callable[[str], str]) -> WeakEstimates:
    """Sort out a fit's parameters that are on a bound or not identified. `why_usual` is `Model.why_bound_is_usual`."""
    unidentified = parameters_among(row["unidentified"].split(), meanings)
    on_a_bound = [name for name in parameters_among(row["at_bound"].split(), meanings) if name not in unidentified]
    usual: dict[str, list[str]] = {}
    for name in (*unidentified, *on_a_bound):
        if reason := why_usual(name):
            usual.setdefault(reason, []).append(name)
    excused = {name for names in usual.values() for name in names}
    return WeakEstimates(
        parameters=parameters_among(estimated(row), meanings),
        unidentified=[name for name in unidentified if name not in excused],
        on_a_bound=[name for name in on_a_bound if name not in excused],
        usual=usual,
    )


def count_winners(rankings: Sequence[Sequence[Row]]) -> Winners:
    """Count the best candidates. `rankings` has each group's fits of one data model, best first."""
    verdicts = [compare(fits) for fits in rankings if fits[0]["delta"] is not None]
    return Winners(
        groups=len(rankings),
        wins=dict(Counter(verdict.best["candidate"] for verdict in verdicts).most_common()),
        without_close_rival=sum(verdict.standing in (Standing.AHEAD, Standing.CLEAR) for verdict in verdicts),
        with_unidentified=sum(bool(verdict.best["unidentified"]) for verdict in verdicts),
    )
