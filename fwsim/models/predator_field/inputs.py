"""Gathers the fields and the prey's production from the tables of one `fwsim fit`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fwsim.errors import InputError, suggest
from fwsim.models.analysis import Request
from fwsim.models.groups import naming_group
from fwsim.models.predator_field.ecopath import BASE_COLUMNS, Ecopath, read_ecopath
from fwsim.models.predator_field.field import Field, in_model_units, match_predators, unit_remarks, weighted_fields
from fwsim.models.predator_field.portfolio import FEWEST_TIMES
from fwsim.models.predator_field.production import Production, read_production
from fwsim.models.predator_field.series import find_layout, read_series
from fwsim.models.predator_field.settings import PredatorFieldOptions
from fwsim.models.predator_field.stages import choose_prey, prey_groups
from fwsim.models.settings import SettingError
from fwsim.tables import Table


@dataclass(frozen=True)
class Case:
    labels: tuple[str, ...]
    field: Field
    production: Production | None


class Inputs:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.options: PredatorFieldOptions = request.options
        self.layout = find_layout(request.table, self.options, request.by)
        self.ecopath = self._read_ecopath() if self.options.uses_ecopath else None
        self.prey_table = self._prey_table()
        self.remarks: list[str] = []
        if self.layout.is_guessed:
            flag = "--biomass" if self.ecopath else "--signal"
            self.remarks.append(f"Taken as predators: {', '.join(self.layout.values)}. To choose, repeat {flag}.")

    def cases(self) -> Iterator[Case]:
        for labels, table in self.request.groups().items():
            with naming_group(self.request.by, labels):
                fields = self._fields(table)
                prey_rows = self._prey_rows(labels, table, fields)
                for field, rows in zip(fields, prey_rows, strict=True):
                    yield Case(labels, field, None if rows is None else self._production(rows, field))

    def _read_ecopath(self) -> Ecopath:
        base = self.request.read_table(self.options.ecopath_base, BASE_COLUMNS)
        return read_ecopath(base, self.request.read_table(self.options.ecopath_diet, base.labels("Group")))

    def _prey_table(self) -> Table | None:
        options, table = self.options, self.request.table
        if options.prey_data is not None:
            named = [self.layout.time, options.prey_biomass, options.catch, options.production, *self.request.by]
            return self.request.read_table(options.prey_data, ["prey_biomass", "catch", *filter(None, named)])
        if options.prey_biomass or options.catch or options.production or table.has("prey_biomass"):
            return table
        for key in ("fits_out", "production_out", "smooth_biomass"):
            if getattr(options, key):
                raise SettingError(key, "it needs the prey's biomass and catch. Give --prey-data or --prey-biomass.")
        return None

    def _fields(self, table: Table) -> list[Field]:
        series = read_series(table, self.layout, self.options.fill)
        size, needed = len(Field(series).observed()[0]), FEWEST_TIMES[self.options.detrend]
        if size < needed and not (self.ecopath and self.options.field_out):
            raise table.error(
                None,
                self.layout.time,
                f"the series have {size} time{'s' * (size != 1)}, which is too short: portfolio effects take {needed}."
                + " For the fields alone, give --field-out." * bool(self.ecopath),
            )
        if self.ecopath is None:
            return [Field(series)]
        places = match_predators(series, self.ecopath, table, self.layout)
        modelled = self.ecopath.biomass[places]
        biomass = in_model_units(series, modelled, self.options)
        self.remarks += unit_remarks(series.names, biomass, modelled)
        if fields := list(weighted_fields(series, biomass, places, self.ecopath, self.options)):
            return fields
        raise table.error(
            None, None, f"in {self.ecopath.name}, none of these groups eats living prey. Add one that does."
        )

    def _prey_rows(self, labels: tuple[str, ...], table: Table, fields: list[Field]) -> list[Table | None]:
        """For each field, the rows that describe its prey."""
        if (rows := self.prey_table) is None:
            return [None] * len(fields)
        if self.options.prey_data is None:
            rows = table
        else:
            for column, label in zip(self.request.by, labels, strict=True):
                groups = rows.groups(column)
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
        prey = prey_groups(model.groups, self.options.juvenile, self.options.all_stages)
        group_of = {}
        for label in dict.fromkeys(labels):
            try:
                [place] = choose_prey([label], prey, model.groups).values()
            except SettingError as error:
                raise rows.error(labels.index(label), "prey", error.message) from None
            group_of[label] = model.groups[place]
        groups = np.array([group_of[label] for label in labels])
        wanted = [field.weighting.group for field in fields if field.weighting]
        if not np.isin(wanted, groups).any():
            raise rows.error(None, "prey", f"no row is for a prey with a field, such as {wanted[0]!r}. Add some.")
        return [rows.take(groups == group) if group in groups else None for group in wanted]

    def _production(self, rows: Table, field: Field) -> Production:
        try:
            return read_production(rows, field, self.options)
        except InputError as error:
            if field.weighting is None:
                raise
            raise InputError(f"{error} (The prey is {field.weighting.prey}.)") from None
