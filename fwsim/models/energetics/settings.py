"""The energetics model's config keys and options. Defaults are for male California sea lions (Table S1)."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from fwsim.errors import InputError, suggest
from fwsim.models.help import Help
from fwsim.models.settings import CONFIG_FOLDER, ONE_OR_MORE, SettingError, Settings, Whole, fold
from fwsim.tables import Table, read_table

HOURS_A_DAY, DAYS_A_YEAR = 24, 365
MAX_PREY = 20
MAX_RECORDS = 100_000
MAX_ANIMAL_HOURS = 10**10
MAX_VALUES = 200_000  # in a prey table
MAX_BIOMASS = 1e30
SHARE_TOLERANCE = 1e-3
GROWTH_CURVE = ("max_length", "growth_rate", "age_offset", "mass_coefficient", "mass_exponent")

_Share = Annotated[float, Field(ge=0, le=1)]
_Efficiency = Annotated[float, Field(ge=1e-3, le=1)]
_Positive = Annotated[float, Field(ge=1e-12, le=1e6)]
_Amount = Annotated[float, Field(ge=0, le=1e6)]
_Cv = Annotated[float, Field(ge=0, le=2)]
_LogSd = Annotated[float, Field(ge=0, le=3)]

# The paper's biomasses came from its ocean model. These give its diet with its feeding efficiencies.
_PREY_DEFAULTS: Mapping[str, Mapping[str, float]] = {
    "energy_density": {"anchovy": 6.6, "sardine": 7.3, "squid": 4.4, "mackerel": 6.4},
    "energy_loss": {"anchovy": 0.084, "sardine": 0.118, "squid": 0.217, "mackerel": 0.086},
    "feeding_efficiency": {"anchovy": 5e4, "sardine": 2e3},
    "prey_biomass": {"anchovy": 38_000, "sardine": 800},
    "prey_peak_day": {"anchovy": 120, "sardine": 240},
}
_ANY_PREY_DEFAULTS = {"vulnerability": 1.0, "prey_amplitude": 0.3, "prey_peak_day": 182.0}


class Curve(Settings):
    day: list[float] = Field(min_length=1)
    biomass: list[Annotated[float, Field(ge=0, le=MAX_BIOMASS)]]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.day) != len(self.biomass) or (np.diff(self.day) <= 0).any():
            raise ValueError("give days in rising order, and one biomass for each")
        return self


# Held inline, so that a study needs no other file to resume.
class PreyTable(Settings):
    file: str = "the table"
    curves: dict[str, Curve]
    faults: dict[str, str] = {}
    """Why each other column could not be read as a curve. That is reported only if the column is a prey's."""

    def spanning(self, prey: list[str], first_day: float, last_day: float) -> "PreyTable":
        """Keep the curves of just these prey, and refuse any that does not cover these days."""
        names = {fold(name): name for name in [*self.curves, *self.faults]}
        curves = {}
        for name in prey:
            found = names.get(fold(name))
            if found is None:
                advice = "Add a column for it."
                if names:
                    advice = suggest(name, names.values())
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


def _read_prey_table(source: Any) -> Any:
    """Read a file with a column for each prey, or with the columns prey and biomass. Pass anything else through."""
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


