"""The columns and sentences of the checks, for every kind of result."""

from collections import Counter
from collections.abc import Iterator, Sequence

import pyarrow as pa

from fwsim.models.checks import LEVEL, Checked, verdict
from fwsim.tables.sheet import listed


def in_words(checked: Checked, name: str) -> str:
    """`checks.verdict` for a model with no rivals, in lower case."""
    return " ".join(verdict(checked, name, has_rivals=False))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def tally(every: Sequence[Checked | None], noun: str, subject: str = "The model") -> Iterator[str]:
    if not (tested := [each for each in every if each and each.p is not None]):
        return
    failed = Counter(name for each in tested for name in dict.fromkeys(failure.name for failure in each.failures))
    usual = f": most often {listed([name for name, _ in failed.most_common(3)])}" if failed else ""
    yield (
        f"{subject} fails a check in {sum(bool(each.failures) for each in tested):,} of the {len(tested):,} {noun} "
        f"that were checked, where chance alone would give about {LEVEL * len(tested):.2g}{usual}."
    )


def with_check_columns(table: pa.Table, p_fit: float | None, failed_checks: str | None) -> pa.Table:
    """All the table's rows are of one fit."""
    table = table.append_column("p_fit", pa.array([p_fit] * len(table), pa.float64()))
    return table.append_column("failed_checks", pa.array([failed_checks] * len(table), pa.string()))
