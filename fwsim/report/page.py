"""Writes a study's report: one self-contained page, and each of its figures as PNG, PDF and SVG."""

import itertools
import logging
from collections.abc import Iterator
from html import escape
from pathlib import Path

import yaml

from fwsim.errors import InputError
from fwsim.report import document
from fwsim.report.document import Numbering, bullets, paragraphs
from fwsim.report.figures.frame import Frame, Plate
from fwsim.report.figures.study_plates import study_plates
from fwsim.report.findings import findings, flaw_sheets, headline
from fwsim.report.marked_tables import MarkedTables
from fwsim.report.methods import methods_paragraph
from fwsim.report.summaries import Chosen, View
from fwsim.study.config.grid import label_text
from fwsim.study.store.chunks import Inventory, name_some
from fwsim.study.summaries.summary import summarize_study
from fwsim.tables.atomic import check_writable, write_file

log = logging.getLogger(__name__)

_MOST_TABLES = 60  # of one kind
_TABLES = {
    "selection": "Selection rates",
    "derived": "Derived quantities",
    "bias": "Bias",
    "coverage": "Coverage",
    "differences": "Paired differences between data models",
    "outcomes": "Outcomes",
    "scenarios": "Survival",
}


def write_report(folder: Path, chosen: Chosen, criterion: str | None, out: Path) -> Path:
    """A report is many files that belong together, and can be made again. So none is saved anywhere else."""
    try:
        for path in (out / "report.html", out / "figures" / "selection.png"):
            check_writable(path)
    except InputError as error:
        raise InputError(f"{str(error).removesuffix('.')}, with --out DIR.") from None
    summary = summarize_study(folder)
    view = View(summary, chosen, summary.criterion and (criterion or summary.criterion))
    if not view.total("n_done"):
        raise InputError(f"{folder} has no finished replicates to report on. Run its config with `fwsim run`.")
    manifest, numbering = view.manifest, Numbering()
    inventory = Inventory(folder, manifest)
    for scenario in manifest.scenarios:
        inventory.fits(scenario, ["replicate"])  # a damaged file shows itself only when it is read
    cautions: list[str] = []
    if not summary.is_finished:
        cautions.append("The study is unfinished, so these results will change. `fwsim run` finishes it.")
    figures = [_save(plate, out / "figures", numbering, cautions) for plate in study_plates(view, inventory, cautions)]
    if inventory.damaged:
        cautions.append(f"Damaged, and left out: {name_some(inventory.damaged)}.")
    for caution in cautions:
        log.warning("%s: %s", folder, caution)
    if chosen:
        conditions = [f"{axis} is {' or '.join(map(label_text, levels))}" for axis, levels in chosen.items()]
        cautions.append(f"This page shows only the scenarios where {'; '.join(conditions)}.")

    config = yaml.safe_dump(manifest.config, sort_keys=False, allow_unicode=True, default_flow_style=None)
    earlier = "<br>".join(map(document.versions_used, manifest.earlier_versions))
    record = document.definitions(
        {"Versions": document.versions_used(manifest.versions), "Versions of earlier runs of this study": earlier}
    )
    sections = {
        "Findings": bullets(findings(view)) + "".join(map(numbering.table, flaw_sheets(view))),
        "Figures": paragraphs([Frame(view).on_colours()]) + "".join(figures),
        "Tables": "".join(_tables(view, numbering)),
        "Methods": paragraphs([methods_paragraph(view)]),
        "Record": record + document.folded("The config, with its defaults", document.verbatim(config)),
    }
    opening = paragraphs([headline(view, f"A study of the {manifest.model_title} model")])
    page = document.page(folder.resolve().name, opening + paragraphs(cautions, "caution"), sections)
    write_file(out / "report.html", page.encode(errors="replace"), rescue=False)
    return out / "report.html"


def _save(plate: Plate, folder: Path, numbering: Numbering, cautions: list[str]) -> str:
    figure = plate.figure
    files = {"png": figure.render("png")}
    figure.set_layout_engine("none")  # laying it out is half the cost, and once is enough
    files |= {kind: figure.render(kind) for kind in ("pdf", "svg")}
    for kind, content in files.items():
        write_file(folder / f"{plate.name}.{kind}", content, rescue=False)
    if (warning := figure.find_fonts()) and warning not in cautions:
        cautions.append(warning)
    width = figure.get_figwidth()
    figure.clear()  # frees its pixels now, not at the next full collection
    return numbering.figure(plate.caption, width, "png", files["png"], f"<code>figures/{escape(plate.name)}.pdf</code>")


def _tables(view: View, numbering: Numbering) -> Iterator[str]:
    tables = MarkedTables(view)
    yield from map(numbering.table, tables.symbols())
    for name, heading in _TABLES.items():
        if sheets := list(itertools.islice(tables.sheets(name), _MOST_TABLES + 1)):
            body = "".join(map(numbering.table, sheets[:_MOST_TABLES]))
            if len(sheets) > _MOST_TABLES:
                body += paragraphs([f"`fwsim summarize --table {name}` prints the rest."])
            yield document.folded(heading, body)
