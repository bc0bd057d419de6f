"""The columns and sentences of the checks, for every kind of result."""

from collections import Counter
from collections.abc import Iterator, Sequence

import pyarrow as pa

from fwsim.models.checks import LEVEL, Checked, verdict
from fwsim.tables.sheet import all_listed, number


def in_words(checked: Checked, name: str) -> str:
    """`checks.verdict` for a model with no rivals, in lower case."""
    return " ".join(verdict(checked, name, has_rivals=False))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def tally(every: Sequence[Checked | None], noun: str, subject: str = "The model") -> Iterator[str]:
    """Say how many of many fits failed a check, if any were checked. `noun` is what was fitted, in the plural."""
    tested = [checked for checked in every if checked and checked.p is not None]
    if not tested:
        return
    failed = sum(bool(checked.failures) for checked in tested)
    text = (
        f"{subject} fails a check in {failed:,} of the {len(tested):,} {noun} that were checked. Chance alone would "
        f"give about {number(LEVEL * len(tested), 2)}."
    )
    counts: Counter[str] = Counter()
    for checked in tested:
        counts.update(list(dict.fromkeys(failure.name for failure in checked.failures)))
    if commonest := [name for name, _ in counts.most_common(3)]:
        text += f" It most often fails on {all_listed(commonest)}."
    yield text


def with_check_columns(table: pa.Table, p_fit: float | None, failed_checks: str | None) -> pa.Table:
    """All the table's rows are of one fit."""
    table = table.append_column("p_fit", pa.array([p_fit] * len(table), pa.float64()))
    return table.append_column("failed_checks", pa.array([failed_checks] * len(table), pa.string()))
