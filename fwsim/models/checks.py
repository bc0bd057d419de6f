"""Does a model fit? Each way of not fitting is scored in the user's data, and in data simulated from the fit.

The scores are put on one scale, and the worst is set against the worst of each simulation. That gives one p-value,
however many checks there are and however they overlap (Westfall and Young's single-step method).
"""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwsim.numerics import Array
from fwsim.tables.sheet import Sheet, all_listed

LEVEL = 0.05
SEED = 1  # so that a fit gives the same result on every run
SIMULATIONS = 199
FEWEST_SIMULATIONS = 39  # with fewer, p hardly gets below the level
_MOST_TOLD = 2
_TAIL = 0.15


@dataclass(frozen=True)
class Discrepancy:
    """One way in which a model may not fit."""

    name: str  # for the column `failed_checks`
    scores: Array
    """The user's data set first, and then each simulated one, treated alike. Larger is worse, and NaN is unknown.

    Any scale will do, but a likelihood ratio, a squared z or −ln p gives every check its fair share of the level.
    """
    finding: str  # what to say if it fails, as a clause: "the prey's residuals follow the seasons"
    remedy: str = ""  # what to try: "--vary 'r=season(12)'"
    weight: float = 1.0  # its share of the level, against the others'


@dataclass(frozen=True)
class Outcome:
    name: str
    p: float  # allows for the other checks
    finding: str
    remedy: str = ""


@dataclass(frozen=True)
class Checked:
    """The checks of one fit, worst first. If none could be made, `why_not` ends the sentence that says so."""

    outcomes: Sequence[Outcome] = ()
    simulations: int = 0
    why_not: str = ""

    @property
    def p(self) -> float | None:
        return min((each.p for each in self.outcomes), default=None)

    @property
    def failures(self) -> list[Outcome]:
        return [each for each in self.outcomes if each.p < LEVEL]

    @property
    def failed_names(self) -> str | None:
        """The cell of `failed_checks`."""
        if self.p is None:
            return None
        return " ".join(dict.fromkeys("_".join(each.name.split()) for each in self.failures))


class CheckSheet(Sheet):
    """A report gives these a section of their own."""


def calibrated(discrepancies: Iterable[Discrepancy]) -> Checked:
    """Give each check a p-value, by setting its score in the user's data against the worst score of each simulation."""
    usable = [check for check in discrepancies if _is_usable(check.scores)]
    if not usable:
        return Checked(why_not="the data are too few for any check")
    scaled = np.array([_on_common_scale(check.scores) + np.log(check.weight) for check in usable])
    worst_simulated = scaled.max(axis=0)[1:]
    worst_first = sorted(zip(usable, scaled[:, 0], strict=True), key=lambda pair: -pair[1])
    outcomes = [
        Outcome(check.name, p_value(observed, worst_simulated), check.finding, check.remedy)
        for check, observed in worst_first
    ]
    return Checked(outcomes, len(worst_simulated))


def seed_from(*arrays: Array) -> int:
    """Make a seed that is the same for the same data, on any machine.

    One fixed seed would give every user the same Monte Carlo error.
    """
    cells = np.concatenate([each[np.isfinite(each)].ravel() for each in arrays])
    return zlib.crc32(" ".join(f"{cell:.4g}" for cell in cells[:1000].tolist()).encode())


def p_value(observed: float, simulated: Array) -> float:
    """The user's data count as one of the simulations, which makes the test exact."""
    return float((1 + np.count_nonzero(simulated >= observed)) / (1 + len(simulated)))


def _is_usable(scores: Array) -> bool:
    known = scores[~np.isnan(scores)]
    return not np.isnan(scores[0]) and len(known) > FEWEST_SIMULATIONS and known.min() < known.max()


def _on_common_scale(scores: Array) -> Array:
    """Turn scores into about −ln p, plus a constant, by fitting an exponential to their upper tail.

    Ranks would not do, because the worst data sets of all the checks would then tie.
    """
    scores = np.clip(scores, -1e100, 1e100)
    excess = scores - np.nanquantile(scores, 1 - _TAIL)
    if (excess > 0).any():
        spread = excess[excess > 0].mean()
    else:
        spread = np.nanstd(scores)
    return np.where(np.isnan(scores), -np.inf, excess / spread)


def two_sided(z: Array) -> Array:
    """Make a score from a signed statistic, which need not be centred on 0 when the model is true."""
    known = z[~np.isnan(z)]
    if not len(known):
        return z
    return np.asarray((z - np.median(known)) ** 2)


def has_failed(row: Mapping[str, Any]) -> bool:
    """Whether this fit failed a check. If so, nothing that follows from it is "clear"."""
    return row.get("p_fit") is not None and row["p_fit"] < LEVEL


def told_p(p: float, simulations: int) -> str:
    """Word a p-value. The smallest that so many simulations can give is only an upper limit."""
    is_smallest = p * (simulations + 1) < 1.5
    return f"p {'≤' if is_smallest else '='} {p:.2g}"


def verdict(checked: Checked, name: str, has_rivals: bool = True) -> Iterator[str]:
    """Write sentences on the checks of the fit called `name`. The first starts in lower case, and can stand alone."""
    if checked.p is None:
        yield f"the fit of {name} could not be checked, because {checked.why_not}."
        return
    p = told_p(checked.p, checked.simulations)
    if not (failures := checked.failures[:_MOST_TOLD]):
        yield f"the checks find no misfit in {name} ({p})."
        return
    subject = f"the best candidate, {name}," if has_rivals else name
    yield f"{subject} does not fit ({p}): {'; '.join(each.finding for each in failures)}."
    remedy_by_check: dict[str, str] = {}
    for failure in failures:
        remedy_by_check.setdefault(failure.name, failure.remedy)
    if remedies := list(dict.fromkeys(filter(None, remedy_by_check.values()))):
        yield f"Try {', or '.join(remedies)}."


def sheet(checked: Checked, name: str) -> Iterator[Sheet]:
    """Tabulate the checks that failed, and name those that passed. If none failed, this is only a paragraph."""
    if checked.p is None:
        return
    title = f"Checks of {name}, against {checked.simulations:,} data sets simulated from it"
    failed = {outcome.name for outcome in checked.failures}
    passed = list(dict.fromkeys(outcome.name for outcome in checked.outcomes if outcome.name not in failed))
    on_passed = ""
    if passed:
        on_passed = f"It passed these checks: {all_listed(passed)}."
    if not failed:
        yield CheckSheet(f"{title}. {on_passed} A small data set passes most checks, whatever made it.", [], [])
        return
    rows = [[outcome.name, outcome.finding, f"{outcome.p:.2g}"] for outcome in checked.failures]
    note = f"Each p allows for the number of checks that were made. {on_passed}"
    yield CheckSheet(title, ["failed", "what was found", "p"], rows, labels=2, note=note)
