"""Phrases that the findings share."""

from collections.abc import Iterable, Sequence


def listed(parts: Sequence[str], most: int = 0) -> str:
    if most and len(parts) > most + 1:
        parts = [*parts[:most], f"{len(parts) - most:,} more"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def percent(share: float) -> str:
    """Never 0% or 100% by rounding alone."""
    text = f"{share:.0%}"
    return {"0%": "under 1%", "100%": "over 99%"}.get(text, text) if 0 < share < 1 else text


def percent_span(shares: Iterable[float]) -> str:
    ordered = sorted(shares)
    return " to ".join(dict.fromkeys(map(percent, (ordered[0], ordered[-1]))))


def in_some(count: int, total: int, noun: str = "scenario") -> str:
    """With a space before it, or empty if there is only one."""
    if total == 1:
        return ""
    return f" in every {noun}" if count == total else f" in {count:,} of {total:,} {noun}s"


def with_asides(name: str, *asides: str) -> str:
    """`h (handling time, 30% high)`. Empty ones are left out."""
    text = ", ".join(filter(None, asides))
    return f"{name} ({text})" if text else name
