"""What the models' pilots share: which candidates a pilot leaves open, and how many truths each gets."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from fwsim.models.base import Row

TRUTHS = 40  # enough to show the ends of a 90% range
_OF_A_LESSER_RIVAL = 10
_RULED_OUT = 10  # units of the criterion behind the best
_MOST_RIVALS = 5


def open_candidates(rows: Sequence[Row]) -> list[tuple[Row, int]]:
    """From the fits to one data model, best first. A range is set by the leading candidate that is not the simplest."""
    ranked = sorted((row for row in rows if row["delta"] is not None), key=lambda row: row["delta"])
    kept, fewest = [row for row in ranked if row["delta"] < _RULED_OUT][:_MOST_RIVALS], min(row["k"] for row in ranked)
    leading = next((row for row in kept if row["k"] > fewest), kept[0])
    return [(row, TRUTHS if row is leading else _OF_A_LESSER_RIVAL) for row in kept]


def weighted(truths: Iterable[Mapping[str, Any]], weight: float) -> Iterator[dict[str, Any]]:
    """They share the weight equally."""
    every = list(truths)
    return ({"weight": weight / len(every), **each} for each in every)
