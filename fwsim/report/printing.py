"""What `fwsim summarize` prints: findings and a few tables, every table, or tables for a manuscript."""

import logging
from collections.abc import Sequence

from fwsim.host import quoted_for_shell
from fwsim.report.brief import brief_tables
from fwsim.report.findings import findings
from fwsim.report.layout import LAYOUTS, bullet, paragraph
from fwsim.report.marked import MarkedView
from fwsim.report.summaries import Chosen, View
from fwsim.study.summaries.summary import Summary
from fwsim.tables import csv_text
from fwsim.tables.sheet import Sheet, counted

log = logging.getLogger(__name__)

LINES_FOR_ONE, LINES_FOR_ALL = 60, 120
_USUAL_TABLES = ("scenarios", "selection", "derived", "bias", "outcomes")
_EVERY_TABLE = ("scenarios", "selection", "derived", "bias", "coverage", "outcomes", "differences")
_MOST_NAMED = 20  # of the studies that there is no room to describe


def in_full(
    summary: Summary, chosen: Chosen, style: str, tables: Sequence[str], criterion: str | None, everything: bool
) -> str:
    view = (MarkedView if style == "text" else View)(summary, chosen, criterion or summary.criterion)
    if style == "csv":
        if not summary.is_finished:
            log.warning(view.headline())
        usual = [name for name in _EVERY_TABLE if name != "coverage"] if everything else list(_USUAL_TABLES[1:])
        # Scripts read the released tables by their places, so the new one is given only by name.
        filled = [name for name in usual if name != "derived" and len(view.table(name))]
        return "\n".join(csv_text(view.table(name, criterion)) for name in tables or filled).rstrip("\n")
    # Where no candidates are ranked, the intervals are the point of the study.
    usual = list(_EVERY_TABLE) if everything else [*_USUAL_TABLES, *["coverage"] * (summary.criterion is None)]
    sheets = [sheet for name in tables or usual for sheet in getattr(view, name)()]
    if not tables:
        sheets += view.glossary()
    if tables and not sheets:
        log.warning("This study has nothing to show in: %s.", ", ".join(tables))
    if style == "latex":
        opening = "% " + " ".join(view.headline().split())
    elif style == "text" and not tables:
        opening = _opening(view)
    else:
        opening = LAYOUTS[style](Sheet(view.headline(), [], []))
    return "\n\n".join([opening, *map(LAYOUTS[style], sheets)]) + "\n"


def in_brief(studies: Sequence[tuple[Summary, Chosen]], criterion: str | None) -> str:
    """The first study has its tables. Later ones have what there is room for: tables, findings, or a name."""
    closing = "--full prints every table, and --where AXIS=VALUE narrows a study."
    room, parts = (LINES_FOR_ONE if len(studies) == 1 else LINES_FOR_ALL) - 1, []
    for place, (summary, chosen) in enumerate(studies):
        view, later = MarkedView(summary, chosen, criterion or summary.criterion), len(studies) - place - 1
        allowed = min(LINES_FOR_ONE - 1, room - (min(later, _MOST_NAMED) + 3 if later else 0))
        own = [_opening(view)]
        if place and _length(own) > allowed:
            parts.append(_by_name([summary for summary, _ in studies[place:]]))
            break
        if not place or len(studies) == 2:
            own += brief_tables(view, allowed - _length(own))
        parts += own
        room -= _length(own)
    return "\n\n".join([*parts, closing])


def _opening(view: View) -> str:
    return "\n".join([paragraph(view.headline()), *map(bullet, findings(view))])


def _by_name(summaries: Sequence[Summary]) -> str:
    lines = [f"  fwsim summarize {quoted_for_shell(each.folder)}" for each in summaries[:_MOST_NAMED]]
    rest = [f"  and {len(summaries) - _MOST_NAMED:,} more"] if len(summaries) > _MOST_NAMED else []
    return "\n".join([f"For the findings of {counted(len(summaries), 'older folder')}:", *lines, *rest])


def _length(parts: Sequence[str]) -> int:
    """In lines, with a blank one after each."""
    return sum(part.count("\n") + 2 for part in parts)
