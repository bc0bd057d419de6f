"""The columns and sentences of the checks, for a model whose results are not ranked candidates."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from fwsim.models.checks import LEVEL, Checked, verdict


def in_words(checked: Checked, name: str) -> str:
    """`checks.verdict` for a model with no rivals, in lower case."""
    return " ".join(verdict(checked, name, has_rivals=False))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def tally(every: Sequence[Checked | None], noun: str) -> Iterator[str]:
    if tested := [each for each in every if each and each.p is not None]:
        yield (
            f"The model fails a check in {sum(bool(each.failures) for each in tested):,} of the {len(tested):,} {noun} "
            f"that were checked, where chance alone would give about {LEVEL * len(tested):.2g}."
        )


def with_check_columns(table: pa.Table, p_fit: float | None, failed_checks: str | None) -> pa.Table:
    """All the table's rows are of one fit."""
    table = table.append_column("p_fit", pa.array([p_fit] * len(table), pa.float64()))
    return table.append_column("failed_checks", pa.array([failed_checks] * len(table), pa.string()))
