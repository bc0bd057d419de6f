"""Takes a user's table through a model's `TableFit`, group by group."""

import functools
import logging
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from fwsim.errors import InputError
from fwsim.fitting.adapter import table_fit_for, whole_analysis
from fwsim.fitting.columns import column_doubts, column_uses
from fwsim.fitting.findings import Findings, Part, explained_paragraphs
from fwsim.fitting.groups import Groups, status_of
from fwsim.fitting.record import Record
from fwsim.fitting.request import FitRequest, ScenarioReader
from fwsim.models.analysis import Analysis
from fwsim.models.glossary import Glossary
from fwsim.models.registry import load_model
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import NO_PREDICTIONS, Group, Panel, TableFit, in_words, titled
from fwsim.models.validation import flag_for, option_error
from fwsim.tables import check_output, write_table
from fwsim.tables.atomic import write_file
from fwsim.tables.guard import Guard
from fwsim.tables.sheet import Sheet, all_listed, counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

_MOST_PANELS = 20
_MOST_FAILURES_NAMED = 6
_Groups: TypeAlias = Sequence[Group[Any, Any]]


class _Fitted(NamedTuple):
    """What the model found, before the warnings about the table are added."""

    analysis: Analysis  # its conclusion holds only what is about all the groups
    parts: Sequence[Part] = ()
    paragraphs_of_groups: Sequence[str] = ()
    overview: Sequence[Sheet] = ()
    is_in_full: bool = True


def fit_table(
    name: str,
    source: Any,
    by: Sequence[str],
    out: Any,
    options: Mapping[str, Any],
    read_scenario: ScenarioReader,
    other_outputs: Iterable[Any] = (),
    *,
    wanted: Collection[str] = ("figure",),
    command: str = "",
) -> Findings:
    """Fit, and write the tables. `options` holds the model's options and the table reader's.

    `wanted` names the options whose files may be made from the findings, and `command` is for the record.
    """
    if out is not None:
        check_output(out)
    try:
        with Guard(out, *other_outputs) as guard:
            model = load_model(name)
            request = FitRequest(model, source, by, options, guard, read_scenario)
            request.wanted = wanted
            fit = whole_analysis(model, request) or _read_groups(request)
        record, doubts = Record(command, model.libraries, request.inputs()), list(column_doubts(request))
        for doubt in doubts:  # at once, because a fit can take minutes
            log.warning("%s", doubt.warning)
        if isinstance(fit, Analysis):
            fitted = _Fitted(replace(fit, conclusion=fit.conclusion or in_words(fit.table)))
        else:
            fitted = _fit_groups(fit, request.jobs)
    except SettingError as error:
        raise option_error(tuple(error.key.split(".")), error.message) from None
    analysis = fitted.analysis
    idle = request.idle_options(analysis.table)
    if out is not None:
        write_table(analysis.table, out)
    columns_used, joint = column_uses(request), analysis.conclusion.splitlines()
    if doubted := list(dict.fromkeys(repr(doubt.heading) for doubt in doubts if doubt.heading)):
        columns = all_listed(doubted)
        joint.append(f"This may rest on a misreading of the table: see the warnings about {columns}.")
    return Findings(
        table=analysis.table,
        sheets=[Sheet(columns_used, [], []), *analysis.sheets],
        remarks=[*(doubt.warning for doubt in doubts), *_on_idle(idle), *analysis.remarks],
        draw=analysis.draw,
        pilot_study=analysis.pilot_study,
        conclusion="\n".join([*fitted.paragraphs_of_groups, *joint]) or in_words(analysis.table),
        doubts=analysis.doubts,
        model=name,
        source=request.source_name,
        by=request.by,
        time_heading=request.time_heading,
        parts=fitted.parts,
        is_in_full=fitted.is_in_full,
        joint_paragraphs=joint,
        overview=fitted.overview,
        columns_used=columns_used,
        already_logged=len(doubts),
        record=record,
        guard=guard,
    )


def log_remarks(findings: Findings) -> None:
    for remark in findings.remarks[findings.already_logged :]:
        log.warning("%s", remark)


def _read_groups(request: FitRequest) -> Groups:
    groups = Groups(table_fit_for(request.model, request))
    if "predictions" in request.wanted and not groups.table_fit.has_predictions:
        raise SettingError("predictions", NO_PREDICTIONS)
    groups.read()
    return groups


