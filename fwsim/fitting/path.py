"""Takes a user's table through a model's `TableFit`, group by group."""

import functools
import logging
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from fwsim.errors import InputError
from fwsim.fitting.adapter import table_fit_for, whole_analysis
from fwsim.fitting.columns import column_doubts, column_uses
from fwsim.fitting.findings import Findings, Part
from fwsim.fitting.groups import Groups, status_of
from fwsim.fitting.record import Record
from fwsim.fitting.request import FitRequest, ScenarioReader
from fwsim.models.analysis import Analysis
from fwsim.models.registry import load_model
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import NO_PREDICTIONS, Group, Panel, TableFit, in_words, titled
from fwsim.models.validation import flag_for, option_error
from fwsim.tables import check_output, write_table
from fwsim.tables.atomic import write_file
from fwsim.tables.guard import Guard
from fwsim.tables.sheet import Sheet, counted, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

_MOST_PANELS = 20
_Groups: TypeAlias = Sequence[Group[Any, Any]]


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
        for _, warning in doubts:  # at once, because a fit can take minutes
            log.warning("%s", warning)
        analysis, parts, overview = (fit, [], []) if isinstance(fit, Analysis) else _fit_groups(fit, request.jobs)
    except SettingError as error:
        raise option_error(tuple(error.key.split(".")), error.message) from None
    idle = request.idle_options(analysis.table)
    if out is not None:
        write_table(analysis.table, out)
    conclusion, columns_used = analysis.conclusion or in_words(analysis.table), column_uses(request)
    if doubted := list(dict.fromkeys(repr(heading) for heading, _ in doubts if heading)):
        conclusion += f"\nThis may rest on a misreading of the table: see the warnings about {listed(doubted)}."
    return Findings(
        table=analysis.table,
        sheets=[Sheet(columns_used, [], []), *analysis.sheets],
        remarks=[*(warning for _, warning in doubts), *_on_idle(idle), *analysis.remarks],
        draw=analysis.draw,
        pilot_study=analysis.pilot_study,
        conclusion=conclusion,
        doubts=analysis.doubts,
        model=name,
        source=request.source_name,
        by=request.by,
        time_heading=request.time_heading,
        parts=parts,
        is_in_full=isinstance(fit, Analysis) or len(parts) <= fit.steps.most_in_full,
        overview=overview,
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
    if "predictions" in request.wanted and not groups.steps.has_predictions:
        raise SettingError("predictions", NO_PREDICTIONS)
    groups.read()
    return groups


def _fit_groups(groups: Groups, jobs: int) -> tuple[Analysis, list[Part], list[Sheet]]:
    """Returns the analysis, its parts, and the sheets of its overview."""
    groups.fit(jobs)
    steps, fitted = groups.steps, groups.fitted
    for path, table in steps.further_tables(fitted):
        if write_file(Path(path), table) if isinstance(table, bytes) else write_table(table, path):
            steps.written.append(path)
    parts = [Part(steps, group) for group in fitted]
    sheets: list[Sheet] = []
    if len(parts) <= steps.most_in_full:
        for part in parts:
            sheets += [Sheet(part.title, [], []), *part.all_sheets]
    overview = list(steps.overview(fitted))
    analysis = Analysis(
        table=groups.table(),
        sheets=[*sheets, *overview],
        remarks=[*_on_idle(_idle_options(groups, jobs)), *steps.common_remarks(fitted), *groups.remarks()],
        draw=lambda figure: _draw(figure, list(steps.panels(fitted))),
        pilot_study=functools.partial(_pilot_study, steps, fitted),
        conclusion="\n".join(_conclusions(groups, parts)),
        doubts=[titled(part.title, doubt) for part in parts for doubt in part.doubts],
    )
    return analysis, parts, overview


def _idle_options(groups: Groups, jobs: int) -> dict[str, str]:
    """Those that were given, as they were spelled."""
    options, idle = groups.steps.options, {}
    for key, why in groups.steps.idle_options(groups.fitted).items():
        if key in options.model_fields_set and (value := getattr(options, key)) is not None:
            idle[f"no_{key}" if value is False else key] = why
    if jobs > 1 and len(groups.data_sets) == 1:
        idle["jobs"] = "workers share out the groups of --by, and there is only one"
    return idle


def _on_idle(options: Mapping[str, str]) -> list[str]:
    return [f"{flag_for(key)} has no effect here: {why}." for key, why in options.items()]


def _conclusions(groups: Groups, parts: Sequence[Part]) -> Iterator[str]:
    if len(parts) <= groups.steps.most_in_full:
        yield from (titled(part.title, part.conclusion) for part in parts)
    else:
        yield groups.steps.joint_conclusion(groups.fitted)
    if groups.failed:
        names = [f"{groups.title(key)} ({status_of(error)})" for key, error in groups.failed.items()]
        yield f"{len(names):,} of {counted(len(groups.keys), 'group')} could not be fitted: {listed(names)}."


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


def _pilot_study(steps: TableFit[Any, Any], groups: _Groups) -> Mapping[str, Any]:
    if len(groups) > 1:
        raise InputError("--save-config takes one data set, and --by made several. Fit one group on its own.")
    return steps.pilot_study(groups[0])
