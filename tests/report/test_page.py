import base64
import json
import re
import shutil

import numpy as np
import pytest
from scipy.stats import binomtest

import fwsim
from fwsim.report.figures import trends
from fwsim.report.figures.frame import Frame
from fwsim.report.summaries import View
from tests.report.pages import Page
from tests.support import ROOT, cli, small_config

LABEL = r"<script>alert(1)</script> $\frac{$ & co"
SMALL = {"model": "killrate", "replicates": 12, "fit": {"candidates": ["constant", "prey_linear", "prey_hyperbolic"]}}


def run(config, folder, **options):
    return fwsim.run(config, folder, jobs=1, progress=False, **options)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    grid = {"site": {LABEL: {"response": "typeI"}, "plain": {"response": "typeI", "sigma": 0.2}}}
    return run(small_config(grid=grid | {"sample_size": [15, 10]}), tmp_path_factory.mktemp("study"))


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


def test_the_page_opens_with_the_findings_and_mends_stored_methods(study, tmp_path):
    folder = shutil.copytree(study, tmp_path / "study")
    manifest = json.loads((folder / "study.json").read_text())
    (folder / "study.json").write_text(json.dumps(manifest | {"methods": "Words since corrected."}))
    narrow = ["--where", "site=plain", "--where", "sample_size=10"]
    cli("report", folder, *narrow)
    text = " ".join(Page((folder / "report.html").read_text("utf-8")).text.split())
    _, *printed = cli("summarize", folder, *narrow).stdout.split("\n\n")[0].split("\n- ")
    assert len(printed) > 3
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
    assert cli("report", folder, "--out", tmp_path / "out").exit_code == 0
    assert {"selection", "winners"} <= {path.stem for path in tmp_path.glob("out/figures/*.png")}
    assert not (folder / "report.html").exists()


def test_unfinished_and_damaged_studies_say_so(tmp_path):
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
