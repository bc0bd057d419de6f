"""Reads the column behind a term of --vary, as numbers or as labels."""

import itertools
import re
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError
from fwsim.models.feeding.terms import MAX_LEVELS, Term, highest
from fwsim.numerics import Array
from fwsim.tables import Table

_LARGEST_LOG = 700
_NUMBER = re.compile(r"[-+−]?[\d.,]+(e[-+]?\d+)?%?", re.IGNORECASE)


def column_of(table: Table, term: Term) -> str:
    """A column may itself be called log(mass)."""
    if term.transform in ("log", "factor") and table.has(term.expression) and not table.has(term.column):
        return term.expression
    return term.column


def as_the_table_has_them(table: Table, kind: type[Term], options: Sequence[str] | None) -> list[str] | None:
    """The values of --vary. A heading such as L*W is a column, and no interaction, if the table lacks L or W."""
    terms = [kind.parse(each) for each in options or ()]
    for term in highest(terms):
        if not term.partners:
            continue
        for parts in itertools.permutations(term.parts):
            headings = [operator.join(part.expression for part in parts) for operator in ("*", " * ")]
            if (found := next(filter(table.has, headings), None)) and not all(table.has(p.column) for p in parts):
                terms = [each for each in terms if not term.contains(each)] + [kind(term.stem, found)]
    return kind.checked([term.option for term in terms])


def is_filled(table: Table, name: str) -> NDArray[np.bool_]:
    if not _holds_numbers(table, name):
        return table.has_label(name)
    try:
        return ~np.isnan(table.numbers(name))
    except InputError:  # `read_cells` reports it, unless the cells are to be labels
        return table.has_label(name)


def _holds_numbers(table: Table, name: str) -> bool:
    """Most cells decide, so that a slip in one is reported, and does not turn a number into a factor."""
    cells = table.take(table.has_label(name)).labels(name)
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(cells)


def read_cells(table: Table, term: Term, transforms: Collection[str], largest: float) -> list[str] | Array:
    """Every row must be filled. `transforms` are those of all the terms that share these cells."""
    name = column_of(table, term)
    labels = table.labels(name)
    if "log" not in transforms and not _holds_numbers(table, name):
        return labels
    try:
        numbers = table.numbers(name)
    except InputError as error:
        if set(transforms) == {"factor"}:
            return labels
        raise type(error)(f"{error} If the cells are labels, write {term.stem}=factor({name}).") from None
    is_logged = term.transform == "log" and name != term.column
    if is_logged:
        largest = _LARGEST_LOG
    table.require(name, np.abs(numbers) <= largest, f"this cannot be beyond ±{largest:g}. Use another unit")
    if is_logged:
        return np.exp(numbers)
    if "log" in transforms:
        table.require(name, numbers > 0, f"log({term.column}) needs numbers above 0")
    return numbers


def require_variation(table: Table, term: Term, levels: Sequence[str], where: str = "") -> None:
    if len(levels) == 1:
        message = f"it never varies: it is {levels[0]}{where}. Leave out --vary {term.option}."
        raise table.unfit("constant_covariate", column_of(table, term), message)


def require_room_to_bend(table: Table, term: Term, levels: Sequence[str], is_factor: bool) -> None:
    """For one part of a term. A main effect passes."""
    if term.power > 1 and is_factor:
        message = f"it holds labels, and {term.expression} needs numbers. Write {term.stem}={term.column}."
        raise table.error(None, column_of(table, term), message)
    if 1 < len(levels) <= term.power:
        message = f"it has {len(levels)} values, and {term.expression} needs {term.power + 1}. Lower the degree."
        raise table.unfit("too_few_values", column_of(table, term), message)


def require_few_levels(table: Table, term: Term, levels: Sequence[str], remedy: str) -> None:
    if len(levels) > MAX_LEVELS:
        message = f"it has {len(levels):,} levels, and the limit is {MAX_LEVELS}. {remedy}"
        raise table.error(None, column_of(table, term), message)
