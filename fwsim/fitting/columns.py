"""Which columns a fit used for what, and what to doubt about those that it used and those that it left."""

from collections.abc import Iterator

from fwsim.fitting.request import FitRequest
from fwsim.fitting.unused import UnusedColumns
from fwsim.models.settings import Settings, fold
from fwsim.tables import Table
from fwsim.tables.sheet import listed

_MOST_NAMED = 12
_LABELS = ("groups", "a filter", "site", "sites")  # roles in which 99 is no code for a missing value


def column_uses(request: FitRequest) -> str:
    """A paragraph on every table that was read."""
    sentences = []
    for table in request.tables:
        by_role: dict[str, list[str]] = {}
        for heading, role in (roles := _roles(table, request)).items():
            by_role.setdefault(role, []).append(heading)
        uses = [listed(names, _MOST_NAMED) + (f" as {role}" if role else "") for role, names in by_role.items()]
        sentences.append(f"From {table.name}, used {'; '.join(uses) or 'no column'}.")
        if merged := [heading for heading in table.merged_columns if heading in roles]:
            sentences.append(f"In {listed(merged, _MOST_NAMED)}, a merged cell gave its value to all that it covers.")
        if table is request.table and request.where:
            sentences.append(f"--where kept {len(table):,} of its {request.rows_in_file:,} rows.")
        if unused := [heading for heading in table.columns if heading not in roles]:
            sentences.append(f"Not used: {listed(unused, _MOST_NAMED)}.")
    return " ".join(sentences)


def column_doubts(request: FitRequest) -> Iterator[tuple[str, str]]:
    """Each column in doubt, with a warning. A mere suggestion, which puts the fit in no doubt, has the column ""."""
    for table in request.tables:
        roles = _roles(table, request)
        for heading in table.columns:
            if heading in roles:
                yield from ((heading, doubt) for doubt in table.doubts(heading, only_labels=roles[heading] in _LABELS))
        if table is request.table:
            yield from _about_unused(request, roles)
            yield from ((table.columns[0], warning) for warning in table.copied_rows())


def _about_unused(request: FitRequest, roles: dict[str, str]) -> Iterator[tuple[str, str]]:
    table, unused = request.table, UnusedColumns(request, roles)
    for heading in table.columns:
        if heading not in roles and (advice := unused.advice(heading)):
            warning = f"{table.name}: the column {heading!r} was not used. {advice.text}"
            yield heading if advice.is_alarm else "", warning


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
