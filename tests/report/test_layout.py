"""Tables for a manuscript are held to a Markdown parser, and to LaTeX itself."""

import shutil
import subprocess

import pytest
from markdown_it import MarkdownIt

from fwsim.report.layout import as_latex, as_markdown, as_text
from fwsim.tables.sheet import Sheet
from tests.report import lines
from tests.report.pages import Page, squeezed

SIGNS = "".join(each for each in map(chr, range(33, 127)) if not each.isalnum())
PREAMBLE = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{booktabs,longtable}\begin{document}"


def sheet_of(labels):
    return Sheet("1. " + labels[0], ["name", labels[0]], [[label, "-1.5"] for label in labels], note="- " + labels[1])


def test_the_terminal_wraps_sentences_before_it_breaks_a_name_or_a_number():
    row = ["h[spp=G.d.celticus/G.pulex]", "ratio of the handling time (trials per kill)", "0.000879", "-1.58 (0.25)"]
    text = as_text(Sheet("", ["parameter", "meaning (unit)", "quadratic", "estimate"], [row], labels=2))
    assert [each for each in [row[0], *row[1].split(), *row[2:], "quadratic"] if each not in text] == []
    assert max(map(len, text.splitlines())) <= 80


def test_markdown_gives_back_every_label():
    labels = [*lines.AWKWARD, SIGNS, "[a](b) ![c](d) `e` *f* &amp;"]
    page = Page(MarkdownIt().enable(["table", "strikethrough"]).render(as_markdown(sheet_of(labels))))
    assert page.tags == {"p", "table", "thead", "tbody", "tr", "th", "td"}
    assert [label for label in labels if f"\n{label}\n" not in page.text] == []


def test_latex_compiles_and_a_long_table_stays_on_the_page(tmp_path):
    if not shutil.which("pdflatex") or subprocess.run(["kpsewhich", "booktabs.sty"], capture_output=True).returncode:
        pytest.skip("needs LaTeX, with booktabs")
    greek = "".join(each for each in map(chr, range(0x3B1, 0x3CA)) if each != "\N{GREEK SMALL LETTER OMICRON}")
    labels = [
        lines.MATHEMATICS,
        lines.MARKUP,
        SIGNS,
        "[1] *",
        "--out",
        greek + "ΔΛΩ",
        "≤ − × ± m⁻² δ¹³C c₁ °C ‰ µ Ångström",
    ]
    latex = as_latex(sheet_of(labels)) + as_latex(sheet_of(["a", "a long name " * 20]))
    latex += as_latex(Sheet("Wide", [lines.MARKUP] * 3, [["a", "1", "a long remark " * 9]] * 2))
    assert "XeLaTeX" not in latex
    (tmp_path / "table.tex").write_text(f"{PREAMBLE}\n{latex}\n\\end{{document}}", "utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "table"], cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "in alignment" not in done.stdout  # how LaTeX says that a table is too wide


def test_latex_escapes_its_own_signs_and_says_when_it_needs_another_engine():
    assert squeezed(r"\$\textbackslash{}frac\{\$ 5\% \_a\_") in squeezed(as_latex(Sheet(lines.MATHEMATICS, [], [])))
    assert as_latex(sheet_of([lines.SCRIPTS, "b"])).startswith("% Compile this with XeLaTeX")


def test_a_table_of_many_numbers_runs_wide_and_keeps_them_whole():
    text = as_text(Sheet("", list("abcdefghijk"), [["label", *["-0.000966"] * 10]]))
    assert text.split().count("-0.000966") == 10
