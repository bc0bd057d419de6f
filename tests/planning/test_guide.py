"""The guide to planning a study, up to its designs, which take minutes and are run by scripts/verify."""

from fwsim.planning.design import check_design
from fwsim.planning.options import DesignOptions
from fwsim.study.config import load_study
from tests.docs.pages import read_blocks
from tests.docs.running import run_blocks
from tests.support import ROOT


def test_the_guides_choices_and_prices_suit_the_study_that_its_pilot_saves(tmp_path):
    blocks = read_blocks(ROOT / "docs/guides/plan-a-study.md")
    first_design = next(block for block in blocks if block.text.startswith("fwsim design"))
    pilot = blocks[: blocks.index(first_design)]
    choices = [block for block in blocks if block.file == "choices.yaml" or "choices.yaml" in block.text]
    run_blocks([*pilot, *choices], tmp_path)
    _, _, costs = check_design(load_study(tmp_path / "page/plan.yaml"), DesignOptions())
    assert costs.chosen_axes == ["sample_size", "abundance_sd", "diet_items", "kill_effort"]
