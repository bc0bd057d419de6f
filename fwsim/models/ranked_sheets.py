"""The printed tables of ranked candidates, and of their estimates."""

from collections.abc import Iterator, Mapping, Sequence

from fwsim.models import derived
from fwsim.models.base import OK, Row
from fwsim.models.meanings import Meaning
from fwsim.models.ranked_rows import estimated, fit_name, has_intervals, is_plausible, parameters_among, ranked
from fwsim.tables.sheet import Sheet, fixed, listed, number

MOST_RANKED_SHOWN = 20
_MOST_ESTIMATES_SHOWN = 3


def ranking_sheets(
    rows: Sequence[Row],
    criterion: str | None,
    columns: Mapping[str, str],
    meanings: Mapping[str, Meaning] | None = None,
) -> Iterator[Sheet]:
    """The candidates, then the estimates of the plausible ones. `columns` are further ones, with their headings."""
    meanings = meanings or {}
    quantities = {name: meaning for name, meaning in meanings.items() if meaning.is_derived}
    if criterion is None:
        for row in (row for row in rows if row["status"] == OK):
            yield from _estimates(row, meanings)
            yield from derived.sheet([row], quantities, criterion, _on_data(row))
        return
    for fits in ranked(rows).values():
        shown = {name: heading for name, heading in columns.items() if any(row[name] is not None for row in fits)}
        yield Sheet(
            f"Candidates ranked by {criterion}, on {fits[0]['n_obs']} observations{_on_data(fits[0])}",
            ["candidate", "loglik", "k", criterion, "delta", "weight", *shown.values()],
            [
                [
                    row["candidate"],
                    fixed(row["loglik"], 2),
                    str(row["k"]),
                    fixed(row[criterion.lower()], 2),
                    fixed(row["delta"], 2) if row["status"] == OK else row["status"],
                    fixed(row["weight"], 3),
                    *(_cell(row[name]) for name in shown),
                ]
                for row in fits[:MOST_RANKED_SHOWN]
            ],
            note=f"These are the best of {len(fits):,}. --out writes them all."
            if len(fits) > MOST_RANKED_SHOWN
            else "",
        )
        for row in list(filter(is_plausible, fits))[:_MOST_ESTIMATES_SHOWN]:
            yield from _estimates(row, meanings)
        yield from derived.sheet(fits, quantities, criterion, _on_data(fits[0]))


def _on_data(row: Row) -> str:
    return "" if row["data_model"] == "observed" else f" ({row['data_model']} data)"


def _cell(value: float | str | None) -> str:
    return fixed(value, 2) if isinstance(value, float | int) else value or ""


def _estimates(row: Row, meanings: Mapping[str, Meaning]) -> Iterator[Sheet]:
    if not (names := parameters_among(estimated(row), meanings)):
        return
    vague, bounded = parameters_among(row["unidentified"].split(), meanings), row["at_bound"].split()
    has_meanings = any(name in meanings for name in names)

    def cells(name: str) -> list[str]:
        lacks_interval = row[f"{name}_lower"] is None and row[f"{name}_upper"] is None
        flags = {"not identified": name in vague, "on a bound": name in bounded, "no interval": lacks_interval}
        labels = [name, meanings.get(name, Meaning("")).label] if has_meanings else [name]
        numbers = [number(row[name + part]) for part in ("", "_lower", "_upper")]
        return [*labels, *numbers, ", ".join(text for text, is_set in flags.items() if is_set)]

    labels = ["parameter", "meaning (unit)"] if has_meanings else ["parameter"]
    note = ""
    if 0 < len(vague) < len(names):
        note = f"The other estimates are those at this value of {listed(vague)}, and may move with it."
    title = f"Estimates for {fit_name(row)}{', with 95% intervals' if has_intervals(row) else ''}"
    yield Sheet(title, [*labels, "estimate", "lower", "upper", ""], list(map(cells, names)), len(labels), note)
