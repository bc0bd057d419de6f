"""The manual's quick examples, run as a reader would paste them. `scripts/verify manual` runs the slow ones too."""

import pytest

from tests.docs.pages import PAGES, ROOT, check_is_held, read_blocks
from tests.docs.running import run_blocks, runnable_part

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


@each_page
def test_no_command_is_left_unrun(page):
    for block in read_blocks(page):
        check_is_held(block)


@each_page
def test_the_quick_examples_run_and_print_what_is_shown(page, tmp_path):
    blocks = runnable_part(read_blocks(page), quick=True)
    assert [step.block for step in run_blocks(blocks, tmp_path)] == blocks
