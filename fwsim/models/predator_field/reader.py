"""Gathers the fields and the prey's production from the tables of one `fwsim fit`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError, suggest
from fwsim.models.analysis import Request
from fwsim.models.predator_field.ecopath import ewe, rpath, stanzas
from fwsim.models.predator_field.ecopath.stages import choose_prey, prey_groups
from fwsim.models.predator_field.ecopath.web import Ecopath
from fwsim.models.predator_field.field import Field, in_model_units, match_predators, unit_remarks, weighted_fields
from fwsim.models.predator_field.fitter import FEWEST_STATIC, Production, fewest_times, surplus_production
from fwsim.models.predator_field.portfolio import FEWEST_TIMES
from fwsim.models.predator_field.series import amounts, find_layout, find_times, places_on, read_series, row_times
from fwsim.models.predator_field.settings import PredatorFieldOptions
from fwsim.models.predator_field.smoothing import fill_gaps, smooth
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.tables import Table
from fwsim.tables.sheet import all_listed, counted
from fwsim.tables.table import Key


@dataclass(frozen=True)
class Fields:
    """What one group's rows give: each prey's field, with its production if that is known."""

    cases: list[tuple[Field, Production | None]]
    remarks: list[str]


class Inputs:
    """The tables of one command: the predators' series, any Ecopath model, and any series of the prey."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.options: PredatorFieldOptions = request.options
        self.layout = find_layout(request.table, self.options, request.by)
        self.ecopath: Ecopath | None = None
        request.table.use("the predators' names", self.layout.predator)
        if self.options.uses_ecopath:
            request.table.use("the predators' biomass", *self.layout.values)
            self.ecopath = self._read_ecopath()
        else:
            request.table.use("the predators' signals", *self.layout.values)
        self.prey_table = self._prey_table()

    def read(self, table: Table, key: Key) -> Fields:
        fields, remarks = self._fields(table)
        cases: list[tuple[Field, Production | None]] = []
        for field, rows in zip(fields, self._prey_rows(key, table, fields), strict=True):
            if rows is None:
                cases.append((field, None))
            else:
                cases.append((field, self._production(rows, field)))
        return Fields(cases, remarks)

    def _read_ecopath(self) -> Ecopath:
        options, read = self.options, self.request.read_table
        base = read(options.ecopath_base, [*rpath.BASE_COLUMNS, ewe.NAME_COLUMN])
        if base.has(ewe.NAME_COLUMN) and not base.has("Type"):
            if options.ecopath_stanzas is not None:
                raise SettingError("ecopath_stanzas", f"it is for Rpath, and {base.name} holds its own. Leave it out.")
            return ewe.read_ewe(base, read(options.ecopath_diet, ewe.diet_headings(base)))
        diet, stanza_tables = read(options.ecopath_diet, base.labels("Group")), None
        if options.ecopath_stanzas is not None:
            species = read(options.ecopath_stanza_groups, stanzas.SPECIES_COLUMNS)
            stanza_tables = species, read(options.ecopath_stanzas, stanzas.STANZA_COLUMNS)
        return rpath.read_rpath(base, diet, stanza_tables)

    def _prey_table(self) -> Table | None:
        """Return the table that holds the prey's biomass and catch, or None if there is none."""
        options, table = self.options, self.request.table
        if options.prey_data is not None:
            named = [*self.layout.times, options.prey_biomass, options.catch, options.production, *self.request.by]
            return self.request.read_table(options.prey_data, ["prey_biomass", "catch", *filter(None, named)])
        if options.prey_biomass or options.catch or options.production or table.has("prey_biomass"):
            return table
        for key in ("fits_out", "production_out", "smooth_biomass"):
            if getattr(options, key):
                raise SettingError(key, "it needs the prey's biomass and catch. Give --prey-data or --prey-biomass.")
        return None

    def _fields(self, table: Table) -> tuple[list[Field], list[str]]:
        """Return one group's fields, and any remarks on how its series were taken."""
        series = read_series(table, self.layout, self.options)
        size = Field(series).observed_count
        needed = FEWEST_TIMES[self.options.detrend]
        if size < needed and not (self.ecopath and self.options.field_out):
            trouble = f"the series have {counted(size, 'time')}, which is too short: portfolio effects take {needed}."
            if self.ecopath:
                trouble += " For the fields alone, give --field-out."
            raise table.unfit("too_few_rows", self.layout.time, trouble)
        if self.ecopath is None:
            return [Field(series)], []
        predators = match_predators(series, self.ecopath, table, self.layout, self.options)
        modelled = np.array([self.ecopath.biomass[list(places)].sum() for places in predators.values()])
        biomass = in_model_units(series, modelled, self.options)
        fields = list(weighted_fields(series, biomass, predators, self.ecopath, self.options))
        if not fields:
            trouble = f"in {self.ecopath.name}, none of these groups eats living prey. Add one that does."
            raise table.error(None, None, trouble)
        remarks = list(unit_remarks(series.names, biomass, modelled))
        if whole_species := [name for name, places in predators.items() if len(places) > 1]:
            remarks.append(
                f"The series of {all_listed(whole_species)} are taken to cover all stages, in the model's "
                "proportions. If one is of adults alone, name it after that stage."
            )
        return fields, remarks

    def _prey_rows(self, key: Key, table: Table, fields: list[Field]) -> list[Table | None]:
        """Return, for each field, the rows that describe its prey, or None if there are none."""
        if (rows := self.prey_table) is None:
            return [None] * len(fields)
        if self.options.prey_data is None:
            rows = table
        else:
            for column, label in zip(self.request.by, key, strict=True):
                groups = rows.groups(column)
                rows.use("groups", column)
                if label not in groups:
                    raise rows.error(None, column, f"no row is for {label!r}. {suggest(label, groups)}")
                rows = groups[label]
        if self.ecopath and rows.has("prey") and rows.heading("prey") not in self.request.by:
            return self._rows_by_prey(rows, fields, self.ecopath)
        if len(fields) > 1:
            raise rows.error(None, None, "say which prey this describes, with one --prey or a column called prey.")
        return [rows]

    def _rows_by_prey(self, rows: Table, fields: list[Field], model: Ecopath) -> list[Table | None]:
        labels = rows.labels("prey")
        rows.use("the prey's names", "prey")
        prey = prey_groups(model, self.options)
        group_of = {}
        for label in dict.fromkeys(labels):
            try:
                [places] = choose_prey([label], prey, model.groups).values()
            except SettingError as error:
                raise rows.error(labels.index(label), "prey", error.message) from None
            group_of[label] = model.title(places)
        groups = np.array([group_of[label] for label in labels])
        wanted = [field.weighting.group for field in fields if field.weighting]
        if not np.isin(wanted, groups).any():
            raise rows.error(None, "prey", f"no row is for a prey with a field, such as {wanted[0]!r}. Add some.")
        by_group = {group: rows.take(groups == group) for group in wanted if group in groups}
        return [by_group.get(group) for group in wanted]

    def _places(self, rows: Table, field: Field) -> NDArray[np.int64]:
        """Return the place of each of the prey's rows among the field's times."""
        columns, times = find_times(rows, self.options, self.request.by), field.signals.times
        # In the predators' own table, each predator's row repeats the prey's values.
        series = None
        if self.options.prey_data is None:
            series = self.layout.predator
        step = 1.0
        if len(times) > 1:
            step = (times[-1] - times[0]) / (len(times) - 1)
        places, is_even = places_on(row_times(rows, columns, self.options.date_order, series), times[0], step)
        rows.require(
            columns[0], is_even, f"the field's times go from {times[0]:g} in steps of {step:g}, and these must too"
        )
        return places

    def _production(self, rows: Table, field: Field) -> Production:
        try:
            return read_production(rows, field, self.options, self._places(rows, field))
        except InputError as error:
            if field.weighting:
                error.args = (f"{error} (The prey is {field.weighting.prey}.)",)
            raise


