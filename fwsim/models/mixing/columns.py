"""Finds the columns of tracers and of source names, in MixSIAR's and simmr's layouts."""

import re
from collections.abc import Sequence

import numpy as np

from fwsim.errors import InputError, suggest
from fwsim.models.groups import Key
from fwsim.models.mixing.settings import LARGEST, MAX_TRACERS
from fwsim.numerics import Array
from fwsim.tables import Table

_ISOTOPE = re.compile(r"(?:d|δ|delta)[\s_]*\d+([A-Z][a-z]?)", re.IGNORECASE)


def after(stem: str, table: Table) -> list[str]:
    """What follows the stem in each heading that starts with it. `stem` is a pattern."""
    return [found[1] for each in table.columns if (found := re.fullmatch(rf"(?i){stem}[\s_]*(.+)", each))]


def element(tracer: str) -> str | None:
    """C for d13C, and None for what is not an isotope ratio."""
    return found[1] if (found := _ISOTOPE.fullmatch(tracer)) else None


def is_summary(sources: Table, tracers: Sequence[str]) -> bool:
    return any(sources.has(f"Mean{each}") for each in tracers)


def find_tracers(consumers: Table, sources: Table, discrimination: Table | None, named: list[str] | None) -> list[str]:
    """As the consumers' table spells them."""
    if named:
        tracers = [consumers.heading(each) for each in named]
    else:
        offered = [(sources, each) for each in after("mean", sources) + after(r"discr[\s_]*mean", sources)]
        offered += [(discrimination, each) for each in after("mean", discrimination)] if discrimination else []
        for table, tracer in offered:
            if not consumers.has(tracer):
                raise table.error(
                    None,
                    None,
                    f"it has the tracer {tracer!r}, and {consumers.name} does not. "
                    f"{suggest(tracer, consumers.columns)} Use one name in every file, or choose with --tracer.",
                )
        tracers = [consumers.heading(tracer) for _, tracer in offered]
    if not 1 <= len(tracers := list(dict.fromkeys(tracers))) <= MAX_TRACERS:
        fault = f"there are {len(tracers)} tracers" if tracers else "no column such as Meand13C names a tracer"
        raise sources.error(None, None, f"{fault}. Choose 1 to {MAX_TRACERS} with --tracer.")
    return tracers


def find_source_column(table: Table, named: str | None, others: Sequence[str]) -> str:
    """`others` are columns with another part to play."""
    for name in (named, "source", "sources"):
        if name and table.has(name):
            return table.heading(name)
    taken = [table.heading(each) for each in others if table.has(each)]
    texts = [each for each in table.columns if each not in taken and _holds_text(table, each)]
    if named is None and (table.columns[0] in texts or len(texts) == 1):
        return texts[0]
    raise table.error(
        None,
        None,
        f"there is no column {named or 'source'!r} with the sources' names. Add one, or name it with --source-column. "
        f"The columns are: {', '.join(table.columns)}.",
    )


def _holds_text(table: Table, column: str) -> bool:
    try:
        table.take([0]).numbers(column)
    except InputError:
        return True
    return False


def label_or_none(table: Table, row: int, column: str) -> str | None:
    try:
        return table.take([row]).labels(column)[0]
    except InputError:
        return None


def split(table: Table, columns: Sequence[str]) -> dict[Key, Table]:
    """The rows for each combination of labels."""
    groups: dict[Key, Table] = {(): table}
    for column in columns:
        groups = {(*key, label): part for key, rows in groups.items() for label, part in rows.groups(column).items()}
    return groups


def bounded(table: Table, column: str, lowest: float = -LARGEST) -> Array:
    values = table.numbers(column)
    table.require(
        column, ~((values < lowest) | (values > LARGEST)), f"values must lie within {lowest:g} to {LARGEST:g}"
    )
    return values


def filled(table: Table, column: str, lowest: float = -LARGEST) -> Array:
    values = bounded(table, column, lowest)
    table.require(column, np.isfinite(values), "every source needs a value here")
    return values
