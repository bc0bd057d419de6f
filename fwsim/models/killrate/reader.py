"""Turns a user's table into records: which column plays which part, and whether its cells can be right."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fwsim.models.base import LookAlike
from fwsim.models.killrate.candidates import MAX_PREY, Layout
from fwsim.models.killrate.records import Labels, Records
from fwsim.models.killrate.settings import LARGEST, MAX_COUNT, MAX_ROWS, SMALLEST, KillRateOptions
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.tables import Table


@dataclass(frozen=True)
class Columns:
    prey: list[str]
    other_prey: str | None
    predator: str | None
    rate: list[str]
    kills: list[str]
    effort: str | None
    duration: str | float | None

    @property
    def names(self) -> list[str]:
        single = (self.other_prey, self.predator, self.effort, self.duration)
        return [*self.prey, *self.rate, *self.kills, *(name for name in single if isinstance(name, str))]

    def layout(self, likelihood: str) -> Layout:
        return Layout(likelihood, len(self.prey), self.other_prey is not None, self.predator is not None)


def find_columns(table: Table, options: KillRateOptions) -> Columns:
    """A column named after its option is taken unasked, but a density only if --prey is left out too."""

    def standard(name: str) -> str | None:
        return name if table.has(name) and not np.isnan(table.numbers(name)).all() else None

    listing = f"from: {', '.join(table.columns)}"
    if not (options.prey or table.has("prey")):
        raise table.error(None, None, f"there is no column 'prey'. Name the prey's densities with --prey, {listing}.")
    rate, kills = options.rate or [], options.kills or []
    has_time = options.effort is not None or options.duration is not None
    if not rate and not kills:
        wants_counts = options.likelihood != "least_squares" or has_time
        if table.has("kills") and (wants_counts or not table.has("rate")):
            kills = ["kills"]
        elif table.has("rate"):
            rate = ["rate"]
        else:
            raise table.error(None, None, f"name what was killed with --rate, or --kills and --effort, {listing}.")
    effort = options.effort or (standard("effort") if kills and not has_time else None)
    needs_time = kills and not has_time and effort is None
    columns = Columns(
        prey=options.prey or ["prey"],
        other_prey=options.other_prey or (None if options.prey else standard("other_prey")),
        predator=options.predator or (None if options.prey else standard("predator")),
        rate=rate,
        kills=kills,
        effort=effort,
        duration=standard("duration") if needs_time else _duration(table, options.duration),
    )
    _check_together(columns, options.likelihood)
    headings = [table.heading(name) for name in columns.names]
    if twice := [heading for heading in headings if headings.count(heading) > 1]:
        raise table.error(None, twice[0], "it is named twice. Each column can play one part.")
    table.use("prey offered" if options.likelihood == "binomial" else "prey density", *columns.prey)
    table.use("kill rate", *columns.rate)
    table.use("numbers killed", *columns.kills)
    table.use("the other prey's density", columns.other_prey)
    table.use("predator density", columns.predator)
    table.use("predator-time", columns.effort)
    table.use("duration", columns.duration if isinstance(columns.duration, str) else None)
    return columns


def look_alikes(options: KillRateOptions) -> Iterator[LookAlike]:
    yield LookAlike("duration", "duration|trial (length|time|duration)|exposure", "is how long the predators fed")
    if options.duration is None and options.effort is None:
        if options.likelihood == "binomial":  # otherwise the fit has rates, or a time
            yield LookAlike("duration", "time|t$|hours?|hrs?|days|minutes|mins?", "is how long each trial lasted")
        if options.kills:
            yield LookAlike("effort", "effort|predator (days|hours)", "is the predator-time behind the kills")
    if options.predator is None:
        yield LookAlike(
            "predator", "(n|no|num|number)? ?(of )?pred(ator)?s?( density| n| number)?$", "counts predators"
        )
    if options.other_prey is None and options.likelihood != "binomial":
        yield LookAlike("other_prey", "(other|alt|alternative) prey", "is the density of another prey")


def _duration(table: Table, given: str | float | None) -> str | float | None:
    if given is None or (isinstance(given, str) and table.has(given)):
        return given
    try:
        number = float(given)
    except ValueError:
        return given  # reported as an unknown column
    if not SMALLEST <= number <= LARGEST:
        raise SettingError("duration", f"give a column, or a number from {SMALLEST:g} to {LARGEST:g}, not {given}.")
    return number


def _check_together(columns: Columns, likelihood: str) -> None:
    prey, killed = len(columns.prey), len(columns.rate or columns.kills)
    has_time = columns.effort is not None or columns.duration is not None
    if columns.rate and columns.kills:
        raise SettingError("rate", "give --rate or --kills, not both.")
    if columns.effort and columns.duration:
        raise SettingError("duration", "give --effort or --duration, not both.")
    if columns.rate and likelihood != "least_squares":
        raise SettingError("likelihood", f"{likelihood} needs counts. Give --kills and --effort in place of --rate.")
    if columns.rate and has_time:
        message = "a rate is already per unit of time. Leave this out, or give --kills in place of --rate."
        raise SettingError("effort" if columns.effort else "duration", message)
    if columns.kills and not has_time and likelihood != "binomial":
        raise SettingError("kills", "counts need the time behind them. Add --effort or --duration.")
    if prey > MAX_PREY:
        raise SettingError("prey", f"there are {prey} prey, and the limit is {MAX_PREY}.")
    if killed != prey:
        message = f"give it once for each --prey: {prey}, not {killed}. Name a prey without kills with --other-prey."
        raise SettingError("rate" if columns.rate else "kills", message)
    if prey > 1 and likelihood == "binomial":
        raise SettingError("prey", "feeding trials take one prey. Give it once.")
    if columns.other_prey and prey > 1:
        message = "a joint response has no use for it. Leave it out, or give it as a --prey, with its kills."
        raise SettingError("other_prey", message)


def read_records(table: Table, options: KillRateOptions) -> Records:
    columns = find_columns(table, options)
    if len(table) > MAX_ROWS:
        raise table.error(None, None, f"a data set can have at most {MAX_ROWS:,} rows. Split the table with --by.")
    _check_cells(table, columns, options.likelihood)
    is_missing = np.isnan([table.numbers(name) for name in columns.names])
    complete = table.take(is_missing.sum(axis=0) == 0)

    layout = columns.layout(options.likelihood)
    simplest = min(layout.choose(options.candidates), key=layout.fewest_rows)
    if len(complete) < (needed := layout.fewest_rows(simplest)):
        gappiest = columns.names[int(is_missing.sum(axis=1).argmax())] if is_missing.any() else None
        remedy = "Fill in the empty cells, or add rows." if gappiest else "Add rows, or pool groups."
        message = f"{len(complete)} of {len(table)} rows are complete, and even {simplest.name} needs {needed}."
        raise table.unfit("too_few_rows", gappiest, f"{message} {remedy}")

    other_prey, predator = (name and table.heading(name) for name in (columns.other_prey, columns.predator))
    prey, has_time = [table.heading(name) for name in columns.prey], bool(columns.effort or columns.duration)
    return Records(
        prey=np.array([[complete.numbers(name) for name in columns.prey]]),
        kills=np.array([[complete.numbers(name) for name in columns.rate or columns.kills]]),
        effort=None if columns.rate else _effort(complete, columns)[None],
        other_prey=complete.numbers(columns.other_prey)[None] if columns.other_prey else None,
        predator=complete.numbers(columns.predator)[None] if columns.predator else None,
        labels=Labels(prey, other_prey, predator, len(table) - len(complete), has_time),
    )


def _effort(table: Table, columns: Columns) -> Array:
    if columns.effort:
        return table.numbers(columns.effort)
    duration = table.numbers(columns.duration) if isinstance(columns.duration, str) else columns.duration or 1.0
    return duration * (table.numbers(columns.predator) if columns.predator else np.ones(len(table)))


def _check_cells(table: Table, columns: Columns, likelihood: str) -> None:
    """Each test is written so that an empty cell passes."""
    for name in columns.names:
        values = table.numbers(name)
        table.require(name, ~(values < 0), "this cannot be negative. Leave the cell empty if it is missing")
        table.require(name, ~(values > LARGEST), f"this cannot be above {LARGEST:g}. Use another unit")
        if name not in columns.rate:
            is_minute = (values > 0) & (values < SMALLEST)
            table.require(name, ~is_minute, f"this cannot be below {SMALLEST:g}. Use another unit")
    for time in (columns.effort, columns.duration):
        if isinstance(time, str):
            table.require(time, table.numbers(time) != 0, "with no time there is no kill rate. Remove the row")
    if columns.predator:
        message = "with no predators there is no kill rate. Remove the row, or leave the cell empty"
        table.require(columns.predator, table.numbers(columns.predator) != 0, message)
    if likelihood == "least_squares":
        return
    for prey, kills in zip(columns.prey, columns.kills, strict=True):
        present, killed = table.numbers(prey), table.numbers(kills)
        message = f"the {likelihood} likelihood needs whole counts, up to {MAX_COUNT:g}. " + (
            "Round them. least_squares takes fractions, but ignores depletion, which biases a and h if prey were "
            "not replaced"
            if likelihood == "binomial"
            else "Or use least_squares"
        )
        table.require(kills, ~((killed % 1 > 0) | (killed > MAX_COUNT)), message)
        if likelihood == "binomial":
            message = "a trial needs a whole number of prey offered, at least 1. Give the count, not a density"
            table.require(prey, ~((present % 1 > 0) | (present == 0)), message)
            message = (
                f"more prey are eaten than the column {table.heading(prey)!r} offers. Correct the row, or use "
                "--likelihood poisson if prey were replaced"
            )
            table.require(kills, ~(killed > present), message)
        else:
            message = "prey were killed, so their density cannot be 0. Enter the detection limit, or leave it empty"
            table.require(prey, ~((present == 0) & (killed > 0)), message)
