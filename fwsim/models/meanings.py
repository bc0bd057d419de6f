"""What a model's numbers and methods are called, for people who have not read its equations."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fwsim.tables.sheet import all_listed, number

MOST_NAMED = 4  # in one sentence. A longer list is counted instead


class Meaning(NamedTuple):
    """The name in words and the unit of a parameter, or of a quantity that is worked out from the parameters."""

    name: str  # "handling time"
    unit: str = ""  # "units of time per kill". A pure number has none
    is_derived: bool = False  # it is not counted in k, and every candidate that has it means the same by it

    @property
    def label(self) -> str:
        """The name and unit as in a table, or on an axis: `handling time (days)`."""
        if self.unit:
            return f"{self.name} ({self.unit})"
        return self.name


class Methods(NamedTuple):
    """How a user's table was analysed, in words that can go into a paper."""

    text: str  # it cites by author and year
    references: Sequence[str] = ()  # each work that it cites, in full


def named(symbol: str, meaning: Meaning | None) -> str:
    """Word a parameter for a sentence, with its name and unit: `h (handling time, days per kill)`."""
    if meaning is None:
        return symbol
    details = [text for text in (meaning.name, meaning.unit) if text and text != symbol]
    if not details:
        return symbol
    return f"{symbol} ({', '.join(details)})"


def all_named(symbols: Sequence[str], meanings: Mapping[str, Meaning]) -> str:
    """List every one of these parameters, each as `named` words it."""
    return all_listed([named(symbol, meanings.get(symbol)) for symbol in symbols])


def stated(symbol: str, meaning: Meaning | None, value: float, lower: float | None, upper: float | None) -> str:
    """Word an estimate as a clause: `h (handling time) is 0.2 days per kill (95% interval 0.1 to 0.4)`."""
    meaning = meaning or Meaning("")
    clause = f"{named(symbol, Meaning(meaning.name))} is {number(value)}"
    if meaning.unit:
        clause += f" {meaning.unit}"
    if "-" not in (number(lower), number(upper)):
        clause += f" (95% interval {number(lower)} to {number(upper)})"
    return clause


def listed_or_counted(names: Sequence[str], plural: str, most: int = MOST_NAMED) -> str:
    """List a few names, and count many: `a, b and c`, or `12 candidates`."""
    if len(names) > most:
        return f"{len(names):,} {plural}"
    return all_listed(names)