def _fit_groups(groups: Groups, jobs: int) -> _Fitted:
    groups.fit(jobs)
    table_fit, fitted = groups.table_fit, groups.fitted
    _write_further_tables(table_fit, fitted)
    glossary = Glossary(table_fit.terms())
    parts = [Part(table_fit, group, glossary) for group in fitted]
    is_in_full = len(parts) <= table_fit.most_in_full
    # The glossary must meet the words in the order in which they are printed: every conclusion, and then the tables.
    joint: list[str] = []
    sheets: list[Sheet] = []
    if is_in_full:
        paragraphs = [paragraph for part in parts for paragraph in _titled_paragraphs(part)]
        for part in parts:
            sheets += [Sheet(part.title, [], []), *part.all_sheets]
    else:
        paragraphs = []
        joint += explained_paragraphs(table_fit.joint_conclusion(fitted), glossary)
    joint += _on_failed_groups(groups)
    overview = [glossary.explain_sheet(sheet) for sheet in table_fit.overview(fitted)]
    analysis = Analysis(
        table=groups.table(),
        sheets=[*sheets, *overview],
        remarks=[*_on_idle(_idle_options(groups, jobs)), *table_fit.common_remarks(fitted), *groups.remarks()],
        draw=lambda figure: _draw(figure, list(table_fit.panels(fitted))),
        pilot_study=functools.partial(_pilot_study, table_fit, fitted),
        conclusion="\n".join(joint),
        doubts=[titled(part.title, doubt) for part in parts for doubt in part.doubts],
    )
    return _Fitted(analysis, parts, paragraphs, overview, is_in_full)


def _write_further_tables(table_fit: TableFit[Any, Any], groups: _Groups) -> None:
    for path, table in table_fit.further_tables(groups):
        if isinstance(table, bytes):
            is_written = write_file(Path(path), table)
        else:
            is_written = write_table(table, path)
        if is_written:
            table_fit.written.append(path)


def _titled_paragraphs(part: Part) -> list[str]:
    """Give a group's conclusion, with the group's title before its first paragraph."""
    return [*(titled(part.title, first) for first in part.paragraphs[:1]), *part.paragraphs[1:]]


def _idle_options(groups: Groups, jobs: int) -> dict[str, str]:
    """Find the options that were given and had no effect, spelled as the user spelled them."""
    options, idle = groups.table_fit.options, {}
    for key, why in groups.table_fit.idle_options(groups.fitted).items():
        if key in options.model_fields_set and (value := getattr(options, key)) is not None:
            if value is False:
                idle[f"no_{key}"] = why
            else:
                idle[key] = why
    if jobs > 1 and len(groups.data_sets) == 1:
        idle["jobs"] = "workers share out the groups of --by, and there is only one"
    return idle


def _on_idle(options: Mapping[str, str]) -> list[str]:
    return [f"{flag_for(key)} has no effect here: {why}." for key, why in options.items()]


def _on_failed_groups(groups: Groups) -> Iterator[str]:
    if not groups.failed:
        return
    names = [f"{groups.title(key)} ({status_of(error)})" for key, error in groups.failed.items()]
    opening = f"{len(names):,} of {counted(len(groups.keys), 'group')} could not be fitted"
    if len(names) > _MOST_FAILURES_NAMED:
        yield f"{opening}. The first is {names[0]}, and the column status of --out marks them all."
    else:
        yield f"{opening}: {all_listed(names)}."


def _draw(figure: "Figure", panels: Sequence[Panel]) -> None:
    if len(panels) > _MOST_PANELS:
        log.warning("The plot shows the first %d of its %d parts.", _MOST_PANELS, len(panels))
    panels, sizes = panels[:_MOST_PANELS], []
    grid = figure.add_gridspec(len(panels))
    for place, (heading, draw) in enumerate(panels):
        part = figure.add_subfigure(grid[place])
        sizes.append(draw(part))
        if heading:
            part.suptitle(heading, parse_math=False, fontweight="bold")
    widths, heights = zip(*sizes, strict=True)
    grid.set_height_ratios(heights)
    figure.set_size_inches(max(widths), sum(heights))


def _pilot_study(table_fit: TableFit[Any, Any], groups: _Groups) -> Mapping[str, Any]:
    if len(groups) > 1:
        raise InputError("--save-config takes one data set, and --by made several. Fit one group on its own.")
    return table_fit.pilot_study(groups[0])
