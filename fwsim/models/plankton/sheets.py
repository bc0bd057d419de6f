"""Lays out the tables that `fwsim fit plankton` prints after its ranking and estimates."""

from collections.abc import Iterator, Sequence

from fwsim.models.base import Row
from fwsim.models.plankton.findings import best_first, has_toll, toll
from fwsim.models.plankton.forcing import Forcing
from fwsim.models.plankton.problem import PreparedSurvey
from fwsim.models.plankton.simulator import RUNS
from fwsim.models.plankton.survey import Survey
from fwsim.tables.sheet import Sheet, counted, number, with_error


def sheets(survey: Survey, prepared: PreparedSurvey, rows: Sequence[Row]) -> Iterator[Sheet]:
    if with_toll := [row for row in best_first(rows) if has_toll(row)]:
        yield _tolls(with_toll, prepared.predator)
    yield _constants(survey, prepared)


def _tolls(rows: Sequence[Row], forcing: Forcing) -> Sheet:
    note = (
        f"Births are compared when the predator is at its mean yearly peak, a density of {number(forcing.mean_peak)}. "
        f"The prey's peak is that of the mean of {RUNS:,} simulations of an average year, with the predator and "
        "without. MC SE is the Monte Carlo standard error of those simulations, not the uncertainty of the fit."
    )
    if not all(toll(row, forcing).is_identified for row in rows):
        note += " ? marks a number that rests on an effect which the data do not identify."
    return Sheet(
        "What the predator takes from the prey, in %",
        ["candidate", "births lost", "95% interval", "peak density lost (MC SE)"],
        [_toll_cells(row, forcing) for row in rows],
        note=note,
    )


def _toll_cells(row: Row, forcing: Forcing) -> list[str]:
    taken = toll(row, forcing)
    births = f"{100 * row['birth_reduction']:.0f}"
    peak = with_error(100 * taken.peak_lost, 100 * row["peak_reduction_se"], ".1f")
    if not taken.is_identified:
        births += "?"
        peak += "?"
    interval = "-"
    if taken.births_lost and taken.births_lost.limits:
        lower, upper = taken.births_lost.limits
        interval = f"{100 * lower:.0f} to {100 * upper:.0f}"
    return [taken.candidate, births, interval, peak]


def _constants(survey: Survey, prepared: PreparedSurvey) -> Sheet:
    smoothing, series = prepared.predator.smoothing, prepared.series
    note = f"The fit used {len(series)} of {len(survey.prey)} samples, from {counted(len(series.years), 'year')}."
    if not survey.is_year_round:
        note += " It leaves out those taken before the prey appeared each year, as is usual."
    return Sheet(
        "Constants used to smooth the predator",
        ["option", "meaning", "value"],
        [
            ["--predator-offset", "density added before taking logs", number(smoothing.offset, 6)],
            ["--risk-intercept", "added to log density to give the risk", number(smoothing.intercept, 6)],
            ["--smoothing-days", "width of the moving average (days)", str(smoothing.window)],
            ["--absent-days", "days without it at the start of a year", str(smoothing.absent_days)],
        ],
        labels=2,
        note=note,
    )
