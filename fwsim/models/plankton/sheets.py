"""The tables that follow a survey's ranking: the predator's effects, and how the data were prepared."""

from collections.abc import Iterator, Sequence

from fwsim.models.base import Row
from fwsim.models.plankton.effects import RUNS, birth_reduction
from fwsim.models.plankton.forcing import Forcing
from fwsim.models.plankton.problem import Prepared
from fwsim.models.plankton.survey import Survey
from fwsim.tables.sheet import Sheet, number, with_error


def sheets(survey: Survey, prepared: Prepared, rows: Sequence[Row]) -> Iterator[Sheet]:
    if with_effect := [row for row in rows if row.get("peak_reduction") is not None]:
        yield Sheet(
            "What the predator takes from the prey, in %",
            ["candidate", "birth rate", "95% interval", "peak density (MC SE)"],
            [_effects(row, prepared.predator) for row in sorted(with_effect, key=lambda row: row["delta"])],
            note=f"Births are at the predator's mean yearly peak, {number(prepared.predator.mean_peak)}. Peaks are "
            f"of the mean of {RUNS:,} simulations of an average year, with the predator and without.",
        )
    smoothing, series = prepared.predator.smoothing, prepared.series
    yield Sheet(
        f"Used {len(series)} of {len(survey.prey)} samples, in {len(series.years)} years, with these constants",
        ["option", "value"],
        [
            ["--predator-offset", number(smoothing.offset, 6)],
            ["--risk-intercept", number(smoothing.intercept, 6)],
            ["--smoothing-days", str(smoothing.window)],
            ["--absent-days", str(smoothing.absent_days)],
        ],
        note="Samples before a year's pulse are not used.",
    )


def _effects(row: Row, forcing: Forcing) -> list[str]:
    limits = [row.get(f"eta_{side}") for side in ("lower", "upper")]
    interval = " to ".join(f"{100 * birth_reduction(eta, forcing):.0f}" for eta in limits if eta is not None)
    peak = with_error(100 * row["peak_reduction"], 100 * row["peak_reduction_se"], ".1f")
    return [row["candidate"], f"{100 * row['birth_reduction']:.0f}", interval or "-", peak]
