"""Writes a study's report: one self-contained page, and each of its figures as PNG and PDF."""

import base64
import itertools
import logging
import warnings
from collections import Counter
from collections.abc import Iterator
from html import escape
from pathlib import Path

import yaml

from fwsim.errors import InputError
from fwsim.report.figures import shares, trends
from fwsim.report.figures.distributions import distributions
from fwsim.report.figures.frame import Frame, Plate
from fwsim.report.figures.series import series
from fwsim.report.findings import findings
from fwsim.report.layout import as_html
from fwsim.report.marked import MarkedView
from fwsim.report.methods import methods_paragraph, model_methods
from fwsim.report.style import figure_style
from fwsim.report.summaries import Chosen, View
from fwsim.study.config.grid import label_text
from fwsim.study.store.chunks import REPLICATES, Inventory, name_some, parquet_files
from fwsim.study.store.manifest import read_manifest
from fwsim.study.summaries.summary import summarize_study
from fwsim.tables.atomic import write_file

log = logging.getLogger(__name__)

MOST_FIGURES = 8  # of one kind
_MOST_TABLES = 60  # of one kind
_DPI = 300
_TABLES = {
    "selection": "Selection rates",
    "bias": "Bias",
    "coverage": "Coverage",
    "differences": "Paired differences between data models",
    "outcomes": "Outcomes",
    "scenarios": "Survival",
}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white; max-width: 54rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
li { margin: 0.5rem 0 }
nav a { margin-right: 1rem }
figure { margin: 2rem 0 }
img { max-width: 100%; height: auto }
figcaption, caption, pre { font-size: 0.9rem; text-align: left }
details { overflow-x: auto; margin: 0.5rem 0 }
summary { cursor: pointer }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th { border-bottom: 1px solid }
th, td { padding: 0.1rem 0.7rem }
.label { text-align: left }
.number { text-align: right; white-space: nowrap }
.caution { border-left: 4px solid #D55E00; background: #fdf1e7; padding: 0.5rem 1rem }
"""


def write_report(folder: Path, chosen: Chosen, criterion: str | None, out: Path) -> Path:
    summary, manifest = summarize_study(folder), read_manifest(folder)
    view = MarkedView(summary, chosen, summary.criterion and (criterion or summary.criterion))
    if not any(view.table("scenarios")["n_done"].to_pylist()):
        raise InputError(f"{folder} has no finished replicates to report on. Run its config with `fwsim run`.")
    inventory = Inventory(folder, manifest)
    cautions: list[str] = []
    figures = "\n".join(_figures(Frame(view), folder, inventory, out / "figures", cautions))
    if not summary.is_finished:
        cautions.insert(0, "The study is unfinished, so these results will change. `fwsim run` finishes it.")
    if inventory.damaged:
        cautions.append(f"Damaged, and left out: {name_some(inventory.damaged)}.")
    for caution in cautions:
        log.warning("%s: %s", folder, caution)
    if chosen:
        levels = "; ".join(f"{axis} is {' or '.join(map(label_text, own))}" for axis, own in chosen.items())
        cautions.append(f"This page shows only the scenarios where {levels}.")

    name = folder.resolve().name
    versions = ", ".join(f"{library} {version}" for library, version in manifest.versions.items())
    config = yaml.safe_dump(manifest.config, sort_keys=False, allow_unicode=True, default_flow_style=None)
    page = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{escape(name)}: an fwsim study</title><style>{_STYLE}</style></head><body>
<h1>{escape(name)}</h1>
<nav><a href="#findings">Findings</a><a href="#figures">Figures</a>
<a href="#tables">Tables</a><a href="#methods">Methods</a></nav>
<p>{escape(view.headline(f"A study of the {manifest.model_title} model"))}</p>
{"".join(f'<p class="caution">{escape(each)}</p>' for each in cautions)}
<h2 id="findings">Findings</h2>
<ul>{"".join(f"<li>{escape(each)}</li>" for each in findings(view))}</ul>
<h2 id="figures">Figures</h2>
{figures}
<h2 id="tables">Tables</h2>
{"".join(_tables(view))}
<h2 id="methods">Methods</h2>
<p>{escape(methods_paragraph(manifest, view.criterion, model_methods(folder, manifest)))}</p>
<p>Computed with {escape(versions)}.</p>
<details><summary>The config, with its defaults</summary><pre>{escape(config)}</pre></details>
</body></html>
"""
    write_file(out / "report.html", page.encode(errors="replace"))
    return out / "report.html"


def _figures(frame: Frame, folder: Path, inventory: Inventory, out: Path, cautions: list[str]) -> Iterator[str]:
    kinds = [
        trends.selection(frame),
        shares.winners(frame),
        trends.outcomes(frame, inventory.manifest.outcomes),
        trends.bias(frame),
        trends.coverage(frame),
        distributions(frame, inventory),
        trends.failures(frame),
        shares.survival(frame),
        series(frame, folder),
    ]
    drawn: Counter[str] = Counter()
    with figure_style(), warnings.catch_warnings(record=True) as noticed:
        for plates in kinds:
            for count, plate in enumerate(plates):
                if count == MOST_FIGURES:
                    cautions.append(f"Only the first {count} {plate.name} figures are drawn. Choose with --where.")
                    break
                drawn[plate.name] += 1
                stem = plate.name + (f"_{drawn[plate.name]}" if drawn[plate.name] > 1 else "")
                yield _save(plate, out / stem, drawn.total())
    if any("Glyph" in str(each.message) for each in noticed):
        cautions.append("The figures' font lacks some characters of the labels. Set font.family in a matplotlibrc.")
    if not parquet_files(folder / REPLICATES):
        cautions.append("The replicate files are absent, so there are no sampling distributions.")


def _save(plate: Plate, stem: Path, number: int) -> str:
    image = plate.figure.render("png")
    plate.figure.set_layout_engine("none")  # laying it out is half the cost, and once is enough
    write_file(stem.with_suffix(".png"), image)
    write_file(stem.with_suffix(".pdf"), plate.figure.render("pdf"))
    caption, width = escape(plate.caption), round(120 * plate.figure.get_figwidth())
    plate.figure.clear()  # frees its pixels now, not at the next full collection
    return (
        f'<figure><img alt="{caption}" width="{width}" src="data:image/png;base64,{base64.b64encode(image).decode()}">'
        f"<figcaption><b>Figure {number}.</b> {caption} <code>figures/{stem.name}.pdf</code></figcaption></figure>"
    )


def _tables(view: View) -> Iterator[str]:
    for name, heading in _TABLES.items():
        if sheets := list(itertools.islice(getattr(view, name)(), _MOST_TABLES + 1)):
            rest = (
                f"<p><code>fwsim summarize --table {name}</code> prints the rest.</p>"
                if len(sheets) > _MOST_TABLES
                else ""
            )
            yield f"<details><summary>{heading}</summary>{''.join(map(as_html, sheets[:_MOST_TABLES]))}{rest}</details>"
