"""Settles which column of a user's table plays which part."""

from dataclasses import dataclass

import numpy as np

from fwsim.models.killrate.candidates import Layout
from fwsim.models.killrate.responses import MAX_PREY
from fwsim.models.killrate.settings import LARGEST, SMALLEST, KillRateOptions
from fwsim.models.settings import SettingError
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
    columns = Columns(
        prey=options.prey or ["prey"],
        other_prey=options.other_prey or (None if options.prey else standard("other_prey")),
        predator=options.predator or (None if options.prey else standard("predator")),
        rate=rate,
        kills=kills,
        effort=options.effort or (standard("effort") if kills and not has_time else None),
        duration=_duration(table, options.duration),
    )
    _check_together(columns, options.likelihood)
    headings = [table.heading(name) for name in columns.names]
    if twice := [heading for heading in headings if headings.count(heading) > 1]:
        raise table.error(None, twice[0], "it is named twice. Each column can play one part.")
    return columns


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
    prey, killed = len(columns.prey), columns.rate or columns.kills
    has_time = columns.effort is not None or columns.duration is not None
    faults = [
        (columns.rate and columns.kills, "rate", "give --rate or --kills, not both."),
        (columns.effort and columns.duration, "duration", "give --effort or --duration, not both."),
        (
            columns.rate and likelihood != "least_squares",
            "likelihood",
            f"{likelihood} needs counts. Give --kills and --effort in place of --rate.",
        ),
        (
            columns.rate and has_time,
            "effort" if columns.effort else "duration",
            "a rate is already per unit of time. Leave this out, or give --kills in place of --rate.",
        ),
        (
            columns.kills and not has_time and likelihood != "binomial",
            "kills",
            "counts need the time behind them. Add --effort or --duration.",
        ),
        (prey > MAX_PREY, "prey", f"there are {prey} prey, and the limit is {MAX_PREY}."),
        (
            len(killed) != prey,
            "rate" if columns.rate else "kills",
            f"give it once for each --prey: {prey}, not {len(killed)}. Name a prey without kills with --other-prey.",
        ),
        (prey > 1 and likelihood == "binomial", "prey", "feeding trials take one prey. Give it once."),
        (
            columns.other_prey and prey > 1,
            "other_prey",
            "a joint response has no use for it. Leave it out, or give it as a --prey, with its kills.",
        ),
    ]
    for is_wrong, key, message in faults:
        if is_wrong:
            raise SettingError(key, message)
