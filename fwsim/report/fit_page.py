"""The report of a fit: one page for a thesis, and a short form of it for a notebook."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fwsim.errors import InputError
from fwsim.fitting.findings import Findings, Part
from fwsim.models.checks import CheckSheet
from fwsim.report import document
from fwsim.report.document import Numbering, bullets, paragraphs, subsection
from fwsim.report.labels import Labels
from fwsim.report.style import require_matplotlib
from fwsim.tables.atomic import write_file
from fwsim.tables.sheet import Sheet, all_listed, counted

if TYPE_CHECKING:
    from fwsim.report.figures.frame import Plate

log = logging.getLogger(__name__)

_MOST_GROUPS = 50  # with their own tables
_LARGEST_SVG = 2_000_000  # bytes. A browser is slow to draw more
_SCREEN_DPI = 150


def check_report(path: str) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report {path}: the name must end in .html.")
    require_matplotlib("--report")


def write_fit_page(findings: Findings, path: str, labels: Labels) -> str:
    page = fit_page(findings, labels)
    write_file(Path(path), page.encode(errors="replace"))
    return page


def fit_page(findings: Findings, labels: Labels) -> str:
    require_matplotlib("A report")
    numbering = Numbering()
    figures, diagnostics = _figures(findings, labels, numbering)
    sections = {
        "Conclusion": "".join(_conclusion(findings)),
        "Figures": figures,
        "Estimates": "".join(_estimates(findings, numbering)),
        "Checks": "".join(_checks(findings, numbering)) + diagnostics,
        "Methods": _methods(findings),
        "Record": _record(findings),
    }
    title = f"The {Path(findings.model).name} model, fitted to {Path(findings.source).name}"
    return document.page(title, "", sections)


def _conclusion(findings: Findings) -> Iterator[str]:
    if findings.is_in_full:
        for part in findings.parts:
            yield subsection(part.title, _part_conclusion(part))
    yield paragraphs(findings.joint_paragraphs)
    yield subsection("Remarks", bullets(findings.remarks))


def _part_conclusion(part: Part) -> str:
    """Set a group's conclusion, with each doubt marked where it stands."""
    doubts = [" ".join(doubt.split()) for doubt in part.doubts if doubt.strip()]
    pieces = part.paragraphs
    if doubts:
        pattern = re.compile(f"({'|'.join(map(re.escape, doubts))})")
        pieces = [piece.strip() for paragraph in pieces for piece in pattern.split(paragraph)]
    kinds = dict.fromkeys(doubts, "caution")
    return "".join(paragraphs([piece], kinds.get(piece, "")) for piece in pieces)


def _figures(findings: Findings, labels: Labels, numbering: Numbering) -> tuple[str, str]:
    """Draw the fit's figures, and the model's diagnostics. If there are no such figures, the diagnostics stand in."""
    from fwsim.report.figures.fit_plates import own_plot, plates
    from fwsim.report.figures.frame import Plate

    cautions: list[str] = []
    warning = ""
    if findings.doubts:
        warning = " The model failed a check, so the fit may mislead."
    drawn = [_figure(plate, warning, numbering, cautions) for plate in plates(findings, labels, cautions)]
    diagnostics = ""
    if drawn and not findings.is_in_full:
        diagnostics = paragraphs(["With so many groups, the model's own diagnostics are left out. --plot draws them."])
    elif models_plot := own_plot(findings, Labels() if drawn else labels):
        plate = Plate("plot", "The model's own view of the data and the fits, as --plot draws it.", models_plot)
        if drawn:
            diagnostics = _figure(plate, "", numbering, cautions, is_for_print=False)
        else:
            drawn.append(_figure(plate, warning, numbering, cautions))
    elif not drawn and labels != Labels():
        raise InputError("this model draws no figure, so there are no axes to label. Leave out the labels.")
    cautions = list(dict.fromkeys(cautions))
    for caution in cautions:
        log.warning("%s", caution)
    return "".join(drawn) + paragraphs(cautions, "note"), diagnostics


def _figure(plate: "Plate", warning: str, numbering: Numbering, cautions: list[str], is_for_print: bool = True) -> str:
    figure = plate.figure
    files = {"svg": figure.render("svg")}
    figure.set_layout_engine("none")  # laying it out is half the cost, and once is enough
    shown = "svg", files["svg"]
    if len(files["svg"]) > _LARGEST_SVG:
        shown = "png", figure.render("png", _SCREEN_DPI)
        del files["svg"]
    links = ""
    if is_for_print:
        links = document.downloads(plate.name, files | {kind: figure.render(kind) for kind in ("pdf", "png")})
        cautions.extend(filter(None, [figure.find_fonts()]))
    return numbering.figure(plate.caption + warning, figure.get_figwidth(), *shown, links)


