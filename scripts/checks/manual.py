"""Every shell example of the manual, with the slow ones, and whether they print what the pages show.

`scripts/verify manual PAGE.md` runs one page.
"""

import sys
import tempfile
from pathlib import Path

from sections import ROOT


def main(scratch: Path, *pages: str) -> bool:
    sys.path.insert(0, str(ROOT))
    from tests.docs.pages import PAGES, PageError

    passed = True
    for page in [Path(name).resolve() for name in pages] or PAGES:
        try:
            with tempfile.TemporaryDirectory(dir=scratch) as folder:
                passed &= _run_page(page, Path(folder))
        except (PageError, FileNotFoundError) as error:
            print(f"FAILED {error}", flush=True)
            passed = False
    return passed


def _run_page(page: Path, folder: Path) -> bool:
    """Print the CPU time of each example, and return whether all of them could be run here."""
    from tests.docs.pages import check_is_held, read_blocks
    from tests.docs.running import run_blocks, runnable_part, unmet_needs

    blocks = read_blocks(page)
    for block in blocks:
        check_is_held(block)
    runnable = runnable_part(blocks, quick=False)
    quick = runnable_part(blocks, quick=True)
    print(page.relative_to(ROOT) if page.is_relative_to(ROOT) else page, flush=True)
    for step in run_blocks(runnable, folder):
        if step.block.is_example:
            where = "also in the tests" if step.block in quick else "only here"
            print(f"  line {step.block.line:3}: {step.cpu_seconds:6.1f} CPU seconds, {where}", flush=True)
    lacking = ", ".join(sorted(set().union(*map(unmet_needs, blocks))))
    not_run = [block for block in blocks if block.is_example and block not in runnable]
    for block in not_run:
        print(f"  line {block.line:3}: NOT RUN, since the page needs {lacking}", flush=True)
    return not not_run
