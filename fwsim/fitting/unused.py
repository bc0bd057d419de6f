"""What to say of a column that a fit left unused. Most are harmless, and an alarm that is often false is ignored.

An alarm      without the column, the others may mean something else: a duration, a harvest, or treatments pooled
A suggestion  the fit is sound as it stands, but could use the column: a covariate, or further data
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from fwsim.fitting.request import FitRequest
from fwsim.models.base import LookAlike
from fwsim.models.settings import Settings
from fwsim.tables.cells import heading_words, looks_numeric
from fwsim.tables.dates import is_time_of_day
from fwsim.tables.sheet import all_listed

# Options have one name in every model.
_EFFECTS = {"vary", "fixed", "random", "continuous"}
_FURTHER_DATA = {"rate", "kills", "items", "diet", "diet_n", "diet_sd", "control", "prey_biomass"}
_TAKEN_AS_ONE = {"predator", "n", "effort", "duration"}  # when they are not given

_ERROR_WORDS = {"se", "sd", "sem", "cv", "stderr", "stdev", "std", "err", "error"}
_ANNOTATION = re.compile(r"\b(notes?|comments?|remarks?|description|flag|lat|latitude|lon|long|longitude)$")
_GROUPING = re.compile(
    r"(\w+ )*(site|region|area|lake|habitat|treatment|group|species|spp|sex|stage|temp|temperature|series|experiment)"
    r"( (id|no|number|name|code|type|level|c))?"
)
_IDENTITY = re.compile(r"(?!(sample|trial|row|record|obs|observer) )(\w+ )+id")
_SUMMARY = re.compile(r"(grand |sub-?)?total|sum|mean|average", re.IGNORECASE)
_MOST_SET_LEVELS = 12  # a column of more numbers was measured, and not set by the experimenter


class Advice(NamedTuple):
    text: str
    is_alarm: bool


class UnusedColumns:
    """Judges the unused columns of the main table, in the rows that --where kept.

    `roles` has what each used column was used as.
    """

    def __init__(self, request: FitRequest, roles: Mapping[str, str]) -> None:
        self._table, self._by, self._roles, self._options = request.table, request.by, roles, request.options
        self._look_alikes = list(request.model.look_alikes(request.options)) or list(_named_after(request.options))

    def advice(self, heading: str) -> Advice | None:
        if self._table.columns.count(heading) > 1:
            return None
        words, cells = heading_words(heading), self._table.tally(heading)
        if not cells or _ANNOTATION.search(words) or all(map(is_time_of_day, cells)):
            return None
        # If every row is marked as a summary, they cannot all sum up others.
        if summaries := [cell for cell in cells if _SUMMARY.fullmatch(cell)][: len(cells) - 1]:
            marked = all_listed(list(map(repr, summaries)))
            return Advice(f"Its rows marked {marked} were fitted as data. If they sum up others, remove them.", True)
        for look_alike in self._look_alikes:
            is_match = re.match(rf"(?:{look_alike.heading})\b", words)
            if is_match and (advice := self._as_input(heading, cells, look_alike)):
                return advice
        if _are_numbers(cells) and (owner := self._owner_of_error(words)):
            return Advice(f"If it is the error of {owner!r}, this fit does not allow for it.", True)
        if not (self._has_levels(cells) and self._tells_more(heading)):
            return None
        if _GROUPING.fullmatch(words) and not _are_measured(cells):
            text = f"The fit pools its {len(cells):,} values. To fit each on its own, name it with --by."
            return Advice(text, not self._has_chosen_effects())
        if _IDENTITY.fullmatch(words) and "random" in type(self._options).model_fields:
            text = "If it marks animals or blocks that were used again, name it with --random."
            return Advice(text, not self._has_chosen_effects())
        return None

    def _as_input(self, heading: str, cells: Counter[str], look_alike: LookAlike) -> Advice | None:
        remedy = look_alike.remedy or f"name it with --{look_alike.option.replace('_', '-')}"
        text, is_numeric = f"If it {look_alike.meaning}, {remedy}.", _are_numbers(cells)
        if look_alike.option in _EFFECTS:
            is_identity = look_alike.option == "random" and max(cells.values()) == 1
            if is_identity or not self._tells_more(heading):
                return None
            is_pooled = self._has_levels(cells) and not _are_measured(cells) and "time" not in self._roles.values()
            return Advice(text, is_pooled and not self._has_chosen_effects())
        if not is_numeric and look_alike.needs_numbers:
            return None
        # A column of names, such as the predator's, is no count. But where the names vary they may sort the rows.
        if (look_alike.must_vary or not is_numeric) and not self._table.varies_within(heading, self._by):
            return None
        if set(cells) <= {"0", "0.0"} or (look_alike.option in _TAKEN_AS_ONE and set(cells) <= {"1", "1.0"}):
            return None
        return Advice(text, look_alike.option not in _FURTHER_DATA)

    def _owner_of_error(self, words: str) -> str | None:
        stem = [word for word in words.split() if word not in _ERROR_WORDS]
        if stem == words.split():
            return None
        return next((name for name in self._roles if heading_words(name).split() == stem), None)

    def _has_levels(self, cells: Counter[str]) -> bool:
        """Whether it sorts the rows into groups, and does not just name each, or mark an odd one."""
        return len(cells) <= len(self._table) / 2 and sum(count > 1 for count in cells.values()) > 1

    def _tells_more(self, heading: str) -> bool:
        """Whether it tells apart rows that the groups of --by, and the columns that the fit uses, do not."""
        table = self._table
        used = [name for name, role in self._roles.items() if role != "time" and table.columns.count(name) == 1]
        factors = [name for name in used if table.is_read_as_labels(name)]
        repeated = [[name] for name in used if len(table.tally(name)) <= len(table) / 2]
        return all(table.varies_within(heading, [*self._by, *groups]) for groups in [factors, *repeated])

    def _has_chosen_effects(self) -> bool:
        """A user who names some columns as effects has looked at the rest."""
        given = (getattr(self._options, key, None) for key in _EFFECTS)
        return any(value and not isinstance(value, Mapping) for value in given)  # --fixed can also hold parameters


def _are_numbers(cells: Counter[str]) -> bool:
    return 2 * sum(count for cell, count in cells.items() if looks_numeric(cell)) > cells.total()


def _are_measured(cells: Counter[str]) -> bool:
    has_fractions = _are_numbers(cells) and not all(cell.isdecimal() for cell in cells)
    return has_fractions and (len(cells) > _MOST_SET_LEVELS or min(cells.values()) == 1)


def _named_after(options: Settings) -> Iterator[LookAlike]:
    for key, field in type(options).model_fields.items():
        if key not in options.model_fields_set and re.match(r"(the|a) column", field.description or "", re.IGNORECASE):
            yield LookAlike(key, key.replace("_", " ") + r"s?$", "belongs in the fit")
