"""Quantities that are worked out from a fit's parameters: their averages over candidates, and the words for them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import pyarrow as pa

from fwsim.models.averaging import Average, average
from fwsim.models.base import OK, Row
from fwsim.models.checks import has_failed
from fwsim.models.meanings import MOST_NAMED, Meaning, all_named
from fwsim.models.ranked_rows import CLEAR_DELTA as CLEAR_DELTA
from fwsim.models.ranked_rows import ENDS
from fwsim.tables.sheet import Sheet, all_listed, number

_LONGEST_LIST = 60  # letters
_NOTABLE_WEIGHT = 0.05


class Lacking(NamedTuple):
    """Quantities that do not exist under some of the candidates that are averaged over."""

    quantities: list[str]
    candidates: list[Row]
    share_of_weight: float


def contenders(fits: Sequence[Row]) -> list[Row]:
    """Choose the fits to average over, from one data model's fits, best first. A clear winner stands alone."""
    close = [row for row in fits if row["delta"] is not None and row["delta"] <= CLEAR_DELTA]
    return close or [row for row in fits if row["status"] == OK][:1]


def averages(fits: Sequence[Row], names: Sequence[str]) -> dict[str, Average]:
    """Average each quantity over the contenders. A quantity that no contender has is left out."""
    rows = contenders(fits)
    weights = [_weight(row) for row in rows]
    found = {}
    for name in names:
        values, lowers, uppers = ([row[name + end] for row in rows] for end in ENDS)
        quantity = average(weights, values, lowers, uppers)
        if not math.isnan(quantity.value):
            found[name] = quantity
    return found


def with_averages(
    table: pa.Table, by_data_model: Mapping[str, Mapping[str, Average]], names: Sequence[str]
) -> pa.Table:
    """Add the columns of averages. Every row of a data model has that data model's averages."""
    data_models = table["data_model"].to_pylist()
    for name in names:
        found = [by_data_model[data_model].get(name, (None, None, None)) for data_model in data_models]
        for end, values in zip(ENDS, zip(*found, strict=True), strict=True):
            table = table.append_column(f"{name}_averaged{end}", pa.array(values, pa.float64(), from_pandas=True))
    return table


def lacking(rows: Sequence[Row], names: Sequence[str]) -> list[Lacking]:
    """Find the quantities that a notable share of these contenders do not have, grouped by who lacks them."""
    found: dict[tuple[str, ...], Lacking] = {}
    for name in names:
        without = [row for row in rows if row[name] is None]
        share = _share_of_weight(without, rows)
        if share > _NOTABLE_WEIGHT:
            candidates = tuple(row["candidate"] for row in without)
            found.setdefault(candidates, Lacking([], without, share)).quantities.append(name)
    return list(found.values())


def _is_unidentified(rows: Sequence[Row], name: str) -> bool:
    having = [row for row in rows if row[name] is not None]
    return _share_of_weight([row for row in having if name in row["unidentified"].split()], having) > _NOTABLE_WEIGHT


def _weight(row: Row) -> float:
    """A fit that was not ranked has no weight, and stands alone."""
    return float(row["weight"] or 1.0)


def _share_of_weight(part: Sequence[Row], rows: Sequence[Row]) -> float:
    return sum(map(_weight, part)) / sum(map(_weight, rows))


def plain_answers(quantities: Mapping[str, Average], meanings: Mapping[str, Meaning]) -> Iterator[str]:
    """State each quantity in a sentence, with its name and unit."""
    for name, quantity in quantities.items():
        yield f"The {meanings[name].name} is {quantity.told()} {meanings[name].unit}".rstrip() + "."


def on_averaging(
    fits: Sequence[Row], names: Sequence[str], criterion: str | None, meanings: Mapping[str, Meaning] | None = None
) -> Iterator[str]:
    """Write the sentences that follow those which state the quantities: where they come from, and any doubts."""
    meanings = meanings or {}
    rows = contenders(fits)
    having = [row for row in rows if any(row[name] is not None for name in names)]
    if len(having) > 1:
        yield (
            f"Several candidates have support, so these figures are averaged over {_candidates(having)}, by "
            f"{criterion} weight."
        )
    for gap in lacking(rows, names):
        yield _on_lacking(gap, meanings)
    if unidentified := [name for name in names if _is_unidentified(rows, name)]:
        yield f"The data leave {_quantities(unidentified, meanings)} poorly determined."
    if has_failed(fits[0]):
        yield "These figures rest on a model that does not fit, so their intervals may mislead."


def _on_lacking(gap: Lacking, meanings: Mapping[str, Meaning]) -> str:
    # A quantity that has a value for each treatment, such as max_rate[temp=warm], is named once.
    kinds = {name.partition("[")[0]: meanings.get(name, Meaning("")) for name in gap.quantities}
    where = f"under {_candidates(gap.candidates)} ({gap.share_of_weight:.0%} of the weight)"
    if len(kinds) == 1:
        return f"There is no {all_named(list(kinds), kinds)} {where}, so it holds only if another candidate is true."
    return f"There is no value for {_quantities(list(kinds), kinds)} {where}. They hold only if another is true."


def _quantities(names: Sequence[str], meanings: Mapping[str, Meaning]) -> str:
    if len(names) > MOST_NAMED:
        return f"{len(names)} of these quantities"
    return all_named(names, meanings)


def _candidates(rows: Sequence[Row]) -> str:
    names = all_listed([row["candidate"] for row in rows])
    if len(rows) > 1 and len(names) > _LONGEST_LIST:
        return f"{len(rows)} candidates"
    return names


def sheet(fits: Sequence[Row], meanings: Mapping[str, Meaning], criterion: str | None, data: str) -> Iterator[Sheet]:
    """Tabulate the derived quantities, if there are any. `data` follows the title, to name the data model."""
    found = averages(fits, list(meanings))
    if not found:
        return
    rows = contenders(fits)
    if len(rows) > 1:
        title = f"Derived quantities, averaged over {_candidates(rows)} by {criterion} weight{data}"
    else:
        title = f"Derived quantities, from {rows[0]['candidate']}{data}"
    notes = [_on_lacking(gap, meanings) for gap in lacking(rows, list(found))]
    vague = [name for name in found if _is_unidentified(rows, name) or any(map(math.isinf, found[name]))]
    if vague:
        # These are listed by symbol, since the table above the note gives each one's name and unit.
        notes.append(f"The data leave {all_listed(vague)} poorly determined, so go by the limits.")
    if any(not (math.isnan(quantity.lower) and math.isnan(quantity.upper)) for quantity in found.values()):
        title += ", with 95% intervals"
        notes += _on_missing_intervals(rows, list(found))
    cells = [[name, meanings[name].label, *map(number, quantity)] for name, quantity in found.items()]
    yield Sheet(title, ["quantity", "meaning (unit)", "estimate", "lower", "upper"], cells, 2, " ".join(notes))


def _on_missing_intervals(rows: Sequence[Row], names: Sequence[str]) -> Iterator[str]:
    limits = [name + end for name in names for end in ("_lower", "_upper")]
    without = [row for row in rows if all(row[limit] is None for limit in limits)]
    share = _share_of_weight(without, rows)
    if share > _NOTABLE_WEIGHT:
        yield f"The limits leave out {_candidates(without)} ({share:.0%} of the weight), which gave no intervals."
