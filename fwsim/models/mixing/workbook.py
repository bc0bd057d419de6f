"""Finds the tables of sources, discrimination and concentrations, each of which may be a sheet of a workbook."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fwsim.models.analysis import Request
from fwsim.models.mixing.settings import MixingOptions
from fwsim.models.settings import SettingError, fold
from fwsim.tables import Table, sheet_headings
from fwsim.tables.sheet import all_listed

CONSUMERS_TITLE = r"consumer|target|mixture|predator|^mix$"
# A title goes to the first that it matches, so that "Source TDFs" is not taken for the sources.
_TITLES = {
    "concentration": r"conc(?!l)",
    "discrimination": r"t[de]fs?($|[^a-z])|discr|correction|fractionation|enrichment",
    "sources": r"source|prey|food|end.?member",
    "consumers": CONSUMERS_TITLE,
}
_HEADINGS = ("source", "n", "Meand13C", "SDd13C")


class Workbooks:
    """Hands out the tables of one command, so that no sheet plays two parts. Ask for the sources first."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._main = request.table
        self._options: MixingOptions = request.options
        self._sources_file = self._options.sources
        if self._sources_file is None:
            self._sources_file = request.source
        self._taken = {(_identity(request.source), request.table.sheet)}
        self._headings: dict[object, dict[str, list[str]]] = {}

    def sources(self) -> Table | None:
        """Return the sources, or None if no file of them was named and the consumers' file has no sheet of them."""
        return self._read("sources", self._sources_file, is_named=self._options.sources is not None)

    def discrimination(self) -> Table | None:
        if self._options.discrimination is not None:
            return self._read("discrimination", self._options.discrimination, is_named=True)
        return self._read("discrimination", self._workbook(), is_named=False)

    def concentrations(self) -> Table | None:
        return self._read("concentration", self._workbook(), is_named=False)

    @property
    def has_concentrations(self) -> bool:
        return "concentration" in map(_role_of, self._sheets(self._workbook()))

    def _workbook(self) -> Any:
        """Return the sources' file if it is a workbook, and otherwise the consumers' file."""
        if self._sheets(self._sources_file):
            return self._sources_file
        return self._request.source

    def _read(self, role: str, file: Any, is_named: bool) -> Table | None:
        """Read the table that plays this role. `is_named` says whether the user gave this file for it."""
        option = f"{role}_sheet"
        if (sheet := getattr(self._options, option)) and not self._sheets(file):
            raise SettingError(option, "no workbook was given for it. Only an .xlsx file has sheets.")
        sheet = sheet or self._find(role, file, is_named)
        if not (sheet or is_named):
            return None
        expect = list(_HEADINGS)
        if role == "sources":
            expect += self._main.columns
        table = self._request.read_table(file, expect, sheet)
        place = _identity(file), table.sheet
        if getattr(self._options, option) and place in self._taken:
            raise SettingError(option, f"the sheet {table.sheet!r} has another part already. Name each table's sheet.")
        self._taken.add(place)
        return table

    def _find(self, role: str, file: Any, is_named: bool) -> str | None:
        """Find a role's sheet by its title, or else by its headings. Return None if the file has only one sheet."""
        if len(self._sheets(file)) < 2:
            return None
        found = list(self._free(file, role)) or _by_headings(role, self._free(file, None), self._main.columns)
        if len(found) > 1 or (is_named and not found and role != "sources"):
            titles = [repr(title) for title in found or self._sheets(file)]
            sheets = all_listed(titles)
            raise SettingError(f"{role}_sheet", f"{Path(file).name} has the sheets {sheets}. Name that of the {role}.")
        return next(iter(found), None)

    def _free(self, file: Any, role: str | None) -> dict[str, list[str]]:
        """Return the sheets that have no part yet, and whose titles suggest this one."""
        named = [fold(getattr(self._options, f"{other}_sheet", None) or "") for other in _TITLES]
        return {
            title: headings
            for title, headings in self._sheets(file).items()
            if (_identity(file), title) not in self._taken and fold(title) not in named and _role_of(title) == role
        }

    def _sheets(self, file: Any) -> dict[str, list[str]]:
        if (key := _identity(file)) not in self._headings:
            self._headings[key] = sheet_headings(file, _HEADINGS)
        return self._headings[key]


def _identity(file: Any) -> object:
    """Return a key that is equal for two names of one file. A data frame is its own file."""
    if isinstance(file, str | os.PathLike):
        return Path(file).resolve()
    return id(file)


def _role_of(title: str) -> str | None:
    return next((role for role, pattern in _TITLES.items() if re.search(pattern, title, re.IGNORECASE)), None)


def _by_headings(role: str, sheets: Mapping[str, list[str]], of_consumers: Sequence[str]) -> list[str]:
    """Return the titles of the sheets whose headings suit this role.

    Sources have sample sizes, or raw values. Without those, their summaries look just like discrimination.
    """
    if role == "concentration":
        return []
    consumer_headings = set(map(fold, of_consumers))
    without_sizes, surely_sources = [], []
    for title, headings in sheets.items():
        folded = set(map(fold, headings))
        is_summary = any(re.search("^mean|mean$", heading) for heading in folded)
        if is_summary and "n" not in folded:
            without_sizes.append(title)
        elif is_summary or (folded & {"source", "sources"} and folded & consumer_headings):
            surely_sources.append(title)
    if role == "discrimination":
        return without_sizes
    return surely_sources or without_sizes
