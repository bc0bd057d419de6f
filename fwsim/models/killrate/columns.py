"""Which column of a user's table plays which part."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fwsim.models.base import LookAlike
from fwsim.models.killrate.candidates import DEPLETING, MAX_PREY, ON_LOGS, ON_RATES, Layout
from fwsim.models.killrate.settings import LARGEST, SMALLEST, KillRateOptions
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.tables import Table
from fwsim.tables.cells import heading_words

_ALIVE = re.compile(r"\b(n?surviv|n?alive|living|remain|left\b|uneaten|not (eaten|killed))")
_TIME_UNIT = re.compile(r"\b(second|minute|hour|day|week|month|year)s?\b")


@dataclass(frozen=True)
class Columns:
    """The headings of the columns that a fit uses. `duration` and `n` may be one number for every row."""

    prey: list[str]
    other_prey: str | None
    predator: str | None
    rate: list[str]
    kills: list[str]
    effort: str | None
    duration: str | float | None
    se: list[str]
    n: str | float | None
    counts_survivors: bool = False  # `kills` then names their columns

    def killed(self, table: Table) -> list[Array]:
        """For each prey: numbers, or rates."""
        given = [table.numbers(name) for name in self.rate or self.kills]
        if not self.counts_survivors:
            return given
        return [table.numbers(prey) - left for prey, left in zip(self.prey, given, strict=True)]

    @property
    def misreading(self) -> str:
        """A warning, if a column of kills is named like one of survivors."""
        named = [name for name in self.kills if _ALIVE.search(heading_words(name))]
        if self.counts_survivors or not named:
            return ""
        return (
            f"The column {named[0]!r} is taken as prey killed. If it counts those left alive, name it with --survivors."
        )

    def kill_names(self, table: Table) -> list[str]:
        if self.counts_survivors:
            return [f"{table.heading(name)} killed" for name in self.prey]
        return [table.heading(name) for name in self.rate or self.kills]

    @property
    def time_unit(self) -> str | None:
        """From a heading such as hours, or predator_days."""
        time = self.effort or self.duration
        if self.kills and time is None:
            return "trial"
        if isinstance(time, str) and (found := _TIME_UNIT.search(heading_words(time))):
            return found[1]
        return None

    @property
    def names(self) -> list[str]:
        """The headings of the columns that a row cannot do without."""
        single = (self.other_prey, self.predator, self.effort, self.duration, self.n)
        return [*self.prey, *self.rate, *self.kills, *(name for name in single if isinstance(name, str))]

    def layout(self, likelihood: str) -> Layout:
        return Layout(likelihood, len(self.prey), self.other_prey is not None, self.predator is not None)


def find_columns(table: Table, options: KillRateOptions) -> Columns:
    """A column named after its option is taken unasked, but a density only if --prey is left out too."""

    def standard(name: str) -> str | None:
        if table.has(name) and not np.isnan(table.numbers(name)).all():
            return name
        return None

    def one_or_numbered(stem: str) -> list[str]:
        numbered = [name for i in range(1, len(table.columns) + 1) if table.has(name := f"{stem}{i}")]
        if table.has(stem):
            return [stem]
        return numbered if len(numbered) > 1 else []

    listing = f"from: {', '.join(table.columns)}"
    if not (prey := options.prey or one_or_numbered("prey")):
        raise table.error(None, None, f"there is no column 'prey'. Name the prey's densities with --prey, {listing}.")
    if options.survivors and (options.kills or options.rate):
        raise SettingError("survivors", "it takes the place of --kills or --rate. Give one of the three.")
    if options.survivors and len(options.survivors) != len(prey):
        raise SettingError("survivors", f"give it once for each --prey: {len(prey)}, not {len(options.survivors)}.")
    rate, kills = options.rate or [], options.kills or options.survivors or []
    has_time = options.effort is not None or options.duration is not None
    if not rate and not kills:
        rate, kills = one_or_numbered("rate"), one_or_numbered("kills")
        if not rate and not kills:
            raise table.error(
                None, None, f"name what was killed with --rate, or --kills and --effort, or --survivors, {listing}."
            )
        wants_counts = options.likelihood not in ON_RATES or has_time
        if kills and (wants_counts or not rate):
            rate = []
        else:
            kills = []
    effort, duration = options.effort, _column_or_number(table, "duration", options.duration, SMALLEST)
    if kills and not has_time:
        effort = standard("effort")
        if effort is None:
            duration = standard("duration")
    other_prey, predator = options.other_prey, options.predator
    if not options.prey:
        other_prey = other_prey or standard("other_prey")
        predator = predator or standard("predator")
    columns = Columns(
        prey=prey,
        other_prey=other_prey or None,
        predator=predator or None,
        rate=rate,
        kills=kills,
        effort=effort or None,
        duration=duration,
        se=options.se or [],
        n=_column_or_number(table, "n", options.n, 1),
        counts_survivors=bool(options.survivors),
    )
    _check_together(columns, options.likelihood)
    headings = [table.heading(name) for name in (*columns.names, *columns.se)]
    if twice := [heading for heading in headings if headings.count(heading) > 1]:
        raise table.error(None, twice[0], "it is named twice. Each column can play one part.")
    _declare(table, columns, options.likelihood)
    return columns


def _declare(table: Table, columns: Columns, likelihood: str) -> None:
    """Tell the table what each column is used as, so that the output can say."""
    table.use("prey offered" if likelihood in DEPLETING else "prey density", *columns.prey)
    table.use("kill rate", *columns.rate)
    if columns.counts_survivors:
        counted = "numbers left alive"
    else:
        counted = "numbers killed"
    if columns.n:
        counted = f"mean {counted}"
    table.use(counted, *columns.kills)
    table.use("standard errors", *columns.se)
    if isinstance(columns.n, str):
        table.use("arenas behind each mean", columns.n)
    table.use("the other prey's density", columns.other_prey)
    table.use("predator density", columns.predator)
    table.use("predator-time", columns.effort)
    if isinstance(columns.duration, str):
        table.use("duration", columns.duration)


def look_alikes(options: KillRateOptions) -> Iterator[LookAlike]:
    yield LookAlike("duration", "duration|trial (length|time|duration)|exposure", "is how long the predators fed")
    if options.duration is None and options.effort is None:
        if options.likelihood in DEPLETING:  # otherwise the fit has rates, or a time
            yield LookAlike("duration", "time|t$|hours?|hrs?|days|minutes|mins?", "is how long each trial lasted")
        if options.kills or options.survivors:
            yield LookAlike("effort", "effort|predator (days|hours)", "is the predator-time behind the kills")
    if options.predator is None:
        remedy = "name it with --predator. If it names their kinds, compare them with --vary"
        heading = "(n|no|num|number)? ?(of )?pred(ator)?s?( density| n| number)?$|p 0$"
        yield LookAlike("predator", heading, "counts predators", remedy)
    if options.other_prey is None and options.likelihood not in DEPLETING:
        yield LookAlike("other_prey", "(other|alt|alternative) prey", "is the density of another prey")
    if options.se is None:
        yield LookAlike("se", "(.* )?(se|sem|std err|standard error)", "is the standard error of mean kills")
    if options.n is None:
        yield LookAlike("n", "(n|reps|replicates|n reps|sample size)$", "counts the arenas behind a mean")
    if options.random is None:
        heading = "block|batch|individual|(pred|predator|animal) (id|individual)"
        yield LookAlike("random", heading, "marks blocks, or predators that were used again", must_vary=True)
    remedy = "compare its values with --vary, or fit each on its own with --by"
    heading = "temp|temperature|treatment|(.* )?(mass|weight|size|width|length)$"
    yield LookAlike("vary", heading, "may affect feeding", remedy, must_vary=True)


def _column_or_number(table: Table, key: str, given: str | float | None, least: float) -> str | float | None:
    if given is None or (isinstance(given, str) and table.has(given)):
        return given
    try:
        number = float(given)
    except ValueError:
        return given  # reported as an unknown column
    if not least <= number <= LARGEST:
        raise SettingError(key, f"give a column, or a number from {least:g} to {LARGEST:g}, not {given}.")
    return number


def _check_together(columns: Columns, likelihood: str) -> None:
    prey, killed = len(columns.prey), len(columns.rate or columns.kills)
    has_time = columns.effort is not None or columns.duration is not None
    if columns.rate and columns.kills:
        raise SettingError("rate", "give --rate or --kills, not both.")
    if columns.effort and columns.duration:
        raise SettingError("duration", "give --effort or --duration, not both.")
    if columns.rate and likelihood not in ON_RATES:
        raise SettingError("likelihood", f"{likelihood} needs counts. Give --kills and --effort in place of --rate.")
    if columns.rate and has_time:
        message = "a rate is already per unit of time. Leave this out, or give --kills in place of --rate."
        raise SettingError("effort" if columns.effort else "duration", message)
    if columns.kills and not has_time and likelihood not in DEPLETING:
        raise SettingError(
            "kills",
            "counts need the time behind them. Add --effort or --duration. If these are feeding trials in which "
            "eaten prey were not replaced, add --likelihood binomial, which allows for that.",
        )
    if prey > MAX_PREY:
        raise SettingError("prey", f"there are {prey} prey, and the limit is {MAX_PREY}.")
    if killed != prey:
        message = f"give it once for each --prey: {prey}, not {killed}. Name a prey without kills with --other-prey."
        raise SettingError("rate" if columns.rate else "kills", message)
    if columns.se and len(columns.se) != prey:
        raise SettingError("se", f"give it once for each --prey: {prey}, not {len(columns.se)}.")
    if columns.se and columns.n is None:
        raise SettingError("se", "a standard error needs the number of arenas behind its mean. Add --n.")
    if columns.n and likelihood in ON_LOGS:
        raise SettingError("n", f"{likelihood} takes the rate of each arena, and not means. Use least_squares.")
    if columns.other_prey and prey > 1:
        message = "a joint response has no use for it. Leave it out, or give it as a --prey, with its kills."
        raise SettingError("other_prey", message)
