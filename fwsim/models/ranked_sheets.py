"""The printed tables of ranked candidates, and of their estimates."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from fwsim.models import checks, derived
from fwsim.models.base import OK, Row
from fwsim.models.meanings import Meaning
from fwsim.models.ranked_rows import (
    ENDS,
    ONLY_DATA_MODEL,
    estimated,
    fit_name,
    has_intervals,
    is_plausible,
    parameters_among,
    ranked,
)
from fwsim.models.ranked_verdicts import compare
from fwsim.tables.sheet import Sheet, fixed, number

MOST_RANKED_SHOWN = 20
_MOST_ESTIMATES_SHOWN = 3


def ranking_sheets(
    rows: Sequence[Row],
    criterion: str | None,
    columns: Mapping[str, str],
    meanings: Mapping[str, Meaning] | None = None,
    why_usual: Callable[[str], str] = lambda _name: "",
) -> Iterator[Sheet]:
    """Tabulate the candidates of each data model, and then the estimates of the plausible ones.

    `columns` names further columns for the table of candidates, each with its heading. `why_usual` is
    `Model.why_bound_is_usual`.
    """
    meanings = meanings or {}
    quantities = {name: meaning for name, meaning in meanings.items() if meaning.is_derived}
    if criterion is None:
        for row in rows:
            if row["status"] == OK:
                yield from _estimates(row, meanings, why_usual)
                yield from derived.sheet([row], quantities, criterion, _on_data(row))
        return
    for fits in ranked(rows).values():
        yield _candidates(fits, criterion, columns)
        plausible = [row for row in fits if is_plausible(row)]
        for row in plausible[:_MOST_ESTIMATES_SHOWN]:
            yield from _estimates(row, meanings, why_usual)
        yield from derived.sheet(fits, quantities, criterion, _on_data(fits[0]))


def best_cells(fits: Sequence[Row]) -> list[str]:
    """Give one group's cells in the overview of many: its best candidate, that one's weight, and a caution."""
    best = fits[0]
    if best["status"] != OK:
        return ["-", "-", best["status"]]
    verdict = compare(fits)
    if checks.has_failed(best):
        caution = "failed a check"
    elif verdict.close_rivals:
        caution = "close"
    elif verdict.failures:
        caution = "rivals failed"
    else:
        caution = ""
    return [best["candidate"], fixed(best["weight"], 3), caution]


def _candidates(fits: Sequence[Row], criterion: str, columns: Mapping[str, str]) -> Sheet:
    filled = {name: heading for name, heading in columns.items() if any(row[name] is not None for row in fits)}
    rows = [
        [
            row["candidate"],
            fixed(row["loglik"], 2),
            str(row["k"]),
            fixed(row[criterion.lower()], 2),
            fixed(row["delta"], 2) if row["status"] == OK else row["status"],
            fixed(row["weight"], 3),
            *(_cell(row[name]) for name in filled),
        ]
        for row in fits[:MOST_RANKED_SHOWN]
    ]
    note = ""
    if len(fits) > MOST_RANKED_SHOWN:
        note = f"These are the best of {len(fits):,}. --out writes them all."
    title = f"Candidates ranked by {criterion}, on {fits[0]['n_obs']} observations{_on_data(fits[0])}"
    return Sheet(title, ["candidate", "loglik", "k", criterion, "delta", "weight", *filled.values()], rows, note=note)


def _on_data(row: Row) -> str:
    if row["data_model"] == ONLY_DATA_MODEL:
        return ""
    return f" ({row['data_model']} data)"


def _cell(value: float | str | None) -> str:
    if isinstance(value, float | int):
        return fixed(value, 2)
    return value or ""


def _estimates(row: Row, meanings: Mapping[str, Meaning], why_usual: Callable[[str], str]) -> Iterator[Sheet]:
    names = parameters_among(estimated(row), meanings)
    if not names:
        return
    labels, rows = ["parameter"], [[name] for name in names]
    if any(name in meanings for name in names):
        labels.append("meaning (unit)")
        rows = [[name, meanings.get(name, Meaning("")).label] for name in names]
    for name, cells in zip(names, rows, strict=True):
        cells += [*(number(row[name + end]) for end in ENDS), _flags(row, name, bool(why_usual(name)))]
    title = f"Estimates for {fit_name(row)}"
    if has_intervals(row):
        title += ", with 95% intervals"
    unidentified = parameters_among(row["unidentified"].split(), meanings)
    notes = []
    if 0 < len(unidentified) < len(names):
        notes.append("The other estimates may move with one that is not identified.")
    if any(row[f"{name}_lower"] is None and row[f"{name}_upper"] is None for name in names):
        notes.append("A parameter with dashes for its limits has no interval.")
    yield Sheet(title, [*labels, "estimate", "lower", "upper", ""], rows, len(labels), " ".join(notes))


def _flags(row: Row, name: str, is_usual: bool) -> str:
    flags = []
    if name in row["unidentified"].split():
        flags.append("not identified")
    if name in row["at_bound"].split():
        flags.append("on a bound")
    if flags and is_usual:
        flags[-1] += " (usual)"
    return ", ".join(flags)