def _estimates(findings: Findings, numbering: Numbering) -> Iterator[str]:
    if not findings.parts:
        yield from (numbering.table(sheet) for sheet in findings.sheets if not _is_told_elsewhere(findings, sheet))
        return
    if not findings.is_in_full:
        yield from map(numbering.table, findings.overview)
    for part in findings.parts[:_MOST_GROUPS]:
        body = "".join(map(numbering.table, part.sheets))
        if findings.is_in_full:
            yield subsection(part.title, body)
        else:
            yield document.folded(part.title, _part_conclusion(part) + body)
    if len(findings.parts) > _MOST_GROUPS:
        yield paragraphs([f"These are the first {_MOST_GROUPS} of {len(findings.parts):,} groups. --out has them all."])
    if findings.is_in_full:
        yield from map(numbering.table, findings.overview)
    yield from map(numbering.table, _symbols(findings.parts[:_MOST_GROUPS]))


def _is_told_elsewhere(findings: Findings, sheet: Sheet) -> bool:
    return isinstance(sheet, CheckSheet) or (not sheet.headings and sheet.title == findings.columns_used)


def _symbols(parts: Sequence[Part]) -> Iterator[Sheet]:
    """Tabulate the meanings of the estimates that the tables give by their symbols alone."""
    rows: dict[tuple[str, str, str], None] = {}
    for part in parts:
        cells = [cell for sheet in part.sheets for row in [sheet.headings, *sheet.rows] for cell in row]
        told = " ".join([*cells, *(sheet.note for sheet in part.sheets)])
        for name, meaning in part.meanings.items():
            speaks_for_itself = f" {name} " in f" {meaning.name} " and not meaning.unit
            if name in cells and meaning.name not in told and not speaks_for_itself:
                rows[name, meaning.name, meaning.unit] = None
    if rows:
        unit = "unit" if any(unit for _, _, unit in rows) else ""
        yield Sheet("What the symbols stand for", ["symbol", "meaning", unit], list(rows), labels=3)


def _checks(findings: Findings, numbering: Numbering) -> Iterator[str]:
    if findings.parts:
        checked = {part.title: part.check_sheets for part in findings.parts[:_MOST_GROUPS]}
    else:
        checked = {"": [sheet for sheet in findings.sheets if isinstance(sheet, CheckSheet)]}
    if not any(checked.values()):
        table = findings.table
        if "p_fit" in table.column_names and table["p_fit"].null_count < len(table):
            yield paragraphs(["The conclusion says what the checks found."])
        else:
            yield paragraphs(["The fit was not put through fwsim's checks."])
    for title, sheets in checked.items():
        body = "".join(map(numbering.table, sheets))
        if findings.is_in_full:
            yield subsection(title, body)
        elif body:
            yield document.folded(title, body)


def _methods(findings: Findings) -> str:
    """Groups that were analysed in the same way share their words. If they differ, all but the first are folded."""
    parts = findings.parts[:_MOST_GROUPS]
    titles: dict[str, list[str]] = {}
    for part in parts:
        titles.setdefault(part.methods.text, []).append(part.title)
    first, *others = list(titles) or [""]
    sentences = [first, f"The model was fitted with fwsim {findings.record.versions['fwsim']}."]
    if others:
        sentences.insert(0, f"Where {'; '.join(titles[first])}:")
    if findings.by and findings.parts:
        groups = counted(len(findings.parts), "group")
        sentences.append(f"The table was split by {all_listed(findings.by)}, into {groups} that could be fitted.")
    body = paragraphs([" ".join(sentences).strip()])
    if not any(titles):
        body += paragraphs(["This model does not describe its methods."])
    body += "".join(document.folded(f"Where {'; '.join(titles[text])}", paragraphs([text])) for text in others)
    references = sorted({reference for part in parts for reference in part.methods.references}, key=str.casefold)
    return body + subsection("References", bullets(references, "references"))


def _record(findings: Findings) -> str:
    record = findings.record
    sums = "\n".join(f"{source.sha256 or '(no checksum)'}  {source.name}" for source in record.inputs)
    return document.definitions(
        {
            "In Python" if record.is_python else "Command": document.verbatim(record.command),
            "What was read": paragraphs([findings.columns_used]),
            "SHA-256 checksums of the inputs": document.verbatim(sums) if sums else "",
            "Versions": document.versions_used(record.versions),
        }
    )


def notebook_html(findings: Findings) -> str:
    sheets = [sheet for sheet in findings.sheets if not _is_told_elsewhere(findings, sheet)]
    return document.fragment(findings.conclusion.split("\n"), findings.remarks, sheets)