class EnergeticsSettings(Settings):
    """One scenario. After validation, each setting by prey has a value for every prey that needs one."""

    animals: Annotated[Whole, Field(ge=1, le=100_000)] = 20
    days: Annotated[Whole, Field(ge=1, le=100 * DAYS_A_YEAR)] = DAYS_A_YEAR
    start_day: Annotated[float, Field(ge=-1e7, le=1e7)] = 0.0
    record_hours: Annotated[Whole, Field(ge=1, le=10**9)] = 7 * HOURS_A_DAY

    start_mass: Annotated[float, Field(ge=1e-3, le=1e6)] = 160.0
    start_mass_sd: Annotated[float, Field(ge=0, le=1)] = 0.0
    start_fat: _Share | None = None
    start_age: Annotated[float, Field(ge=0, le=200)] | None = None

    trip_min_hours: Annotated[float, Field(ge=1, le=1e6)] = 24.0
    trip_max_hours: Annotated[float, Field(ge=1, le=1e6)] = 72.0
    haul_out_min_hours: _Amount = 12.0
    haul_out_max_hours: _Amount = 36.0
    swim_speed: Annotated[float, Field(ge=0, le=20)] = 2.0
    swimming_share: _Share = 0.5

    prey: Annotated[list[str], ONE_OR_MORE] = ["anchovy", "sardine"]
    fallback: dict[str, _Share] = {"squid": 0.77, "mackerel": 0.23}
    fixed_diet: dict[str, _Share] = {}
    energy_density: dict[str, Annotated[float, Field(gt=0, le=50)]] = {}
    energy_loss: dict[str, _Share] = {}
    vulnerability: dict[str, _Positive] = {}
    feeding_efficiency: dict[str, Annotated[float, Field(ge=1e-60, le=1e60)]] = {}
    prey_biomass: dict[str, Annotated[float, Field(ge=0, le=MAX_BIOMASS)]] = {}
    prey_amplitude: dict[str, _Share] = {}
    prey_peak_day: dict[str, Annotated[float, Field(ge=0, le=DAYS_A_YEAR)]] = {}
    prey_table: Annotated[PreyTable | None, BeforeValidator(_read_prey_table)] = None
    year_sd: _LogSd = 0.3
    patch_sd: _LogSd = 0.5

    max_consumption: Annotated[float, Field(gt=0, le=5)] = 0.115
    heat_increment: _Share = 0.125
    resting_rate: _Amount = 3.4
    resting_exponent: Annotated[float, Field(ge=0, le=2)] = 0.75
    haul_out_factor: _Amount = 1.2
    swimming_rate: _Positive = 2.1
    speed_cost: Annotated[float, Field(ge=1e-6, le=10)] = 0.48

    grows: bool = True
    max_length: _Positive = 278.6571
    growth_rate: _Positive = 0.0882
    age_offset: Annotated[float, Field(ge=-200, le=200)] = 4.6688
    mass_coefficient: _Positive = 1.592e-5
    mass_exponent: Annotated[float, Field(ge=0, le=5)] = 2.268
    fat_energy: _Positive = 51.75
    protein_energy: _Positive = 32.13
    fat_target: _Efficiency = 0.15
    protein_target: _Efficiency = 0.267
    fat_efficiency: _Efficiency = 0.76
    protein_efficiency: _Efficiency = 0.56
    fat_fuel_share: _Share = 0.8335
    starvation_fat: _Share = 0.05
    max_fat: _Share = 0.35  # not in the paper, whose budget lets a lasting surplus compound for ever

    @property
    def every_prey(self) -> list[str]:
        return [*self.prey, *self.fallback]

    @property
    def hours(self) -> int:
        return self.days * HOURS_A_DAY

    @property
    def records(self) -> int:
        """The number of records in a run, counting those at its start and its end."""
        return math.ceil(self.hours / self.record_hours) + 1

    @property
    def share_at_sea(self) -> float:
        trips = self.trip_min_hours + self.trip_max_hours
        return trips / (trips + self.haul_out_min_hours + self.haul_out_max_hours)

    @property
    def first_fat(self) -> float:
        return self.fat_target if self.start_fat is None else self.start_fat

    @property
    def first_length(self) -> float:
        """The starting length. It follows from start_age if that is given, and otherwise from start_mass.

        The mass at a length L is the integral of dW = a L^b dL.
        """
        if not self.grows:
            return self.max_length  # where the curve asks for no more tissue
        if self.start_age is not None:
            return -self.max_length * math.expm1(-self.growth_rate * max(self.start_age + self.age_offset, 0))
        power = self.mass_exponent + 1
        return float((self.start_mass * power / self.mass_coefficient) ** (1 / power))

    @property
    def curve_mass(self) -> float:
        """What the growth curve's animal weighs at the first length."""
        power = self.mass_exponent + 1
        return float(self.mass_coefficient * self.first_length**power / power)

    @property
    def first_age(self) -> float:
        if self.start_age is not None or not self.grows:
            return self.start_age or 0.0
        return -math.log1p(-self.first_length / self.max_length) / self.growth_rate - self.age_offset

    @model_validator(mode="after")
    def _check_prey_names(self) -> Self:
        names = self.every_prey
        if not 1 <= len(names) <= MAX_PREY:
            raise SettingError("prey", f"with the fall-back there are {len(names)} prey. Give 1 to {MAX_PREY}.")
        for position, name in enumerate(names):
            if not (fold(name) and name.isprintable() and len(name) <= 40):
                raise SettingError("prey", "a name here or under fallback must be 1 to 40 printable characters.")
            if fold(name) in map(fold, names[:position]):
                raise SettingError("prey", f"{name!r} is listed twice, here or under fallback. Keep one.")
        if self.fallback:
            _require_whole("fallback", self.fallback)
        if self.fixed_diet:
            self._refuse_unknown("fixed_diet", names)
            is_complete = set(self.fixed_diet) == set(names)
            if set(self.fixed_diet) != set(self.prey) and not is_complete:
                raise SettingError("fixed_diet", f"give a share for each of {', '.join(self.prey)}, or for every prey.")
            if is_complete:
                _require_whole("fixed_diet", self.fixed_diet)
            elif sum(self.fixed_diet.values()) > 1 + SHARE_TOLERANCE:
                raise SettingError("fixed_diet", "the shares sum to over 1. What is left of 1 goes to the fall-back.")
        return self

    @model_validator(mode="after")
    def _fill_in_prey(self) -> Self:
        is_hunted = not self.fixed_diet
        for key in ("energy_density", "energy_loss"):
            self._fill_in(key, self.every_prey, is_needed=True)
        for key in ("vulnerability", "feeding_efficiency"):
            self._fill_in(key, self.prey, is_hunted)
        for key in ("prey_biomass", "prey_amplitude", "prey_peak_day"):
            self._fill_in(key, self.prey, is_hunted and self.prey_table is None)
        if self.prey_table:
            self.prey_table = self.prey_table.spanning(self.prey, self.start_day, self.start_day + self.days)
        if lossy := [name for name, loss in self.energy_loss.items() if loss + self.heat_increment > 1]:
            raise SettingError(f"energy_loss.{lossy[0]}", "with heat_increment, it must not exceed 1.")
        return self

    @model_validator(mode="after")
    def _check_animal(self) -> Self:
        for stay in ("trip", "haul_out"):
            if getattr(self, f"{stay}_min_hours") > (most := getattr(self, f"{stay}_max_hours")):
                raise SettingError(f"{stay}_min_hours", f"it is above {stay}_max_hours, {most:g}. Raise that too.")
        for key, fat in (("fat_target", self.fat_target), ("start_fat", self.first_fat)):
            if not self.starvation_fat <= fat <= 1 - self.protein_target:
                raise SettingError(
                    key,
                    f"it is a share of mass, from starvation_fat ({self.starvation_fat:g}) to 1 - protein_target "
                    f"({1 - self.protein_target:g}).",
                )
        if self.max_fat <= self.fat_target:
            raise SettingError("max_fat", f"it is {self.max_fat:g}, and must be above fat_target. 1 sets no limit.")
        if self.grows and self.start_age is None and not (self.first_length < self.max_length and self.first_age >= 0):
            raise SettingError(
                "start_mass",
                "the growth curve has this mass at no age. Give start_age too, or another curve, or "
                "`grows: false` for an adult.",
            )
        if self.first_length <= 0:
            raise SettingError("start_age", "the growth curve has no length yet. It must be above -age_offset.")
        return self

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.records > MAX_RECORDS + 1:
            fewest = math.ceil(self.hours / MAX_RECORDS)
            raise SettingError("record_hours", f"a run can keep {MAX_RECORDS:,} records. Use {fewest} or more.")
        if self.animals * self.hours > MAX_ANIMAL_HOURS:
            most = MAX_ANIMAL_HOURS // self.hours
            raise SettingError("animals", f"a replicate can have {MAX_ANIMAL_HOURS:.0e} animal-hours. Use {most:,}.")
        return self

    def _refuse_unknown(self, key: str, names: list[str]) -> None:
        for name in getattr(self, key):
            if name not in names:
                lists = "prey"
                if names == self.every_prey:
                    lists = "prey or fallback"
                raise SettingError(f"{key}.{name}", f"{name!r} is not listed under {lists}. {suggest(name, names)}")

    def _fill_in(self, key: str, names: list[str], is_needed: bool) -> None:
        """Give the setting `key` a value for each of these prey, from the defaults where the user gave none."""
        self._refuse_unknown(key, names)
        if not is_needed:
            return
        defaults = _PREY_DEFAULTS.get(key, {})
        values = {name: defaults.get(fold(name), _ANY_PREY_DEFAULTS.get(key)) for name in names} | getattr(self, key)
        if lacking := [name for name, value in values.items() if value is None]:
            raise SettingError(key, f"there is no default for {lacking[0]!r}. Add `{key}: {{{lacking[0]}: VALUE}}`.")
        setattr(self, key, {name: float(value) for name, value in values.items()})


