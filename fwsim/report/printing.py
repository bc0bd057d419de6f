"""What `fwsim summarize` prints: findings and a few tables, every table, or tables for a manuscript."""

import logging
from collections.abc import Sequence

from fwsim.host import quoted_for_shell
from fwsim.report.findings import findings, flaw_sheets, headline, on_bounds
from fwsim.report.layout import LAYOUTS, bullet, count_lines, paragraph
from fwsim.report.marked_tables import MarkedTables
from fwsim.report.short_tables import short_tables
from fwsim.report.study_tables import StudyTables
from fwsim.report.summaries import Chosen, View
from fwsim.study.summaries.summary import Summary
from fwsim.tables import csv_text
from fwsim.tables.sheet import Sheet, counted

log = logging.getLogger(__name__)

LINES_FOR_ONE, LINES_FOR_ALL = 60, 120
_USUAL_TABLES = ("scenarios", "selection", "derived", "bias", "outcomes")
_EVERY_TABLE = ("scenarios", "selection", "derived", "bias", "coverage", "outcomes", "differences")
# Scripts read the released CSV tables by their places, so `derived`, which came later, is given only by name.
_USUAL_CSV_TABLES = ("selection", "bias", "outcomes")
_EVERY_CSV_TABLE = ("scenarios", "selection", "bias", "outcomes", "differences")
_TABLES_WITH_SYMBOLS = {"derived", "bias", "coverage", "differences"}
_MOST_NAMED = 20  # of the studies that there is no room to describe
_CLOSING = "--full prints every table, with each parameter's flaws. --where narrows a study."


def in_full(
    summary: Summary, chosen: Chosen, style: str, names: Sequence[str], criterion: str | None, everything: bool
) -> str:
    """Lay out whole tables: those named, or else the usual ones, or with `everything` all of them."""
    view = View(summary, chosen, criterion or summary.criterion)
    if style == "csv":
        return _as_csv(view, names, criterion, everything)
    tables = MarkedTables(view) if style == "text" else StudyTables(view)
    sheets = [sheet for name in names or _default_tables(summary, everything) for sheet in tables.sheets(name)]
    if names and not sheets:
        log.warning("This study has nothing to show in: %s.", ", ".join(names))
    if not names or (style == "text" and sheets and _TABLES_WITH_SYMBOLS.intersection(names)):
        sheets += tables.symbols()
    counts = " ".join([headline(view), *on_bounds(view)])
    if style == "latex":
        opening = "% " + " ".join(counts.split())
    elif style == "text" and not names:
        opening = _opening(view)
        sheets = [*flaw_sheets(view), *sheets]
    else:
        opening = LAYOUTS[style](Sheet(counts, [], []))
    return "\n\n".join([opening, *map(LAYOUTS[style], sheets)]) + "\n"


def _default_tables(summary: Summary, everything: bool) -> Sequence[str]:
    if everything:
        return _EVERY_TABLE
    if summary.criterion is None:  # where no candidates are ranked, the intervals are the point of the study
        return [*_USUAL_TABLES, "coverage"]
    return _USUAL_TABLES


def _as_csv(view: View, names: Sequence[str], criterion: str | None, everything: bool) -> str:
    if not view.summary.is_finished:
        log.warning(headline(view))
    if not names:
        wanted = _EVERY_CSV_TABLE if everything else _USUAL_CSV_TABLES
        names = [name for name in wanted if len(view.table(name))]
    return "\n".join(csv_text(view.table(name, criterion)) for name in names).rstrip("\n")


def in_brief(studies: Sequence[tuple[Summary, Chosen]], criterion: str | None) -> str:
    """Give the first study its findings and tables. Later ones get what there is room for, or at least their name."""
    room = (LINES_FOR_ONE if len(studies) == 1 else LINES_FOR_ALL) - 1  # the closing takes a line
    parts: list[str] = []
    for place, (summary, chosen) in enumerate(studies):
        view = View(summary, chosen, criterion or summary.criterion)
        is_first, later = place == 0, len(studies) - place - 1
        allowed = room
        if later:
            allowed -= min(later, _MOST_NAMED) + 3  # enough to name them
        if is_first:
            allowed = min(allowed, LINES_FOR_ONE - 1)
        of_study = [_opening(view)]
        if not is_first and count_lines(of_study) > allowed:
            parts.append(_by_name([summary for summary, _ in studies[place:]]))
            break
        if is_first or len(studies) == 2:
            of_study += short_tables(view, allowed - count_lines(of_study), needs_one=is_first)
        parts += of_study
        room -= count_lines(of_study)
    return "\n\n".join([*parts, _CLOSING])


def _opening(view: View) -> str:
    return "\n".join([paragraph(headline(view)), *map(bullet, findings(view))])


def _by_name(summaries: Sequence[Summary]) -> str:
    heading = f"For the findings of {counted(len(summaries), 'older folder')}"
    if len(summaries) > _MOST_NAMED:
        heading += f", of which these are the newest {_MOST_NAMED}"
    commands = [f"  fwsim summarize {quoted_for_shell(summary.folder)}" for summary in summaries[:_MOST_NAMED]]
    return "\n".join([f"{heading}:", *commands])
