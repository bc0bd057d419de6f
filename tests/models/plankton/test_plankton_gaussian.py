import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.models.plankton.candidates import CANDIDATES, MAIN, to_point
from fwsim.models.plankton.gaussian_filter import logliks
from fwsim.models.plankton.problem import Problem
from fwsim.models.plankton.settings import PlanktonSettings
from fwsim.numerics.particle_filter import estimate_likelihood
from tests.models.plankton.quadrature import exact_loglik

TABLE_2 = PlanktonSettings().values
OTHERS = {"alpha": 0.03, "h": 0.1, "lambda4": -0.7, "lambda3": -1.9} | {
    f"log_{name}{i}": -4 + i * rise for name, rise in (("mu", 0.5), ("alpha", 0.25)) for i in range(1, 5)
}


def test_each_lane_is_near_the_quadrature(prepared):
    """Where the model fits badly it is too low, by more than this: only the particle filter's values are reported."""
    problem = Problem(prepared, CANDIDATES["both_effects"], 1)
    changes = [{}, {"eta": 0.1}, {"alpha": 0.1}, {"kappa": 20}, {"epsilon": 0.3}, {"sigma_a": 0.5}, {"psi": 1}]
    every = [TABLE_2 | {"alpha": 0} | each for each in changes]
    found = logliks(problem.model, prepared.series, np.array([to_point(problem.names, each) for each in every]))
    assert found == pytest.approx([exact_loglik(prepared.series, prepared.predator, each) for each in every], abs=1)


@pytest.mark.parametrize("name", ["seasonal_mortality", "seasonal_attack", "consumptive_type2"])
def test_the_other_candidates_are_near_the_particle_filter(prepared, name):
    problem = Problem(prepared, CANDIDATES[name], 1)
    point = to_point(problem.names, TABLE_2 | OTHERS)
    exact = estimate_likelihood(problem.model, point, 4096, 4, problem.key("test"))
    assert exact.se < 1, "the filter has collapsed, so any value would pass"
    assert logliks(problem.model, prepared.series, point[None])[0] == pytest.approx(exact.loglik, abs=1 + 3 * exact.se)


def test_a_fit_respects_nesting_and_reports_the_true_likelihood(columns, prepared):
    options = {"candidates": MAIN, "method": "gaussian", "starts": 2, "profile": "eta", "particles": 256}
    fits = fwsim.fit("plankton", columns, **options).to_pandas().set_index("candidate")
    assert fits.loglik["no_effect"] <= fits.loglik[["nonconsumptive", "consumptive"]].min()
    assert fits.loglik.max() == fits.loglik["both_effects"]
    best = fits.loc["nonconsumptive"]
    reached = exact_loglik(prepared.series, prepared.predator, best[list(TABLE_2)].to_dict())
    assert reached > exact_loglik(prepared.series, prepared.predator, TABLE_2) + 1
    assert reached == pytest.approx(best.loglik, abs=0.1 + 3 * best.loglik_se)
    assert best.eta_lower < best.eta < best.eta_upper


def test_a_study_tells_the_two_effects_apart(tmp_path):
    effects = {"nonconsumptive": {"eta": 0.11}, "consumptive": {"alpha": 0.6}}
    config = {"model": "plankton", "replicates": 2, "grid": {"effect": effects}}
    config["fit"] = {
        "candidates": list(effects),
        "method": "gaussian",
        "starts": 1,
        "particles": 32,
        "predator_offset": 0.0005,
    }
    rows = pd.read_parquet(fwsim.run(config, tmp_path, jobs=1, progress=False) / "replicates")
    behind = rows.groupby(["effect", "candidate"]).delta.mean().unstack()
    assert list(behind.idxmin(axis=1)) == list(behind.index)
