"""What `fwsim.summarize` and `fwsim.report` give, and the walk over the studies under a folder."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from fwsim.errors import InputError, suggest
from fwsim.numerics.criteria import CRITERIA
from fwsim.report import document
from fwsim.report.findings import findings, headline
from fwsim.report.printing import in_brief
from fwsim.report.short_tables import short_sheets
from fwsim.report.style import require_matplotlib
from fwsim.report.summaries import Chosen, View
from fwsim.study.config.grid import label_text
from fwsim.study.store.chunks import Inventory, newest_first
from fwsim.study.store.manifest import find_studies
from fwsim.study.store.where import studies_where
from fwsim.study.summaries.summary import Summary, summarize_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

Where: TypeAlias = str | Sequence[str] | Mapping[str, Any] | None


class StudySummary(Summary):
    """A study's tables, with what they show in words and figures. It shows itself when printed, and in a notebook."""

    @property
    def findings(self) -> list[str]:
        """The sentences that `fwsim summarize` prints."""
        return findings(self._view())

    def figures(self, *, where: Where = None, criterion: str | None = None) -> dict[str, "Figure"]:
        """The figures of `fwsim report`, by name. `where` maps an axis to the level, or levels, to keep."""
        require_matplotlib("A figure")
        from fwsim.report.figures.study_plates import study_plates

        [(_, chosen)] = studies_where([self.folder], _conditions(where))
        view = self._view(chosen, _checked(criterion))
        if not view.total("n_done"):
            raise InputError(f"{self.folder} has no finished replicates to draw. Run its config with `fwsim run`.")
        cautions: list[str] = []
        drawn: dict[str, Figure] = {
            plate.name: plate.figure for plate in study_plates(view, Inventory(self.folder, view.manifest), cautions)
        }
        for caution in cautions:
            log.warning("%s", caution)
        return drawn

    def _view(self, chosen: Chosen | None = None, criterion: str | None = None) -> View:
        return View(self, chosen or {}, self.criterion and (criterion or self.criterion))

    def __repr__(self) -> str:
        return in_brief([(self, {})], None)

    def _repr_html_(self) -> str:
        view = self._view()
        return document.fragment([headline(view)], findings(view), short_sheets(view))


def summaries(path: Path) -> list[StudySummary]:
    """Summarize every study under a folder."""
    found = []
    for summary in map(summarize_study, find_studies(path)):
        found.append(StudySummary(**{field.name: getattr(summary, field.name) for field in fields(summary)}))
    return found


def write_reports(
    path: Path,
    out: Path | None = None,
    where: Where = None,
    criterion: str | None = None,
    announce: Callable[[Path], object] | None = None,
) -> list[Path]:
    """Write the report of every study under a folder, and return the pages.

    `announce` is given each as soon as it is written.
    """
    require_matplotlib("fwsim report")
    from fwsim.report.page import write_report

    pages, criterion = [], _checked(criterion)

    def write(folder: Path, chosen: Chosen) -> None:
        destination = folder
        if out:
            destination = out / folder.relative_to(path)
        pages.append(write_report(folder, chosen, criterion, destination))
        if announce:
            announce(pages[-1])

    if faults := each_study(path, _conditions(where), write):
        raise InputError(faults)
    return pages


def each_study(path: Path, where: Sequence[str], act: Callable[[Path, Chosen], None], by_age: bool = False) -> str:
    """Act on every study under a folder. Return what went wrong, so that one broken study does not hide the others."""
    faults, folders = [], find_studies(path)
    if by_age:
        folders = newest_first(folders)
    for folder, chosen in studies_where(folders, where):
        try:
            act(folder, chosen)
        except InputError as error:
            faults.append(str(error))
    return "\n".join(faults)


def _conditions(where: Where) -> list[str]:
    """Write the conditions as --where takes them."""
    if isinstance(where, str):
        return [where]
    if not isinstance(where, Mapping):
        return list(where or ())
    conditions = []
    for axis, given in where.items():
        levels = [given]
        if isinstance(given, Iterable) and not isinstance(given, str):
            levels = list(given)
        if not levels:
            raise InputError(f"where: {axis} is given no level.")
        conditions += [f"{axis}={label_text(level)}" for level in levels]
    return conditions


def _checked(criterion: str | None) -> str | None:
    if criterion is None:
        return None
    for name in CRITERIA:
        if name.casefold() == str(criterion).casefold():
            return name
    raise InputError(f"There is no criterion {criterion!r}. {suggest(str(criterion), CRITERIA)}")
