"""From isotopes to consumption rates, in a case whose sources are listed in another order than its prey."""

import pytest

import fwsim
from tests.support import CASES

CHAIN = CASES / "isotopes" / "chain"
QUICK = {"chains": 2, "warmup": 300, "draws": 600, "checks": "none"}
SPECIES = {"predator": "seals", "prey": ["sprat", "krill"]}


def diets(path, discrimination, **options):
    tables = {"sources": CHAIN / "sources.csv", "discrimination": CHAIN / discrimination}
    tables |= {"abundances": CHAIN / "counts.csv", "diet_out": path}
    fwsim.fit("mixing", CHAIN / "isotopes.csv", by="year", mode_starts=0, **QUICK | tables | options)
    return path


def test_diets_are_used_unasked_and_matched_to_the_prey_by_name(tmp_path):
    fits = fwsim.fit("foodweb", diets(tmp_path / "both.csv", "tdf.csv"), candidates="typeI", **SPECIES).to_pylist()
    [row] = [each for each in fits if each["data_model"] == "integrated"]
    assert (row["c1"], row["c2"]) == pytest.approx((0.00088, 0.00295), rel=0.1)


def test_an_error_that_all_years_share_does_not_average_out(tmp_path):
    both = diets(tmp_path / "both.csv", "tdf_off.csv", discrimination_error="shared")
    [row] = fwsim.fit("continuous", both, data_models="integrated", **QUICK | SPECIES).to_pylist()
    assert row["c2_over_c1_lower"] < 2 < 3 < row["c2_over_c1_upper"]
