"""Lays a table's rows on a model's time steps. Repeat counts share a step, and steps with no row are filled in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.tables.repeats import refuse_other_series
from fwsim.tables.table import Key, Table
from fwsim.tables.times import DAYS_IN, read_times

_ROUNDING_IN_STEPS = 0.11  # months are 28 to 31 days long
_DRIFT_IN_STEPS = 0.25  # a yearly survey may be held a season early or late
_LONGEST_BRIDGE = 6  # steps. Across a longer gap, the series starts afresh
_MOST_REPEATS = 100
_SINGULAR = {"years": "year", "months": "month", "weeks": "week", "days": "day"}


@dataclass(frozen=True)
class Timeline:
    """The time steps of every site, end to end."""

    times: Array  # [step], as a plot shows them
    duration: Array  # [step]: the time to the next one, in steps, or 0 where a site ends or breaks off
    sites: dict[str, slice]
    step: float  # the length of a time step, in the unit of `times`
    step_name: str  # such as "1 year"
    row: NDArray[np.intp]  # [step, repeat]: the row of the table, or −1 if there is none
    columns: tuple[str, ...]  # the headings of the columns that hold the times

    @property
    def steps(self) -> int:
        """The number of time steps from the first time of each site to its last, summed over the sites."""
        return round(sum(np.ptp(self.times[site]) for site in self.sites.values()) / self.step)

    @property
    def heading(self) -> str:
        """A heading for `times`. Times that were read from several columns are in years."""
        if len(self.columns) > 1:
            return "year"
        return self.columns[0]

    @property
    def has_row(self) -> NDArray[np.bool_]:
        """For each step, whether it has a row of the table. One that was inserted in a gap has none."""
        return np.asarray(self.row[:, 0] >= 0)

    @property
    def step_of_row(self) -> NDArray[np.intp]:
        """For each row of the table, the index of its step."""
        steps, repeats = np.nonzero(self.row >= 0)
        return steps[np.argsort(self.row[steps, repeats])]

    @property
    def site_numbers(self) -> Array:
        """For each step, the number of its site, from 0."""
        lengths = [site.stop - site.start for site in self.sites.values()]
        return np.repeat(np.arange(len(lengths), dtype=float), lengths)

    @property
    def clock(self) -> Array:
        """For each step, its time in steps, from 1 at the earliest of any site. Even steps give whole numbers."""
        clock = 1 + (self.times - self.times.min()) / self.step
        if not np.isin(self.duration, (0, 1)).all():
            return np.asarray(clock)
        # Rounding each time could skip or repeat a number where the surveys drift, so only the starts are rounded.
        places = np.arange(len(clock))
        is_start = np.append(True, self.duration[:-1] == 0)
        start = np.maximum.accumulate(np.where(is_start, places, 0))
        return np.asarray(np.rint(clock[start]) + places - start)

    def carried_over_gaps(self, values: Array) -> Array:
        """Return a value for each step, in which an inserted step takes that of the step before its gap."""
        return values[np.maximum.accumulate(np.where(self.has_row, np.arange(len(values)), 0))]

    def limit_repeats(self, table: Table, most: int) -> None:
        """Refuse the table if any time has more than `most` rows."""
        if self.row.shape[1] > most:
            raise table.error(int(self.row[:, most].max()), self.columns[0], _too_many_rows(most))

    def by_repeat(self, values: Array) -> Array:
        """Rearrange values from [table row, …] to [step, repeat, …], with NaN where there is no row."""
        no_row = np.full((1, *values.shape[1:]), np.nan)  # it goes last, where the index −1 finds it
        return np.concatenate([values, no_row])[self.row]

    def total(self, values: Array) -> Array:
        """Sum the repeats at each step. The sum is NaN if none of them has a value."""
        repeats = self.by_repeat(values)
        return np.where(np.isnan(repeats).all(axis=1), np.nan, np.nansum(repeats, axis=1))

    def mean(self, values: Array) -> Array:
        """Average the repeats that have a value at each step."""
        return np.asarray(self.total(values) / self.total(np.where(np.isnan(values), np.nan, 1.0)))


def lay_out(
    table: Table,
    time_columns: Sequence[str] | None,
    site_columns: Sequence[str] | None = None,
    step: float | None = None,
    date_order: str | None = None,
    *,
    counts: Sequence[str] = (),
    covariates: Sequence[str] = (),
    has_species_option: bool = False,
) -> Timeline:
    """Read a table's times and sites, and give each row its time step.

    The first arguments are the options --time, --site, --step and --date-order. The keyword arguments help to judge
    whether rows with the same time are repeat counts.
    """
    times = read_times(table, time_columns, date_order, besides=site_columns or ())
    time_column = times.columns[0]
    site_of_row = np.array([", ".join(labels) for labels in labels_in(table, site_columns or ())])
    survey_times = {str(site): np.unique(times.values[site_of_row == site]) for site in dict.fromkeys(site_of_row)}
    gaps = np.concatenate([np.diff(site_times) for site_times in survey_times.values()])
    if not len(gaps):
        raise table.unfit("too_few_rows", time_column, "a series needs rows at two or more times.")
    step = step or _usual_step(gaps, times.unit == "days")
    is_even = _is_even(gaps / step)

    step_times: list[float] = []
    durations: list[float] = []
    sites = {}
    step_of_row = np.zeros(len(table), np.intp)
    for site, site_times in survey_times.items():
        first_step = len(step_times)
        step_of_survey = []
        for time, gap in zip(site_times.tolist(), [*np.diff(site_times).tolist(), np.inf], strict=True):
            step_of_survey.append(len(step_times))
            for step_time, duration in _steps_across(time, gap, step, is_even):
                step_times.append(step_time)
                durations.append(duration)
        sites[site] = slice(first_step, len(step_times))
        is_here = site_of_row == site
        step_of_row[is_here] = np.array(step_of_survey)[np.searchsorted(site_times, times.values[is_here])]
    if gaps.min() < 1e-3 * step:
        raise table.error(None, time_column, f"some times are under a thousandth of a step of {step:g} apart.")

    if len(np.unique(step_of_row)) < len(step_of_row):
        refuse_other_series(
            table,
            step_of_row,
            np.unique(site_of_row, return_inverse=True)[1],
            time_column,
            counts=counts,
            covariates=covariates,
            has_species_option=has_species_option,
        )
    rows = _rows_by_step(table, time_column, step_of_row, len(step_times))
    step_name = _name_of_step(step, times.unit, time_column)
    shown_times = np.array(step_times)
    if times.unit == "days":  # dates are shown as decimal years
        shown_times = 1970 + shown_times / DAYS_IN["years"]
        step = step / DAYS_IN["years"]
    return Timeline(shown_times, np.array(durations), sites, step, step_name, rows, times.columns)


def _steps_across(time: float, gap: float, step: float, is_even: bool) -> list[tuple[float, float]]:
    """Return the time and the duration of each step from one survey up to the next, which comes `gap` later."""
    if gap >= (_LONGEST_BRIDGE + 0.5) * step:
        return [(time, 0.0)]
    count = max(1, round(gap / step))
    if is_even and abs(gap / step - count) <= _DRIFT_IN_STEPS:
        duration = 1.0
    else:
        duration = gap / step / count
    return [(time + gap * index / count, duration) for index in range(count)]


def _name_of_step(step: float, unit: str | None, time_column: str) -> str:
    """Name the length of a time step, such as `1 year` or `2 weeks`. Plain numbers have no unit but their column."""
    if unit is None:
        return f"{step:g} in {time_column}"
    if unit == "days":
        unit = next((longer for longer, days in DAYS_IN.items() if step % days == 0), "days")
        step = step / DAYS_IN[unit]
    amount = f"{step:g}"
    if amount == "1":
        return f"1 {_SINGULAR[unit]}"
    return f"{amount} {unit}"


def labels_in(table: Table, columns: Sequence[str]) -> list[Key]:
    """Return each row's labels in these columns. With no columns, every row has the key ()."""
    cells = [table.labels(column) for column in columns]
    return [tuple(labels[row] for labels in cells) for row in range(len(table))]


