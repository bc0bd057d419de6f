"""A user's prey biomass through time. It is held inline, so that a study needs no other file to resume."""

import os
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from fwsim.errors import InputError, suggest
from fwsim.models.settings import CONFIG_FOLDER, SettingError, Settings, fold
from fwsim.tables import Table, read_table

MAX_VALUES = 200_000
MAX_BIOMASS = 1e30


class Curve(Settings):
    day: list[float] = Field(min_length=1)
    biomass: list[Annotated[float, Field(ge=0, le=MAX_BIOMASS)]]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.day) != len(self.biomass) or (np.diff(self.day) <= 0).any():
            raise ValueError("give days in rising order, and one biomass for each")
        return self


class PreyTable(Settings):
    file: str = "the table"
    curves: dict[str, Curve]
    faults: dict[str, str] = {}
    """Why each other column is no curve. That matters only if it turns out to be a prey's."""

    def spanning(self, prey: list[str], first_day: float, last_day: float) -> "PreyTable":
        """The curves of just these prey, each of which must cover these days."""
        names = {fold(name): name for name in [*self.curves, *self.faults]}
        curves = {}
        for name in prey:
            found = names.get(fold(name))
            if found is None:
                advice = suggest(name, names.values()) if names else "Add a column for it."
                raise SettingError("prey_table", f"{self.file} has no biomass of {name!r}. {advice}")
            if found in self.faults:
                raise SettingError("prey_table", self.faults[found])
            curves[name] = self.curves[found]
            days = curves[name].day
            if days[0] > first_day or days[-1] < last_day:
                raise SettingError(
                    "prey_table",
                    f"{self.file} has {found!r} from day {days[0]:g} to {days[-1]:g}, and the run goes from day "
                    f"{first_day:g} to {last_day:g}. Add rows, or change start_day and days.",
                )
        return PreyTable(file=self.file, curves=curves)


def _load(source: Any) -> Any:
    """From a column for each prey, or from the columns prey and biomass."""
    if not isinstance(source, str | os.PathLike):
        return source
    table = read_table(CONFIG_FOLDER.get() / source, expect=["day"])
    day = table.heading("day")
    table.require(day, ~np.isnan(table.numbers(day)), "every row needs a day. Fill it in or remove the row")
    if table.has("prey") and table.has("biomass"):
        parts = {name: (rows, "biomass") for name, rows in table.groups("prey").items()}
    else:
        parts = {name: (table, name) for name in table.columns if name != day}
    if (size := sum(len(rows) for rows, _ in parts.values())) > MAX_VALUES:
        raise table.error(None, None, f"{size:,} values are over the limit of {MAX_VALUES:,}. Use coarser steps.")
    curves, faults = {}, {}
    for name, (rows, column) in parts.items():
        if twins := [other for other in parts if other != name and fold(other) == fold(name)]:
            faults[name] = f"{table.name} has both {name!r} and {twins[0]!r}. Keep one spelling."
            continue
        try:
            curves[name] = _curve(rows, column)
        except InputError as error:
            faults[name] = str(error)
    return PreyTable(file=table.name, curves=curves, faults=faults)


def _curve(rows: Table, column: str) -> Curve:
    rows = rows.take(np.argsort(rows.numbers("day"), kind="stable"))
    days, biomass = rows.numbers("day"), rows.numbers(column)
    rows.require("day", np.diff(days, prepend=-np.inf) > 0, "an earlier row has this day. Keep one of the two")
    is_known = ~np.isnan(biomass)
    rows.require(column, ~is_known | ((biomass >= 0) & (biomass <= MAX_BIOMASS)), f"it must be 0 to {MAX_BIOMASS:g}")
    if not is_known.any():
        raise rows.error(0, column, "there are no values. Fill them in.")
    return Curve(day=days[is_known].tolist(), biomass=biomass[is_known].tolist())


LOADED = BeforeValidator(_load)
