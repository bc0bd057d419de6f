"""A table of text for people to read, and how numbers are written in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Sheet:
    """A titled table of text. One with no headings is printed as a paragraph, which is its title."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1  # how many leading columns hold labels; the rest hold numbers
    note: str = ""


def number(value: float | None, digits: int = 3) -> str:
    """Write a number to so many significant digits, but in full from a thousand to a million. A missing one is `-`."""
    if value is None or math.isnan(value):
        return "-"
    if 999.5 <= abs(value) < 1e6:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun: `1 row`, or `1,200 rows`."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"


def listed(names: Sequence[str], most: int = 6) -> str:
    """Join names as in a sentence: `a, b and c`. A list of more than `most` is cut short: `a, b and 7 more`."""
    if len(names) > most:
        shown = names[: most - 1]
        names = [*shown, f"{len(names) - len(shown):,} more"]
    return all_listed(names)


def all_listed(names: Sequence[str]) -> str:
    """Join all of the names as in a sentence, however many there are: `a, b and c`."""
    parts = [", ".join(names[:-1]), *names[-1:]]
    return " and ".join(part for part in parts if part)


def fixed(value: float | None, decimals: int) -> str:
    """Write a number to so many decimals. A missing one is `-`."""
    if value is None or math.isnan(value):
        return "-"
    return f"{value:z.{decimals}f}"


def with_error(value: float | None, mcse: float | None, style: str = ".3f") -> str:
    """Write a number with its Monte Carlo standard error in brackets: `0.812 (0.004)`."""
    if value is None:
        return "-"
    if mcse is None:
        return f"{value:z{style}} (-)"
    return f"{value:z{style}} ({mcse:{style}})"
