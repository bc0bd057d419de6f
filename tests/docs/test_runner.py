"""The runner of the manual's examples, tried on small pages that are right or wrong in one way."""

import pytest

from tests.docs.pages import PageError, check_is_held, read_blocks
from tests.docs.running import first_missing, run_blocks, runnable_part


def fenced(language, text, *markers):
    return "".join(f"<!-- {marker} -->\n" for marker in markers) + f"```{language}\n{text}\n```\n\n"


@pytest.fixture
def run_page(tmp_path):
    def run(*parts, quick=False):
        (tmp_path / "page.md").write_text("".join(parts))
        blocks = read_blocks(tmp_path / "page.md")
        for block in blocks:
            check_is_held(block)
        return "".join(step.output for step in run_blocks(runnable_part(blocks, quick), tmp_path))

    return run


def test_blocks_share_a_shell_and_the_files_that_the_page_shows(run_page):
    output = run_page(
        fenced("yaml", "it's: $HOME", "file: deep/a.yaml"),
        fenced("sh", "cd deep\nname=a.yaml"),
        "- In a list:\n\n    ```sh\n    cat $name - <<END\n    more\n    END\n    ```\n",
        fenced("text", "it's:   … more", "printed"),
    )
    assert output == "it's: $HOME\nmore\n"


@pytest.mark.parametrize(("quick", "expected"), [(True, "1\n"), (False, "1\n2\n3\n")])
def test_a_slow_block_and_those_after_it_are_left_to_verify(run_page, quick, expected):
    parts = fenced("sh", "echo 1"), fenced("sh", "echo 2", "slow"), fenced("sh", "echo 3")
    assert run_page(*parts, quick=quick) == expected


def test_the_projects_own_checks_are_not_started_and_hold_up_nothing(run_page):
    checks = fenced("sh", "scripts/verify manual README.md  # all\nA=1 pytest tests/docs", "slow", "needs: clone")
    assert run_page(checks, fenced("sh", "echo after"), quick=True) == "after\n"


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([fenced("sh", "true"), fenced("sh", "false\necho on")], "page.md:5: this block failed"),
        ([fenced("sh", "false && echo on")], "this block failed"),
        ([fenced("sh", "exit 0"), fenced("sh", "true")], "this block failed"),
        ([fenced("sh", "ls configs")], "this block failed"),
        ([fenced("sh", "echo 1.5"), fenced("text", "1.6", "printed")], "did not print '1.6'"),
        ([fenced("text", "early", "printed"), fenced("sh", "echo early")], "did not print 'early'"),
        ([fenced("sh", "true", "sloww")], "not a marker"),
        ([fenced("sh", "true", "needs: luck")], "not a marker"),
        (["<!-- slow -->\nSome words.\n", fenced("sh", "true")], "not followed by a block"),
        (["```sh\ntrue\n"], "never closed"),
        ([fenced("bash", "true")], "label this block sh"),
        ([fenced("", "true")], "label this block sh"),
        ([fenced("text", "fwsim run quick.yaml")], "it is an example"),
        ([fenced("sh", "scripts/verify absent")], "scripts/checks/absent.py does not exist"),
        ([fenced("sh", "pytest tests/absent.py::test_it")], "tests/absent.py does not exist"),
        ([fenced("sh", "scripts/test && fwsim init")], "their own block"),
    ],
)
def test_a_wrong_page_fails(run_page, parts, message):
    with pytest.raises(PageError, match=message):
        run_page(*parts)


def test_shown_passages_must_come_in_their_order():
    assert first_missing("a b … d …", "a\nb c d e") is None
    assert first_missing("d … a b", "a b c d") == "a b"