def _biomass_column(table: Table, options: PredatorFieldOptions) -> str:
    if options.prey_biomass:
        return options.prey_biomass
    if options.prey_data is not None and table.has("biomass") and not table.has("prey_biomass"):
        return "biomass"  # in a table of its own, it cannot be mistaken for the predators'
    return "prey_biomass"


def read_production(table: Table, field: Field, options: PredatorFieldOptions, places: NDArray[np.int64]) -> Production:
    """Read the prey's production, over the times that its table and the field share.

    `places` says where each of the table's rows falls among the field's times.
    """
    times, column = field.signals.times, _biomass_column(table, options)
    if not table.has(column) and not options.prey_biomass:
        raise table.error(None, None, "name the column of the prey's biomass with --prey-biomass.")
    table.require(column, table.numbers(column) != 0, "it must be above 0. Leave the cell empty if it is not known")
    biomass = _on_times(table, column, places, len(times))
    table.use("the prey's biomass", column)
    if options.production:
        table.use("its production", options.production)
        catch_or_production = _on_times(table, options.production, places, len(times), may_be_negative=True)
    elif options.catch == "0" and not table.has("0"):
        catch_or_production = np.zeros(len(biomass))
    elif options.catch or table.has("catch"):
        table.use("its catch", options.catch or "catch")
        catch_or_production = _on_times(table, options.catch or "catch", places, len(times))
    else:
        raise table.error(None, None, "name the column of catches with --catch. If there are none, give --catch 0.")

    # Production at a time needs the next biomass too, unless it is ready-made.
    is_known = ~np.isnan(biomass[:-1]) & ~np.isnan(catch_or_production[:-1])
    if not options.production:
        is_known &= ~np.isnan(biomass[1:])
    if is_known.sum() < (needed := fewest_times(options.regimes)):
        simpler = ""
        if options.regimes:
            simpler = f", or {FEWEST_STATIC} with --no-regimes"
        raise table.unfit(
            "too_few_rows",
            column,
            f"production is known at {is_known.sum()} of the field's times ({times[0]:g} to {times[-1]:g}), which is "
            f"too short to fit. It takes {needed}{simpler}.",
        )
    if options.smooth_biomass:
        biomass = smooth(biomass)
    else:
        biomass = fill_gaps(biomass, options.fill)
    catch_or_production = fill_gaps(catch_or_production, options.fill)
    if options.production:
        surplus = catch_or_production[:-1]
    else:
        surplus = surplus_production(biomass, catch_or_production)
    first, last = np.flatnonzero(is_known)[[0, -1]]
    kept = slice(first, last + 1)
    return Production(times[kept], surplus[kept], biomass[kept], field.total[kept], int((~is_known[kept]).sum()))


def _on_times(table: Table, column: str, places: NDArray[np.int64], size: int, may_be_negative: bool = False) -> Array:
    """Return a column's value at each of the field's `size` times, and at the one after. Rows may repeat a value."""
    given = amounts(table, column, may_be_negative)
    is_used = (places >= 0) & (places <= size) & ~np.isnan(given)
    values = np.full(size + 1, np.nan)
    values[places[is_used][::-1]] = given[is_used][::-1]  # in reverse, so that each time keeps its first row
    table.take(is_used).require(
        column,
        values[places[is_used]] == given[is_used],
        "an earlier row gives another value for this time. If the table holds several prey or regions, use --by",
    )
    return values
