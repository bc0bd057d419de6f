import pytest

from fwsim.study.config import load_study
from fwsim.study.config.cautions import idle_axes, truths_not_fitted

EACH_SD = {"sigma_N1": 0.1, "sigma_N2": 0.1, "sigma_P": 0.1}


@pytest.mark.parametrize(
    ("model", "grid", "fixed", "idle"),
    [
        ("foodweb", {"sigma": [0.1, 0.2], "sample_size": [10, 20]}, EACH_SD, ["sigma"]),
        ("foodweb", {"sigma": [0.1, 0.2]}, {"sigma_P": 0.1}, []),
        ("foodweb", {"h1": [1, 2]}, {"response": "typeI"}, ["h1"]),
        ("foodweb", {"h1": [1, 2], "response": ["typeI", "typeII"]}, {}, []),
        ("killrate", {"rate_sd": [0.1, 0.2]}, {"sampling": "counts"}, ["rate_sd"]),
    ],
)
def test_an_axis_that_changes_nothing_is_found(model, grid, fixed, idle):
    assert idle_axes(load_study({"model": model, "grid": grid, "simulate": fixed})) == idle


def test_a_truth_that_is_not_a_candidate_is_found():
    study = load_study({"model": "foodweb", "grid": {"response": ["typeI", "typeIII"]}})
    assert truths_not_fitted(study) == ["typeIII"]
