"""The fits to a data set, ranked, with their estimates."""

from collections.abc import Iterator, Mapping, Sequence

from fwsim.fitting.path import MOST_GROUPS_SHOWN, FitResult, fit_name, is_plausible
from fwsim.models.analysis import Analysis
from fwsim.models.base import OK, Row
from fwsim.report.layout import as_text, paragraph
from fwsim.tables.sheet import Sheet, fixed, number

_MOST_ESTIMATES_SHOWN = 3


def describe_result(result: FitResult | Analysis) -> str:
    if isinstance(result, Analysis):
        return "\n\n".join(map(as_text, result.sheets))
    model = result.model
    if len(result.groups) <= MOST_GROUPS_SHOWN:
        parts = []
        for group in result.groups:
            parts.append(describe_fits(group.title, group.rows, model.criterion, model.ranking_columns))
            parts += map(as_text, model.sheets(group.data, group.rows, result.options))
        return "\n\n".join(parts)
    if model.criterion is None:
        return paragraph(f"Fitted {len(result.groups):,} data sets. --out writes every fit.")
    rows = [
        [*group.labels, data_model, best["candidate"] if best["status"] == OK else "-", fixed(best["weight"], 3)]
        for group in result.groups
        for data_model, (best, *_) in ranked(group.rows).items()
    ]
    title = f"The best candidate for each {' and '.join(result.by)}, by {model.criterion}"
    headings = [*result.by, "data model", "best", "weight"]
    return as_text(Sheet(title, headings, rows, len(headings) - 1, "--out writes every fit."))


def ranked(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The fits of each data model, best first. Likelihoods of different data cannot be compared."""
    by_data_model: dict[str, list[Row]] = {row["data_model"]: [] for row in rows}
    for row in sorted(rows, key=lambda row: (row["delta"] is None, row["delta"])):
        by_data_model[row["data_model"]].append(row)
    return by_data_model


def describe_fits(
    title: str, rows: Sequence[Row], criterion: str | None, columns: Mapping[str, str] | None = None
) -> str:
    """`columns` are further ones for the ranking, with their headings."""
    sheets = _sheets(rows, criterion, columns or {})
    return "\n\n".join([paragraph(title)] * bool(title) + [as_text(sheet) for sheet in sheets if sheet.rows])


def _sheets(rows: Sequence[Row], criterion: str | None, columns: Mapping[str, str]) -> Iterator[Sheet]:
    if criterion is None:
        yield from (_estimates(row) for row in rows if row["status"] == OK)
        return
    for data_model, fits in ranked(rows).items():
        shown = {name: heading for name, heading in columns.items() if any(row[name] is not None for row in fits)}
        yield Sheet(
            f"Candidates ranked by {criterion}, on {fits[0]['n_obs']} observations"
            + f" ({data_model} data)" * (data_model != "observed"),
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
                for row in fits
            ],
        )
        yield from map(_estimates, list(filter(is_plausible, fits))[:_MOST_ESTIMATES_SHOWN])


def _cell(value: float | str | None) -> str:
    return fixed(value, 2) if isinstance(value, float | int) else value or ""


def _estimates(row: Row) -> Sheet:
    def note(name: str) -> str:
        if row[f"{name}_lower"] is None and row[f"{name}_upper"] is None:
            return "no interval"
        flags = {"not identified": row["unidentified"], "on a bound": row["at_bound"]}
        return ", ".join(text for text, names in flags.items() if name in names.split())

    names = [name for name in row if f"{name}_lower" in row and row[name] is not None]
    return Sheet(
        f"Estimates for {fit_name(row)}, with 95% intervals",
        ["parameter", "estimate", "lower", "upper", ""],
        [[name, *(number(row[name + part]) for part in ("", "_lower", "_upper")), note(name)] for name in names],
    )
