import base64
import itertools
import json
import os
import re
import shutil

import numpy as np
import pytest
from scipy.stats import binomtest

import fwsim
from fwsim.report import page as page_module
from fwsim.report.figures import trends
from fwsim.report.figures.frame import Frame
from fwsim.report.summaries import View
from fwsim.study.summaries.summary import Summary
from fwsim.tables import atomic
from tests.report.pages import Page, text_of_svg
from tests.support import ROOT, cli, small_config

LABEL = r"<script>alert(1)</script> $\frac{$ & co"
SMALL = {"model": "killrate", "replicates": 12, "fit": {"candidates": ["constant", "prey_linear", "prey_hyperbolic"]}}


def run(config, folder, **options):
    return fwsim.run(config, folder, jobs=1, progress=False, **options)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    grid = {"site": {LABEL: {"response": "typeI"}, "plain": {"response": "typeI", "sigma": 0.2}}}
    config = small_config(grid=grid | {"sample_size": [15, 10]}, simulate={"prey": 1}, fit={"data_models": "abundance"})
    return run(config, tmp_path_factory.mktemp("study"))


@pytest.fixture
def first_figure_only(monkeypatch):
    """Drawing is nearly all of a report's time."""
    every = page_module.study_plates
    monkeypatch.setattr(page_module, "study_plates", lambda *arguments: itertools.islice(every(*arguments), 1))


def test_the_page_stands_alone_and_labels_stay_text(study):
    result = cli("report", study)
    assert (result.exit_code, result.stdout.strip()) == (0, str(study / "report.html"))
    page = Page((study / "report.html").read_text("utf-8"))
    assert "script" not in page.tags
    for expected in (LABEL, "20 data sets in each of 4 scenarios", "lowest BIC", f"numpy {np.__version__}"):
        assert expected in page.text
    images = {base64.b64decode(each.split(",")[1]) for each in page.addresses if not each.startswith("#")}
    assert images == {path.read_bytes() for path in study.glob("figures/*.png")}
    kinds = {re.sub(r"_\d$", "", path.stem) for path in study.glob("figures/*.pdf")}
    assert kinds == {"selection", "log_bias", "coverage", "distributions", "failures", "survival", "series"}


def test_the_page_opens_with_the_findings_and_mends_stored_methods(tmp_path, first_figure_only):
    folder = run(SMALL | {"grid": {"sample_size": [9, 10]}}, tmp_path)
    manifest = json.loads((folder / "study.json").read_text())
    (folder / "study.json").write_text(json.dumps(manifest | {"methods": "Words since corrected."}))
    narrow = ["--where", "sample_size=10"]
    cli("report", folder, *narrow)
    text = " ".join(Page((folder / "report.html").read_text("utf-8")).text.split())
    _, *printed = cli("summarize", folder, *narrow).stdout.split("\n\n")[0].split("\n- ")
    assert len(printed) >= 3
    assert all(text.index(" ".join(each.split())) < text.index("Figure 1.") for each in printed)
    assert manifest["methods"] in text


def test_the_lines_and_bands_are_the_tables_numbers(study):
    [summary] = fwsim.summarize(study)
    [plate] = trends.selection(Frame(View(summary, {"site": ["plain"]}, "AIC")))
    [axes] = plate.figure.axes
    rows = summary.selection.to_pandas().query("site == 'plain' and criterion == 'AIC' and is_true")
    for line, band, (_, own) in zip(axes.lines, axes.collections, rows.groupby("data_model"), strict=True):
        own = own.sort_values("sample_size")
        np.testing.assert_array_equal(line.get_xydata(), own[["sample_size", "rate"]])
        lowest = binomtest(round(own.rate.min() * 20), 20).proportion_ci(method="wilson").low
        assert band.get_paths()[0].vertices[:, 1].min() == pytest.approx(lowest, abs=1e-4)


@pytest.mark.parametrize("grid", [{}, {"sampling": ["rates", "counts"]}])
def test_a_grid_needs_no_sample_size(tmp_path, grid):
    folder = run(SMALL | {"grid": grid}, tmp_path / "study")
    figures = fwsim.summarize(folder)[0].figures()
    assert all(figures[name].render("svg") for name in ("selection", "winners"))


def test_unfinished_and_damaged_studies_say_so(tmp_path, first_figure_only):
    folder = run(SMALL | {"grid": {"sample_size": [8, 9, 10, 11]}}, tmp_path, shard=(1, 2))
    broken = next(folder.glob("replicates/*.parquet"))
    broken.write_bytes(broken.read_bytes()[:100])
    result = cli("report", folder)
    assert result.exit_code == 0
    for text in (result.stderr, Page((folder / "report.html").read_text("utf-8")).text):
        assert "unfinished" in text
        assert broken.name in text


def test_folders_with_nothing_to_report_are_refused(study, tmp_path):
    assert "no study in" in cli("report", tmp_path).stderr
    shutil.copy(study / "study.json", tmp_path)
    result = cli("report", tmp_path)
    assert (result.exit_code, "no finished replicates" in result.stderr) == (2, True)
    (tmp_path / "study.json").write_text("{")
    assert "is damaged" in cli("report", tmp_path).stderr


def test_the_papers_committed_tables_open_without_their_replicates(tmp_path):
    shutil.copytree(ROOT / "results/paper", tmp_path / "paper", ignore=shutil.ignore_patterns("replicates"))
    result = cli("summarize", tmp_path)
    assert (result.exit_code, "UNFINISHED" in result.stdout) == (0, False)
    assert "2,400,000 fits" in " ".join(result.stdout.split())
    # A run of the paper's config takes the folder as its own.
    assert cli("submit", ROOT / "configs/paper.yaml", "--out", tmp_path / "paper", "--dry-run").exit_code == 0


def test_python_has_the_findings_the_figures_and_the_report(tmp_path, first_figure_only):
    folder = run(SMALL | {"grid": {"sample_size": [8, 9]}}, tmp_path / "study")
    [summary] = fwsim.summarize(folder)
    assert isinstance(summary, Summary)
    printed = " ".join(cli("summarize", folder).stdout.split())
    assert len(summary.findings) > 2
    assert all(each in printed and each in Page(summary._repr_html_()).text for each in summary.findings)
    figures = summary.figures(where={"sample_size": 9}, criterion="bic")
    line = figures["selection"].axes[0].lines[0]
    rate = summary.selection.to_pandas().query("sample_size == 9 and criterion == 'BIC' and is_true").rate
    assert list(line.get_ydata()) == list(rate)
    assert "attackrate" in text_of_svg(figures["log_bias"].render("svg"))
    assert fwsim.report(folder, tmp_path / "out") == [tmp_path / "out/report.html"]
    assert (tmp_path / "out/figures/selection.svg").exists()
    assert not (folder / "report.html").exists()
    with pytest.raises(fwsim.InputError, match="Did you mean 'BIC'"):
        fwsim.report(folder, criterion="BICC")


def test_a_read_only_folder_gets_one_error_and_no_scattered_files(study, tmp_path, monkeypatch):
    def refuse(path, data):
        if tmp_path / "out" in path.parents:
            raise PermissionError(13, "Permission denied")
        written.append(path)

    written = []
    monkeypatch.setattr(atomic, "atomic_write", refuse)  # as a disk does that claims to be writable
    result = cli("report", study, "--out", tmp_path / "out")
    assert (result.exit_code, result.stdout, result.stderr.count("Cannot write")) == (2, "", 1)
    assert {path.suffix for path in written} <= {".parquet"}
    monkeypatch.setattr(os, "access", lambda path, mode: False)
    assert "with --out DIR" in cli("report", study).stderr
