"""What the predators eat, for the conclusion of a fit: first as records, and then in words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fwsim.models.averaging import Average
from fwsim.models.base import Estimate
from fwsim.models.foodweb.parameters import PREDATOR
from fwsim.models.foodweb.quantities import LEVEL_ALONE
from fwsim.models.time_series.table_fit import is_poorly_known

_MOST_PREY_TOLD = 3
_FAR_APART = 2.0  # the ratio of the nearer limits of two intervals
_FAR_BEYOND = 1.5  # times the most that were counted


class Losses(NamedTuple):
    """What one prey loses to the predators in an average step."""

    prey: str
    share: Average
    number: Average
    per_predator: Average
    level_alone: Average  # where the prey would settle with no predator
    is_level_beyond_counts: bool


class Disagreement(NamedTuple):
    """A prey whose share killed is very different if the measured kills are left out."""

    prey: str
    share_without_kills: Average


def losses(quantities: Mapping[str, Average], prey: Sequence[str], most_seen: Sequence[float]) -> list[Losses]:
    """List the losses of each prey that is killed at all. `most_seen` is its highest count, or NaN for an index."""
    found = []
    for i, name in enumerate(prey, 1):
        share = quantities.get(f"predation_rate{i}")
        if share is None or share.upper == 0 or (share.value == 0 and not share.upper > 0):
            continue  # the only candidates with support have no kills
        level = quantities[f"{LEVEL_ALONE}{i}"]
        is_beyond = level.value > _FAR_BEYOND * most_seen[i - 1]
        found.append(Losses(name, share, quantities[f"eaten{i}"], quantities[f"kill_rate{i}"], level, is_beyond))
    return found


def disagreements(
    with_kills: Mapping[str, Average], without_kills: Mapping[str, Average], prey: Sequence[str]
) -> Iterator[Disagreement]:
    """Find the prey whose two intervals for the share killed do not meet, and lie several times apart."""
    for i, name in enumerate(prey, 1):
        measured, inferred = with_kills.get(f"predation_rate{i}"), without_kills.get(f"predation_rate{i}")
        if measured is None or inferred is None:
            continue
        if inferred.lower > _FAR_APART * measured.upper or measured.lower > _FAR_APART * inferred.upper:
            yield Disagreement(name, inferred)


def may_disagree(of_each_fit: Sequence[Mapping[str, Estimate]], prey: int) -> bool:
    """Intervals hold their estimates, so they can lie several times apart only if some of the estimates do."""
    for name in (f"predation_rate{i}" for i in range(1, prey + 1)):
        shares = np.array([quantities[name].value for quantities in of_each_fit if name in quantities], float)
        if len(shares) and not shares.max() <= _FAR_APART * shares.min():
            return True
    return False


def on_losses(of_each_prey: Sequence[Losses], predator: str, step: str) -> Iterator[str]:
    """`predator` is the heading of its column, and `step` the word for a step, such as "year"."""
    killers, no_killers = predator, f"no {predator}"
    if predator == PREDATOR:  # a symbol reads badly as the subject of a sentence
        killers, no_killers = "the predators", "no predators"
    for found in of_each_prey[:_MOST_PREY_TOLD]:
        yield f"In an average {step}, {killers} kill {found.share.told(percent=True)} of {found.prey}."
        yield f"That is {found.number.told()} in all, or {found.per_predator.told()} for each predator."
        level = found.level_alone.told()
        if is_poorly_known(found.level_alone):
            yield f"The data say little of where {found.prey} would settle with {no_killers}: {level}."
        elif found.is_level_beyond_counts:
            yield f"With {no_killers}, {found.prey} would settle near {level}, which is far beyond any count."
        else:
            yield f"With {no_killers}, {found.prey} would settle near {level}."
    if len(of_each_prey) > _MOST_PREY_TOLD:
        yield "The table of derived quantities has the other prey."


def on_disagreement(found: Disagreement) -> str:
    return (
        f"But without the kills, the data put the share of {found.prey} killed at "
        f"{found.share_without_kills.told(percent=True)}. Check that the kills are per predator per step: "
        "--rate-factor converts a rate from another unit of time."
    )