def _is_even(gaps_in_steps: Array) -> bool:
    """Return whether every gap is about one step, or else long enough to skip a step."""
    return bool(np.all((gaps_in_steps > 1.5) | (np.abs(gaps_in_steps - 1) <= _DRIFT_IN_STEPS)))


def _usual_step(gaps: Array, is_in_days: bool) -> float:
    """Choose the length of a time step from the gaps between surveys.

    It is the smallest gap, if the other gaps equal that or skip steps. Otherwise it is the median gap, rounded.
    """
    step = float(np.median(gaps[gaps < 1.25 * gaps.min()]))
    if not _fits_the_gaps(gaps / step):
        step = float(np.median(gaps))
        to_one_digit = float(f"{step:.0e}")
        if not is_in_days and abs(to_one_digit / step - 1) < 0.1:
            step = to_one_digit
    if is_in_days:
        return _in_calendar_units(step)
    return step


def _fits_the_gaps(gaps_in_steps: Array) -> bool:
    """Return whether enough of the gaps are a single step, and the rest skip steps."""
    is_single = np.abs(gaps_in_steps - 1) <= _ROUNDING_IN_STEPS
    if not np.all(is_single | (gaps_in_steps > 1.5)):
        return False
    are_whole = np.all(np.abs(gaps_in_steps - np.rint(gaps_in_steps)) <= _DRIFT_IN_STEPS)
    return bool(is_single.mean() >= 0.25 or (is_single.mean() >= 0.1 and are_whole))


def _in_calendar_units(days: float) -> float:
    """Round a number of days to whole years, months, weeks or days: the first of those that changes it little."""
    for unit in DAYS_IN.values():
        rounded = unit * max(1, round(days / unit))
        if abs(rounded / days - 1) <= 0.1:
            return rounded
    return days


def _too_many_rows(most: int) -> str:
    return f"a time can have at most {most} rows. Use --site or --by if they are of different series."


def _rows_by_step(table: Table, time_column: str, step_of_row: NDArray[np.intp], steps: int) -> NDArray[np.intp]:
    """Return the table's rows as [step, repeat], with −1 where a step has fewer repeats than another."""
    order = np.argsort(step_of_row, kind="stable")
    repeat = np.arange(len(step_of_row)) - np.searchsorted(step_of_row[order], step_of_row[order])
    if repeat.max() >= _MOST_REPEATS:
        raise table.error(int(order[repeat.argmax()]), time_column, _too_many_rows(_MOST_REPEATS))
    rows = np.full((steps, repeat.max() + 1), -1)
    rows[step_of_row[order], repeat] = order
    return rows
