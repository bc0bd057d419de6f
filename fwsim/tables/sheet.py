"""A table of text for people to read, and how numbers are written in it."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Sheet:
    """With no headings, it is a paragraph: its title."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1  # how many leading columns hold labels; the rest hold numbers
    note: str = ""


def number(value: float | None, digits: int = 3) -> str:
    if value is None or value != value:
        return "-"
    return f"{value:.{digits}g}" if abs(value) < 999.5 or abs(value) >= 1e6 else f"{value:.0f}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Sequence[str], most: int = 6) -> str:
    """As in a sentence: `a, b and c`, or `a, b and 7 more`."""
    shown = [*names[: most - 1], f"{len(names) - most + 1:,} more"] if len(names) > most else names
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def fixed(value: float | None, decimals: int) -> str:
    return "-" if value is None or value != value else f"{value:z.{decimals}f}"


def with_error(value: float | None, mcse: float | None, style: str = ".3f") -> str:
    if value is None:
        return "-"
    return f"{value:z{style}} ({'-' if mcse is None else format(mcse, style)})"
