"""Which columns a fit used for what, and what to doubt about those that it used and those that it left."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fwsim.fitting.request import FitRequest
from fwsim.fitting.unused import UnusedColumns
from fwsim.models.settings import Settings, fold
from fwsim.tables import Table
from fwsim.tables.sheet import all_listed

_MOST_NAMED = 12
_EXAMPLES = 5  # of a longer list
_LABELS = ("groups", "a filter", "site", "sites")  # roles in which 99 is no code for a missing value


class Doubt(NamedTuple):
    heading: str  # empty for a mere suggestion, which puts the fit in no doubt
    warning: str


def column_uses(request: FitRequest) -> str:
    """Write a paragraph on which columns of each table were used, and as what."""
    return " ".join(sentence for table in request.tables for sentence in _uses_of(table, request))


def _uses_of(table: Table, request: FitRequest) -> Iterator[str]:
    roles = _roles(table, request)
    by_role: dict[str, list[str]] = {}
    for heading, role in roles.items():
        by_role.setdefault(role, []).append(heading)
    uses = [" as ".join(filter(None, [_columns(headings), role])) for role, headings in by_role.items()]
    yield f"From {table.name}, used {'; '.join(uses) or 'no column'}."
    if merged := [heading for heading in table.merged_columns if heading in roles]:
        yield f"In {_columns(merged)}, a merged cell gave its value to all that it covers."
    if table is request.table and request.where:
        yield f"--where kept {len(table):,} of its {request.rows_in_file:,} rows."
    if unused := [heading for heading in table.columns if heading not in roles]:
        yield f"Not used: {_columns(unused)}."


def _columns(headings: Sequence[str]) -> str:
    if len(headings) > _MOST_NAMED:
        return f"{len(headings):,} columns, such as {all_listed(headings[:_EXAMPLES])}"
    return all_listed(headings)


def column_doubts(request: FitRequest) -> Iterator[Doubt]:
    """Warn of used columns that may have been misread, and of unused ones that may have been meant."""
    for table in request.tables:
        roles = _roles(table, request)
        for heading in table.columns:
            if heading in roles:
                for warning in table.doubts(heading, only_labels=roles[heading] in _LABELS):
                    yield Doubt(heading, warning)
        if table is request.table:
            yield from _about_unused(request, roles)
            yield from (Doubt(table.columns[0], warning) for warning in table.copied_rows())


def _about_unused(request: FitRequest, roles: dict[str, str]) -> Iterator[Doubt]:
    table, unused = request.table, UnusedColumns(request, roles)
    for heading in table.columns:
        if heading not in roles and (advice := unused.advice(heading)):
            warning = f"{table.name}: the column {heading!r} was not used. {advice.text}"
            yield Doubt(heading if advice.is_alarm else "", warning)


def _roles(table: Table, request: FitRequest) -> dict[str, str]:
    """Find what each column was used as. If the reader declared nothing, go by what it read, and by the options."""
    roles = table.roles or {heading: _option_naming(table, heading, request.options) for heading in table.read_columns}
    if table is not request.table:
        return roles
    filters = {heading: "a filter" for heading in request.where if not roles.get(heading)}
    return roles | filters | dict.fromkeys(request.by, "groups")


def _option_naming(table: Table, heading: str, options: Settings) -> str:
    for key, value in options:
        names = value if isinstance(value, list) else [value]
        if any(isinstance(name, str) and table.has(name) and fold(name) == fold(heading) for name in names):
            return key.replace("_", " ")
    return ""
