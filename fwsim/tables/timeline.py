"""Lays a table's rows on a model's steps: repeats share a step, and steps with no row are filled in."""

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


@dataclass(frozen=True)
class Timeline:
    """The steps of every site, end to end."""

    times: Array  # [step], as a plot shows them
    duration: Array  # [step]: to the next, or 0 where a site ends or breaks off
    sites: dict[str, slice]
    step: float  # in the unit of `times`
    step_name: str  # such as "1 year"
    row: NDArray[np.intp]  # [step, repeat]: of the table, or −1
    columns: tuple[str, ...]  # that hold the times

    @property
    def steps(self) -> int:
        """From the first time of each site to its last."""
        return round(sum(np.ptp(self.times[site]) for site in self.sites.values()) / self.step)

    @property
    def heading(self) -> str:
        """Of `times`. Those from several columns are in years."""
        return self.columns[0] if len(self.columns) == 1 else "year"

    @property
    def has_row(self) -> NDArray[np.bool_]:
        """[step]: false for those that were inserted in a gap."""
        return np.asarray(self.row[:, 0] >= 0)

    @property
    def step_of_row(self) -> NDArray[np.intp]:
        """[table row]"""
        steps, repeats = np.nonzero(self.row >= 0)
        return steps[np.argsort(self.row[steps, repeats])]

    @property
    def site_numbers(self) -> Array:
        """[step], from 0."""
        lengths = [site.stop - site.start for site in self.sites.values()]
        return np.repeat(np.arange(len(lengths), dtype=float), lengths)

    @property
    def clock(self) -> Array:
        """[step]: the time in steps, with 1 for the earliest of any site. Whole numbers, if the steps are even."""
        clock = 1 + (self.times - self.times.min()) / self.step
        if not np.isin(self.duration, (0, 1)).all():
            return np.asarray(clock)
        # Rounding each time could skip or repeat a number where the surveys drift, so only the starts are rounded.
        places = np.arange(len(clock))
        is_start = np.append(True, self.duration[:-1] == 0)
        start = np.maximum.accumulate(np.where(is_start, places, 0))
        return np.asarray(np.rint(clock[start]) + places - start)

    def carried_over_gaps(self, values: Array) -> Array:
        """[step]: an inserted step takes the value of the step that starts its gap."""
        return values[np.maximum.accumulate(np.where(self.has_row, np.arange(len(values)), 0))]

    def limit_repeats(self, table: Table, most: int) -> None:
        if self.row.shape[1] > most:
            message = f"a time can have at most {most} rows. Use --site or --by if they are of different series."
            raise table.error(int(self.row[:, most].max()), self.columns[0], message)

    def each(self, values: Array) -> Array:
        """From [table row, …] to [step, repeat, …]."""
        return np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])[self.row]

    def total(self, values: Array) -> Array:
        repeats = self.each(values)
        return np.where(np.isnan(repeats).all(axis=1), np.nan, np.nansum(repeats, axis=1))

    def mean(self, values: Array) -> Array:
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
    """The arguments are the options --time, --site, --step and --date-order. The rest help to judge repeated times."""
    times = read_times(table, time_columns, date_order, besides=site_columns or ())
    time_column = times.columns[0]
    labels = np.array([", ".join(each) for each in labels_in(table, site_columns or ())])
    surveys = {str(site): np.unique(times.values[labels == site]) for site in dict.fromkeys(labels)}
    gaps = np.concatenate([np.diff(each) for each in surveys.values()])
    if not len(gaps):
        raise table.unfit("too_few_rows", time_column, "a series needs rows at two or more times.")
    step = step or _usual_step(gaps, times.unit == "days")
    is_even = _is_even(gaps / step)

    when: list[float] = []
    duration: list[float] = []
    sites, place = {}, np.zeros(len(table), np.intp)
    for site, own in surveys.items():
        first, places = len(when), []
        for time, gap in zip(own.tolist(), [*np.diff(own).tolist(), np.inf], strict=True):
            places.append(len(when))
            links = max(1, round(gap / step)) if gap < (_LONGEST_BRIDGE + 0.5) * step else 0
            is_whole = is_even and abs(gap / step - links) <= _DRIFT_IN_STEPS
            when += [time + gap * link / links for link in range(links)] or [time]
            duration += [1.0 if is_whole else gap / step / links] * links if links else [0.0]
        sites[site] = slice(first, len(when))
        place[labels == site] = np.array(places)[np.searchsorted(own, times.values[labels == site])]
    if gaps.min() < 1e-3 * step:
        raise table.error(None, time_column, f"some times are under a thousandth of a step of {step:g} apart.")

    shown, step_name = np.array(when), f"{step:g} in {time_column}"
    if times.unit:
        unit = next((unit for unit, days in DAYS_IN.items() if step % days == 0), "days")
        step_name = f"{step / DAYS_IN[unit]:g} {unit}" if times.unit == "days" else f"{step:g} years"
        step_name = step_name.removesuffix("s") if step_name.startswith("1 ") else step_name
    if times.unit == "days":
        shown, step = 1970 + shown / DAYS_IN["years"], step / DAYS_IN["years"]
    if len(np.unique(place)) < len(place):
        site_of_row = np.unique(labels, return_inverse=True)[1]
        refuse_other_series(
            table,
            place,
            site_of_row,
            time_column,
            counts=counts,
            covariates=covariates,
            has_species_option=has_species_option,
        )
    rows = _rows_by_step(table, time_column, place, len(when))
    return Timeline(shown, np.array(duration), sites, step, step_name, rows, times.columns)


def labels_in(table: Table, columns: Sequence[str]) -> list[Key]:
    """Of each row. With no columns, all have the key ()."""
    cells = [table.labels(column) for column in columns]
    return [tuple(each[row] for each in cells) for row in range(len(table))]


def _is_even(steps: Array) -> bool:
    return bool(np.all((steps > 1.5) | (np.abs(steps - 1) <= _DRIFT_IN_STEPS)))


def _usual_step(gaps: Array, is_in_days: bool) -> float:
    """The smallest gap, if the rest are that or skip steps. Otherwise the median one, rounded."""
    step = float(np.median(gaps[gaps < 1.25 * gaps.min()]))
    steps = gaps / step
    is_single = np.abs(steps - 1) <= _ROUNDING_IN_STEPS
    are_whole = is_single.mean() >= 0.1 and np.all(np.abs(steps - np.rint(steps)) <= _DRIFT_IN_STEPS)
    if not (np.all(is_single | (steps > 1.5)) and (is_single.mean() >= 0.25 or are_whole)):
        step = float(np.median(gaps))
        rounded = float(f"{step:.0e}")
        step = rounded if abs(rounded / step - 1) < 0.1 and not is_in_days else step
    units = [days * max(1, round(step / days)) for days in DAYS_IN.values()] if is_in_days else []
    return next((unit for unit in units if abs(unit / step - 1) <= 0.1), step)


def _rows_by_step(table: Table, time_column: str, place: NDArray[np.intp], steps: int) -> NDArray[np.intp]:
    order = np.argsort(place, kind="stable")
    repeat = np.arange(len(place)) - np.searchsorted(place[order], place[order])
    if repeat.max() >= _MOST_REPEATS:
        message = f"a time can have at most {_MOST_REPEATS} rows. Use --site or --by if they are of different series."
        raise table.error(int(order[repeat.argmax()]), time_column, message)
    rows = np.full((steps, repeat.max() + 1), -1)
    rows[place[order], repeat] = order
    return rows
