"""Makes a long table wide. There --prey and --predator name species, and one column serves them all."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import suggest
from fwsim.models.feeding.diets import declines_diet
from fwsim.models.foodweb.options import ERRORS, FoodWebOptions, is_no_column
from fwsim.models.settings import SettingError, fold
from fwsim.tables import Table
from fwsim.tables.sheet import all_listed
from fwsim.tables.timeline import labels_in
from fwsim.tables.wide import WideTable

_MOST_NAMED = 10


def widened(table: Table, options: FoodWebOptions) -> tuple[Table, FoodWebOptions]:
    """Return the table with a column for each species, and the options as they would be given for that table."""
    assert options.species
    table.use("species", options.species)
    prey, predator = _chosen_species(table, options)
    table = _without_other_species(table, options.species, [*prey, predator])
    spreader = _Spreader(table, options, prey, predator)
    changes: dict[str, object] = {"prey": prey, "predator": predator}
    changes |= spreader.errors() | spreader.samples() | spreader.removals() | spreader.survey_effort()
    keys = labels_in(table, [*(options.site or ()), *(options.time or ())])
    return WideTable(table, keys, spreader.species_of_row, spreader.spread), options.model_copy(update=changes)


def _chosen_species(table: Table, options: FoodWebOptions) -> tuple[list[str], str]:
    """Return the prey and the predator, as the table spells them. By default, every other species is a prey."""
    assert options.species
    spellings: dict[str, str] = {}
    for label in table.labels(options.species):
        spellings.setdefault(fold(label), label)
    for name in [options.predator, *(options.prey or ())]:
        if fold(name) not in spellings:
            advice = suggest(name, list(spellings.values()))
            raise table.error(None, options.species, f"no row is of {name!r}. Name --predator and --prey. {advice}")
    predator = spellings[fold(options.predator)]
    if options.prey:
        return [spellings[fold(name)] for name in options.prey], predator
    return [name for name in spellings.values() if name != predator], predator


def _without_other_species(table: Table, column: str, chosen: Sequence[str]) -> Table:
    labels = np.array(table.labels(column))
    is_chosen = np.isin([fold(label) for label in labels], [fold(name) for name in chosen])
    if others := Counter(labels[~is_chosen].tolist()):
        # The rarest come first, since those may be slips of typing.
        names = [f"{name!r} ({rows:,})" for name, rows in reversed(others.most_common())]
        warning = f"Rows of other species were left out: {all_listed(names)}."
        if len(names) > _MOST_NAMED:
            rarest = all_listed(names[:_MOST_NAMED])
            warning = f"Rows of {len(names):,} other species were left out. The rarest are {rarest}."
        table.warn_once("other species", warning)
    return table.take(is_chosen)


class _Spreader:
    """Gives each species its own copy of a column. The public methods return the options that name the copies."""

    def __init__(self, table: Table, options: FoodWebOptions, prey: list[str], predator: str) -> None:
        assert options.species
        self._table, self._options, self._prey, self._predator = table, options, prey, predator
        self._count = options.count or "count"
        self.species_of_row = [fold(label) for label in table.labels(options.species)]
        self._rows = {name: np.array(self.species_of_row) == fold(name) for name in [*prey, predator]}
        self.spread: dict[str, tuple[str, NDArray[np.bool_]]] = {
            name: (table.heading(self._count), rows) for name, rows in self._rows.items()
        }

    def errors(self) -> dict[str, object]:
        changes: dict[str, object] = {}
        for kind in ERRORS:
            usual = [f"{self._count}_{kind}", kind]
            shared = self._column_for(f"prey_{kind}", *usual, is_sought=not self._options.has_counts)
            if shared:
                changes[f"prey_{kind}"] = [self._copy(shared, name) for name in self._prey]
            if of_predator := getattr(self._options, f"predator_{kind}") or shared:
                changes[f"predator_{kind}"] = self._copy(of_predator, self._predator)
        return changes

    def samples(self) -> dict[str, object]:
        changes: dict[str, object] = {}
        for key in ("diet", "diet_sd", "items", "kills", "rate"):
            is_sought = key in ("kills", "rate") or len(self._prey) > 1
            if key == "diet" and declines_diet(self._table, self._options):
                continue
            if key == "diet_sd":  # the size of the sample comes first
                is_sought = "diet" in changes and not self._column_for("diet_n", "diet_n")
            if column := self._column_for(key, key, is_sought=is_sought):
                changes[key] = [self._copy(column, name) for name in self._prey]
        for key in ("effort", "diet_n"):
            if column := self._column_for(key, key):
                self.spread[self._table.heading(column)] = column, np.ones(len(self._table), bool)
        return changes

    def survey_effort(self) -> dict[str, object]:
        if column := self._column_for("survey_effort", "survey_effort", is_sought=self._options.has_counts):
            return {"survey_effort": [self._copy(column, name) for name in self._rows]}
        return {}

    def removals(self) -> dict[str, object]:
        """A column that is named for the prey is theirs alone, since a predator's row may only repeat it."""
        usual = next(filter(self._table.has, [f"{self._count}_removed", "removed"]), "none")
        of_prey = self._options.prey_removed or [usual]
        if len(of_prey) == 1:
            of_prey = [of_prey[0] for _ in self._prey]
        if len(of_prey) != len(self._prey):
            raise SettingError("prey_removed", "in a long table give it once, or once for each prey.")
        of_predator = self._options.predator_removed or usual
        columns = dict(zip(self._rows, [*of_prey, of_predator], strict=True))
        named = [column for column in dict.fromkeys(columns.values()) if not is_no_column(self._table, column)]
        copies = dict.fromkeys(columns, "none")
        for column in named:
            values = self._table.numbers(column)
            for species, rows in self._rows.items():
                if columns[species] == column:
                    # Among cells that are filled for other species, empty ones say that this one is not harvested.
                    if not np.isnan(values[rows]).all() or np.isnan(values).all():
                        copies[species] = self._copy(column, species)
                elif np.nan_to_num(values[rows]).any():
                    self._warn_of_unused_removals(column, species)
        return {"prey_removed": [copies[name] for name in self._prey], "predator_removed": copies[self._predator]}

    def _warn_of_unused_removals(self, column: str, species: str) -> None:
        flag = "--predator-removed" if species == self._predator else "--prey-removed"
        message = f"its numbers in the rows of {species!r} were not used. If they are removals, name it with {flag}."
        self._table.warn_once(f"removals of {species}", str(self._table.error(None, column, message)))

    def _column_for(self, key: str, *usual: str, is_sought: bool = True) -> str | None:
        """Return the column that the option `key` names. Failing that, look for a `usual` one, if `is_sought`."""
        named: list[str] | str | None = getattr(self._options, key)
        if isinstance(named, list):
            if len(set(named)) > 1:
                raise SettingError(key, "in a long table one column serves every species. Give it once.")
            named = next(iter(named), None)
        if named:
            return named
        if is_sought:
            return next(filter(self._table.has, usual), None)
        return None

    def _copy(self, column: str, species: str) -> str:
        heading = f"{column} of {species}"
        self.spread[heading] = column, self._rows[species]
        return heading
