"""Quantities that are worked out from a fit's parameters: their averages over candidates, and the words for them."""

import math
from collections.abc import Iterator, Mapping, Sequence

import pyarrow as pa

from fwsim.models.averaging import Average, average
from fwsim.models.base import OK, Row
from fwsim.models.checks import has_failed
from fwsim.models.meanings import Meaning
from fwsim.tables.sheet import Sheet, listed, number

CLEAR_DELTA = 10
_ENDS = ("", "_lower", "_upper")
_LONGEST_LIST = 60  # letters
_NOTABLE_WEIGHT = 0.05


def contenders(fits: Sequence[Row]) -> list[Row]:
    """Those of one data model's fits, best first, that are averaged over. A clear winner stands alone."""
    close = [row for row in fits if row["delta"] is not None and row["delta"] <= CLEAR_DELTA]
    return close or [row for row in fits if row["status"] == OK][:1]


def averages(fits: Sequence[Row], names: Sequence[str]) -> dict[str, Average]:
    """Of those quantities that any contender has."""
    rows = contenders(fits)
    weights = [row["weight"] or 1.0 for row in rows]
    found = {name: average(weights, *([row[name + end] for row in rows] for end in _ENDS)) for name in names}
    return {name: each for name, each in found.items() if not math.isnan(each.value)}


def with_averages(
    table: pa.Table, by_data_model: Mapping[str, Mapping[str, Average]], names: Sequence[str]
) -> pa.Table:
    """Every row of a data model has that data model's averages."""
    data_models = table["data_model"].to_pylist()
    for name in names:
        found = [by_data_model[each].get(name, (None, None, None)) for each in data_models]
        for end, values in zip(_ENDS, zip(*found, strict=True), strict=True):
            table = table.append_column(f"{name}_averaged{end}", pa.array(values, pa.float64(), from_pandas=True))
    return table


def plain_answers(quantities: Mapping[str, Average], meanings: Mapping[str, Meaning]) -> Iterator[str]:
    for name in quantities:
        yield f"The {meanings[name].name} is {quantities[name].told()} {meanings[name].unit}".rstrip() + "."


def on_averaging(fits: Sequence[Row], names: Sequence[str], criterion: str | None) -> Iterator[str]:
    """Sentences to follow those that state the quantities."""
    rows = contenders(fits)
    having = [row for row in rows if any(row[name] is not None for name in names)]
    if len(having) > 1:
        yield f"Several candidates have support, so these are averaged over {_named(having)}, by {criterion} weight."
    yield from _on_lacking(rows, names)
    if vague := [name for name in names if _is_vague(rows, name)]:
        yield f"The data leave {listed(vague, 4)} poorly determined."
    if has_failed(fits[0]):
        yield "They rest on a model that does not fit, so their intervals may mislead."


def _on_lacking(rows: Sequence[Row], names: Sequence[str]) -> Iterator[str]:
    lacking: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        without = [row for row in rows if row[name] is None]
        if _weight(without, rows) > _NOTABLE_WEIGHT:
            lacking.setdefault(tuple(row["candidate"] for row in without), []).append(name)
    for candidates, own in lacking.items():
        without = [row for row in rows if row["candidate"] in candidates]
        kinds = list(dict.fromkeys(name.partition("[")[0] for name in own))
        yield (
            f"There is no {listed(kinds, 4)} under {_named(without)} ({_weight(without, rows):.0%} of the weight), so "
            f"{'it holds' if len(kinds) == 1 else 'they hold'} only if another candidate is true."
        )


def _named(rows: Sequence[Row]) -> str:
    names = listed([row["candidate"] for row in rows], len(rows))
    return names if len(rows) == 1 or len(names) <= _LONGEST_LIST else f"{len(rows)} candidates"


def _weight(some: Sequence[Row], rows: Sequence[Row]) -> float:
    return float(sum(row["weight"] or 1.0 for row in some) / sum(row["weight"] or 1.0 for row in rows))


def _is_vague(rows: Sequence[Row], name: str) -> bool:
    having = [row for row in rows if row[name] is not None]
    return _weight([row for row in having if name in row["unidentified"].split()], having) > _NOTABLE_WEIGHT


def sheet(fits: Sequence[Row], meanings: Mapping[str, Meaning], criterion: str | None, data: str) -> Iterator[Sheet]:
    """`data` follows the title, to name the data model."""
    if not (found := averages(fits, list(meanings))):
        return
    rows = contenders(fits)
    source = f"from {rows[0]['candidate']}"
    if len(rows) > 1:
        source = f"averaged over {_named(rows)} by {criterion} weight"
    has_intervals = any(not math.isnan(limit) for each in found.values() for limit in each[1:])
    cells = [[name, meanings[name].label, *map(number, each)] for name, each in found.items()]
    notes = list(_on_lacking(rows, list(found)))
    if vague := [name for name, each in found.items() if _is_vague(rows, name) or any(map(math.isinf, each))]:
        notes.append(f"The data leave {listed(vague)} poorly determined: go by the limits, not the estimate.")
    unlimited = [row for row in rows if all(row[name + end] is None for name in found for end in _ENDS[1:])]
    if has_intervals and (share := _weight(unlimited, rows)) > _NOTABLE_WEIGHT:
        notes.append(f"The limits leave out {_named(unlimited)} ({share:.0%} of the weight), for want of intervals.")
    title = f"Derived quantities, {source}{data}{', with 95% intervals' if has_intervals else ''}"
    yield Sheet(title, ["quantity", "meaning (unit)", "estimate", "lower", "upper"], cells, 2, " ".join(notes))
