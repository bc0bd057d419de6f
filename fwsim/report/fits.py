"""The fits to a data set, ranked, with their estimates."""

from collections.abc import Iterator, Sequence

from fwsim.models.base import OK, Row
from fwsim.report.layout import Sheet, as_text, number, paragraph
from fwsim.study.fitting import MOST_GROUPS_SHOWN, FitResult

_PLAUSIBLE_DELTA = 4
_MOST_ESTIMATES_SHOWN = 3


def describe_result(result: FitResult) -> str:
    criterion = result.model.criterion
    if len(result.groups) <= MOST_GROUPS_SHOWN:
        titles = [f"{result.by} = {group.label}" if result.by else "" for group in result.groups]
        return "\n\n".join(describe_fits(t, g.rows, criterion) for t, g in zip(titles, result.groups, strict=True))
    rows = [
        [
            str(group.label),
            data_model,
            best["candidate"] if best["status"] == OK else "-",
            _fixed(best["weight"], 3),
        ]
        for group in result.groups
        for data_model, (best, *_) in ranked(group.rows).items()
    ]
    title = f"The best candidate for each {result.by}, by {criterion}"
    return as_text(Sheet(title, [str(result.by), "data model", "best", "weight"], rows, 3, "--out writes every fit."))


def ranked(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The fits of each data model, best first. Likelihoods of different data cannot be compared."""
    by_data_model: dict[str, list[Row]] = {row["data_model"]: [] for row in rows}
    for row in sorted(rows, key=lambda row: (row["delta"] is None, row["delta"])):
        by_data_model[row["data_model"]].append(row)
    return by_data_model


def describe_fits(title: str, rows: Sequence[Row], criterion: str) -> str:
    return "\n\n".join([paragraph(title)] * bool(title) + [as_text(sheet) for sheet in _sheets(rows, criterion)])


def _sheets(rows: Sequence[Row], criterion: str) -> Iterator[Sheet]:
    for data_model, fits in ranked(rows).items():
        has_r2 = any(row.get("pseudo_r2") is not None for row in fits)
        yield Sheet(
            f"Candidates ranked by {criterion}, on {fits[0]['n_obs']} observations"
            + f" ({data_model} data)" * (data_model != "observed"),
            ["candidate", "loglik", "k", criterion, "delta", "weight", *["pseudo R2"] * has_r2],
            [
                [
                    row["candidate"],
                    _fixed(row["loglik"], 2),
                    str(row["k"]),
                    _fixed(row[criterion.lower()], 2),
                    _fixed(row["delta"], 2) if row["status"] == OK else row["status"],
                    _fixed(row["weight"], 3),
                    *[_fixed(row.get("pseudo_r2"), 2)] * has_r2,
                ]
                for row in fits
            ],
        )
        plausible = [row for row in fits if row["delta"] is not None and row["delta"] <= _PLAUSIBLE_DELTA]
        yield from map(_estimates, plausible[:_MOST_ESTIMATES_SHOWN])


def _estimates(row: Row) -> Sheet:
    def note(name: str) -> str:
        if row[f"{name}_lower"] is None and row[f"{name}_upper"] is None:
            return "no interval"
        flags = {"not identified": row["unidentified"], "on a bound": row["at_bound"]}
        return ", ".join(text for text, names in flags.items() if name in names.split())

    names = [name for name in row if f"{name}_lower" in row and row[name] is not None]
    return Sheet(
        f"Estimates for {row['candidate']}, with 95% intervals",
        ["parameter", "estimate", "lower", "upper", ""],
        [[name, *(number(row[name + part]) for part in ("", "_lower", "_upper")), note(name)] for name in names],
    )


def _fixed(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"
