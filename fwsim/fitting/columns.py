"""Which columns a fit used for what, and what to doubt about those that it used and those that it left."""

import re
from collections.abc import Iterable, Iterator, Sequence

from fwsim.errors import InputError
from fwsim.fitting.request import FitRequest
from fwsim.models.base import LookAlike
from fwsim.models.settings import Settings, fold
from fwsim.tables import Table
from fwsim.tables.cells import heading_words
from fwsim.tables.sheet import listed

_MOST_NAMED = 12
_ERROR_WORDS = {"se", "sd", "sem", "cv", "stderr", "stdev", "std", "err", "error"}
_GROUPING = re.compile(r"\b(site|region|area|lake|treatment|species|sex|stage|temp|temperature|series|experiment)\b")


def column_uses(request: FitRequest) -> str:
    """A paragraph on every table that was read."""
    sentences = []
    for table in request.tables:
        by_role: dict[str, list[str]] = {}
        for heading, role in (roles := _roles(table, request)).items():
            by_role.setdefault(role, []).append(heading)
        uses = [listed(names, _MOST_NAMED) + (f" as {role}" if role else "") for role, names in by_role.items()]
        sentences.append(f"From {table.name}, used {'; '.join(uses) or 'no column'}.")
        if table is request.table and request.where:
            sentences.append(f"--where kept {len(table):,} of its {request.rows_in_file:,} rows.")
        if unused := [heading for heading in table.columns if heading not in roles]:
            sentences.append(f"Not used: {listed(unused, _MOST_NAMED)}.")
    return " ".join(sentences)


def column_doubts(request: FitRequest) -> Iterator[tuple[str, str]]:
    """Each column in doubt, with a warning."""
    look_alikes = list(request.model.look_alikes(request.options)) or list(_named_after_options(request.options))
    for table in request.tables:
        roles = _roles(table, request)
        for heading in table.columns:
            if heading in roles:
                yield from ((heading, doubt) for doubt in table.doubts(heading))
            elif table is request.table and (advice := _advice(table, heading, look_alikes, list(roles))):
                yield heading, f"{table.name}: the column {heading!r} was not used. {advice}"


def _roles(table: Table, request: FitRequest) -> dict[str, str]:
    """A reader that declares none is taken to have used what it read, as the option that names it."""
    by, where = (request.by, request.where) if table is request.table else ([], {})
    roles = table.roles or {heading: _option_naming(table, heading, request.options) for heading in table.read_columns}
    return roles | {heading: "a filter" for heading in where if not roles.get(heading)} | dict.fromkeys(by, "groups")


def _option_naming(table: Table, heading: str, options: Settings) -> str:
    for key, value in options:
        names = value if isinstance(value, list) else [value]
        if any(isinstance(name, str) and table.has(name) and fold(name) == fold(heading) for name in names):
            return key.replace("_", " ")
    return ""


def _named_after_options(options: Settings) -> Iterator[LookAlike]:
    for key, field in type(options).model_fields.items():
        if key not in options.model_fields_set and re.match(r"(the|a) column", field.description or "", re.IGNORECASE):
            yield LookAlike(key, key.replace("_", " ") + r"s?$", "belongs in the fit")


def _advice(table: Table, heading: str, look_alikes: Iterable[LookAlike], used: Sequence[str]) -> str | None:
    words = heading_words(heading)
    if not (distinct := _distinct(table, heading)):
        return None
    for each in look_alikes:
        if re.match(rf"(?:{each.heading})\b", words) and _could_be(table, heading, each, distinct):
            flag = "--" + each.option.replace("_", "-")
            return f"If it {each.meaning}, " + (each.remedy or f"name it with {flag}") + "."
    stem = [word for word in words.split() if word not in _ERROR_WORDS]
    if stem != words.split() and (owner := next((name for name in used if heading_words(name).split() == stem), None)):
        return f"If it is the error of {owner!r}, this fit does not allow for it."
    if _GROUPING.search(words) and 1 < distinct <= len(table) / 2:
        return f"The fit pools its {distinct:,} values. To fit each on its own, name it with --by."
    return None


def _could_be(table: Table, heading: str, look_alike: LookAlike, distinct: int) -> bool:
    """A column of names, such as that of the prey, is no count. Where names vary they may still sort the rows."""
    if table.holds_only_words(heading):
        return distinct > 1 and not look_alike.needs_numbers
    return distinct > 1 or not look_alike.must_vary


def _distinct(table: Table, heading: str) -> int:
    try:
        return table.count_distinct(heading)
    except InputError:  # two columns have this heading
        return 0
