import base64
import hashlib
import html
import json
import os
import re
import shutil
import subprocess

import pyarrow as pa
import pytest

import fwsim
from fwsim.tables import write_table
from tests.report import lines
from tests.report.pages import Page, squeezed, text_of_svg
from tests.support import cli

MODEL = f"{lines.__name__}:Lines"
BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)

# Opens the report in a frame as narrow as a phone, with everything unfolded, and writes down what it finds.
HARNESS = """<iframe src="fit.html" width="360" height="700"></iframe><pre></pre><script>
window.onload = () => {
  const page = frames[0].document, all = selector => [...page.querySelectorAll(selector)];
  all("details").forEach(each => each.open = true);
  document.querySelector("pre").textContent = JSON.stringify({
    text: page.body.innerText,
    scripts: all("script").length,
    images: all("img").map(each => each.complete && each.naturalWidth > 0),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    links: all("nav a").map(each => page.querySelector(each.hash).textContent),
    cautions: all(".caution").map(each => [each.textContent, frames[0].getComputedStyle(each).borderLeftStyle]),
  });
};
</script>"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    data = tmp_path_factory.mktemp("report") / "data & more.csv"
    write_table(pa.table(lines.table([*lines.AWKWARD, "x" * 150])), data)
    done = cli("fit", MODEL, data, "--report", data.with_name("fit.html"), "--y-label", lines.MATHEMATICS)
    assert done.exit_code == 0, done.output
    return data.with_name("fit.html")


def test_the_page_has_what_a_thesis_needs(report):
    text = Page(report.read_text("utf-8")).text
    checksum = hashlib.sha256(report.with_name("data & more.csv").read_bytes()).hexdigest()
    in_order = [lines.DOUBT, "Figure 1.", "failed a check", "Table 1.", "kills per prey", "Checks of the lines"]
    in_order += ["(Gauss 1809)", "Theoria motus", "fwsim fit ", "--y-label", checksum, f"pyarrow {pa.__version__}"]
    places = [text.index(each) for each in in_order]
    assert places == sorted(places)
    assert "fitted to data & more.csv" in text
    assert text.count("\n| --- |") == text.count(r"\begin{longtable}") == len(re.findall(r"Table \d\.", text)) == 3


def test_the_page_holds_its_figure_in_three_forms_with_real_text(report):
    addresses = [each for each in Page(report.read_text("utf-8")).addresses if not each.startswith("#")]
    files = {each.split(";")[0]: base64.b64decode(each.split(",")[1]) for each in addresses}
    assert set(files) == {"data:image/svg+xml", "data:application/pdf", "data:image/png"}
    drawn = text_of_svg(files["data:image/svg+xml"])
    assert [label for label in lines.AWKWARD if squeezed(label) not in drawn] == []
    assert drawn.count(squeezed(lines.MATHEMATICS)) == 2  # in the key, and on the axis
    assert b"/FontFile2" in files["data:application/pdf"]
    assert b"/Type3" not in files["data:application/pdf"]


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome on the PATH")
def test_in_a_browser_labels_stay_text_and_the_page_fits_a_phone(report, tmp_path):
    harness = report.with_name("harness.html")
    harness.write_text(HARNESS)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --allow-file-access-from-files --dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"  # or else it will not start
    command = [BROWSER, *flags.split(), f"--user-data-dir={tmp_path}", harness.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    found = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", shown, re.DOTALL)[1]))
    assert [label for label in lines.AWKWARD if label not in found["text"]] == []
    assert (found["scripts"], found["images"], found["overflow"]) == (0, [True], 0)
    assert found["links"] == ["Conclusion", "Figures", "Estimates", "Checks", "Methods", "Record"]
    assert found["cautions"] == [[lines.DOUBT, "solid"]]


def test_a_model_that_gives_only_a_table_still_gets_a_page():
    result = fwsim.analyse(f"{lines.__name__}:Bare", lines.table(["a"]))
    page = Page(result.report())
    assert "img" not in page.tags
    for expected in ("not put through", "does not describe its methods", "fwsim.analyse("):
        assert expected in page.text
    with pytest.raises(fwsim.InputError, match="no axes to label"):
        result.report(x_label="prey")
    with pytest.raises(fwsim.InputError, match="no figure"):
        result.figure()


def test_many_groups_each_keep_their_own_conclusion():
    data = lines.table(["a"] * 8) | {"pond": [f"p{row // 3}" for row in range(24)]}
    text = Page(fwsim.analyse(f"{lines.__name__}:Bare", data, by="pond").report()).text
    assert all(f"pond = p{pond}{lines.DOUBT}" in text for pond in range(8))


def test_a_notebook_shows_the_conclusion_and_tables_as_text():
    shown = fwsim.analyse(MODEL, lines.table(lines.AWKWARD))._repr_html_()
    page = Page(shown)
    assert not page.tags & {"script", "style", "img"}
    assert all(each in page.text for each in [lines.DOUBT, *lines.AWKWARD])
    assert "mathjax_ignore" in shown


def test_a_report_under_another_suffix_is_refused_before_the_fit(tmp_path):
    done = cli("fit", MODEL, tmp_path / "absent.csv", "--report", tmp_path / "fit.pdf")
    assert (done.exit_code, "must end in .html" in done.stderr) == (2, True)
