"""Phrases that the findings share."""

from collections.abc import Sequence
from typing import NamedTuple

from fwsim.models.meanings import Meaning, named
from fwsim.report.summaries import Place, View
from fwsim.study.config.grid import describe
from fwsim.tables.sheet import all_listed

MOST_NAMED = 3  # parameters in one sentence, each with its name and unit. More are counted
_RARE = 0.001


class Count(NamedTuple):
    """So many, out of so many."""

    some: int
    total: int


class Span(NamedTuple):
    lowest: float
    highest: float

    @classmethod
    def of(cls, values: Sequence[float]) -> "Span":
        return cls(min(values), max(values))


def from_to(lowest: str, highest: str) -> str:
    if lowest == highest:
        return lowest
    return f"{lowest} to {highest}"


def percent(share: float) -> str:
    """Write a share as a percentage, which is never 0% or 100% by rounding alone."""
    text = f"{share:.0%}"
    if text == "0%" and share > 0:
        return "under 1%"
    if text == "100%" and share < 1:
        return "over 99%"
    return text


def percent_span(shares: Span) -> str:
    return from_to(percent(shares.lowest), percent(shares.highest))


def small_share(share: float) -> str:
    """Write a share that may be tiny, to two figures: `12%`, `1 in 5,900` or `1 in 1.5 x 10^14`."""
    if not 0 < share < _RARE:
        return f"{100 * share:.2g}%"
    digits, exponent = f"{1 / share:.1e}".split("e")
    if int(exponent) < 9:
        return f"1 in {float(digits) * 10 ** int(exponent):,.0f}"
    return f"1 in {digits} x 10^{int(exponent)}"


# The next three start with a space, and are empty if there is nothing to tell apart.


def in_some(count: Count, noun: str = "scenario") -> str:
    if count.total == 1:
        return ""
    if count.some == count.total:
        return f" in every {noun}"
    return f" in {count.some:,} of {count.total:,} {noun}s"


def at(place: Place) -> str:
    if place:
        return f" at {describe(place)}"
    return ""


def with_data(data_model: str, view: View) -> str:
    if view.data_column:
        return f" with {data_model} data"
    return ""


def parameter(symbol: str, view: View) -> str:
    """Word a parameter with its name and unit."""
    unit = view.meanings.get(symbol, Meaning("")).unit
    return named(symbol, Meaning(view.in_words(symbol), unit))


def parameters(symbols: Sequence[str], view: View, plural: str = "parameters", most: int = MOST_NAMED) -> str:
    """Name a few parameters, and count many."""
    if len(symbols) > most:
        return f"{len(symbols):,} {plural}"
    return all_listed([parameter(symbol, view) for symbol in symbols])
