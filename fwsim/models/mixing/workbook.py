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
from fwsim.tables.sheet import listed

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
    """No sheet plays two parts. Ask for the sources first."""

    def __init__(self, request: Request) -> None:
        self._request, self._main = request, request.table
        self._options: MixingOptions = request.options
        self._of_sources = request.source if self._options.sources is None else self._options.sources
        self._taken = {(_identity(request.source), request.table.sheet)}
        self._headings: dict[object, dict[str, list[str]]] = {}

    def sources(self) -> Table | None:
        """None if no file of them was named, and the consumers' has no sheet of them."""
        return self._read("sources", self._of_sources, is_named=self._options.sources is not None)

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
        """That of the sources, or else that of the consumers."""
        return self._of_sources if self._sheets(self._of_sources) else self._request.source

    def _read(self, role: str, file: Any, is_named: bool) -> Table | None:
        option = f"{role}_sheet"
        if (sheet := getattr(self._options, option)) and not self._sheets(file):
            raise SettingError(option, "no workbook was given for it. Only an .xlsx file has sheets.")
        sheet = sheet or self._find(role, file, is_named)
        if not (sheet or is_named):
            return None
        expect = [*_HEADINGS, *self._main.columns] if role == "sources" else _HEADINGS
        table = self._request.read_table(file, expect, sheet)
        place = _identity(file), table.sheet
        if getattr(self._options, option) and place in self._taken:
            raise SettingError(option, f"the sheet {table.sheet!r} has another part already. Name each table's sheet.")
        self._taken.add(place)
        return table

    def _find(self, role: str, file: Any, is_named: bool) -> str | None:
        """By its title, or else by its headings if they leave no doubt. A lone sheet needs no finding."""
        if len(self._sheets(file)) < 2:
            return None
        found = list(self._free(file, role)) or _by_headings(role, self._free(file, None), self._main.columns)
        if len(found) > 1 or (is_named and not found and role != "sources"):
            sheets = listed([repr(each) for each in found or self._sheets(file)])
            raise SettingError(f"{role}_sheet", f"{Path(file).name} has the sheets {sheets}. Name that of the {role}.")
        return next(iter(found), None)

    def _free(self, file: Any, role: str | None) -> dict[str, list[str]]:
        """The sheets that have no part yet, and whose titles suggest this one."""
        named = [fold(getattr(self._options, f"{each}_sheet", None) or "") for each in _TITLES]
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
    return Path(file).resolve() if isinstance(file, str | os.PathLike) else id(file)


def _role_of(title: str) -> str | None:
    return next((role for role, pattern in _TITLES.items() if re.search(pattern, title, re.IGNORECASE)), None)


def _by_headings(role: str, sheets: Mapping[str, list[str]], of_consumers: Sequence[str]) -> list[str]:
    """Sources have sample sizes, or raw values. Without those, their summaries look just like discrimination."""
    folded = {title: set(map(fold, headings)) for title, headings in sheets.items()}
    summaries = [title for title, own in folded.items() if any(re.search("^mean|mean$", each) for each in own)]
    if role == "discrimination":
        return [title for title in summaries if "n" not in folded[title]]
    if role == "concentration":
        return []
    raw = [title for title, own in folded.items() if own & {"source", "sources"} and own & set(map(fold, of_consumers))]
    sure = [title for title in folded if ("n" in folded[title] if title in summaries else title in raw)]
    return sure or summaries