def _require_whole(key: str, shares: Mapping[str, float]) -> None:
    if abs(sum(shares.values()) - 1) > SHARE_TOLERANCE:
        raise SettingError(key, f"the shares sum to {sum(shares.values()):.4g}, and must sum to 1.")


POPULATION_OPTIONS = ("population_cv", "metabolism_cv", "energy_cv", "days")


class EnergeticsOptions(Settings):
    command_help: ClassVar[Help] = Help(
        examples={
            "Find what one sea lion must eat each day.": "fwsim fit energetics diet.csv",
            "Find what 5,000 of them eat in a year, from a diet of 120 items.": (
                "fwsim fit energetics diet.csv --population 5000 --sample-size 120"
            ),
            "Use another predator, which `fwsim init energetics_species` helps you to describe.": (
                "fwsim fit energetics diet.csv --config energetics_species.yaml"
            ),
        },
        groups={
            "Columns of the table": ["--prey", "--share", "--weight", "--sample-size"],
            "The predator and its rations": ["--config", "--mass", "--speed"],
            "What a population eats": ["--population", "--days", "--population-cv", "--metabolism-cv", "--energy-cv"],
            "Calibrating the feeding efficiencies": ["--replicates", "--seed"],
            "Saving the results": ["--ration-out"],
        },
        placeholders={"--config": "FILE", "--population": "NUMBER|FILE", "--ration-out": "FILE", "--mass": "KG"},
    )

    config: Any = None
    """A config file with one scenario, which describes the predator, its trips to sea and its prey.
    [default: male California sea lions]"""
    prey: str | None = None
    """The column of prey names. Without one, each prey has a column, and each row is a sample. [default: prey]"""
    share: str | None = None
    """The column of each prey's share of the diet by mass. The shares sum to 1, or to 100. [default: share]"""
    weight: str | None = None
    """The column that weights samples, such as the mass of each. [default: consumption, if there is one]"""
    sample_size: Annotated[Whole, Field(ge=2, le=10**9)] | None = None
    """The number of independent items behind the shares. Without it, intervals come from the rows' scatter."""
    mass: Annotated[list[Annotated[float, Field(ge=1e-3, le=1e6)]] | None, Field(max_length=50), ONE_OR_MORE] = None
    """A body mass to give rations for, in kg. Repeat it for several. [default: the config's, and a quarter less and
    a quarter more]"""
    speed: Annotated[list[Annotated[float, Field(ge=0, le=20)]] | None, Field(max_length=20), ONE_OR_MORE] = None
    """A swimming speed to give rations for, in m/s. Repeat it for several. [default: the config's]"""
    ration_out: Path | None = None
    """Write the ration to this file, for every mass, diet and activity."""
    population: Any = None
    """The number of animals, each of the config's mass. For animals of several sizes, give a file with the columns
    mass (kg), count and, if it is known, count_se."""
    population_cv: _Cv = 0.0
    """The coefficient of variation (SE / estimate) of the total number of animals, on top of any count_se."""
    metabolism_cv: _Cv = 0.2
    """The coefficient of variation that is assumed for the animals' energy needs."""
    energy_cv: _Cv = 0.1
    """The coefficient of variation that is assumed for each prey's energy density."""
    days: _Positive | None = None
    """The number of days over which the population's consumption is added up. [default: the config's days]"""
    replicates: Annotated[Whole, Field(ge=2, le=10_000)] | None = None
    """The number of cohorts to simulate for each trial value of K. [default: 100, or fewer if they are large]"""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    """The seed of the random numbers for those cohorts."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in POPULATION_OPTIONS:
            if getattr(self, key) != type(self).model_fields[key].default and self.population is None:
                raise SettingError(key, "it is for a population's consumption. Give --population too.")
        return self
