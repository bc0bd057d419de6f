"""Several tows a day, and species that are present all year."""

import numpy as np
import pandas as pd
import pytest
import yaml

import fwsim
from fwsim.models.plankton import plain
from fwsim.models.plankton.candidates import CANDIDATES, to_point
from fwsim.models.plankton.forcing import daily_drivers
from fwsim.models.plankton.problem import PreparedSurvey, Problem
from fwsim.models.plankton.settings import PlanktonOptions, PlanktonSettings
from fwsim.models.plankton.simulator import AverageYear, simulate_survey
from fwsim.numerics.particle_filter import estimate_likelihood
from tests.models.plankton.quadrature import exact_loglik
from tests.models.plankton.test_plankton_tables import BOSMINA, read
from tests.support import CASES, cli

QUICK = {"method": "gaussian", "starts": 2, "particles": 64, "intervals": "none", "candidates": "nonconsumptive"}
ALL_YEAR = {"year_round": True, "season": [1, 365], "sample_size": 12, "years": 8, "epsilon": 0.08, "phi": 2}
ALL_YEAR |= {"lambda1": -3, "lambda2": -2, "lambda3": -1.2, "lambda4": -2, "eta": 0.08, "predator_width": 60}


def prepare(columns, **options):
    return PreparedSurvey.of(read(columns, **options), PlanktonOptions(**options))


def test_tows_of_one_day_sample_one_density():
    settings = PlanktonSettings(years=3, sample_size=6, tows=3)
    prepared = PreparedSurvey.of(simulate_survey(settings, 1, 1), PlanktonOptions(predator_offset=0.0005))
    problem = Problem(prepared, CANDIDATES["nonconsumptive"], 1)
    found = estimate_likelihood(problem.model, to_point(problem.names, settings.values), 4096, 6, problem.key("test"))
    exact = exact_loglik(prepared.series, prepared.predator, settings.values)
    assert found.loglik == pytest.approx(exact, abs=0.2 + 3 * found.se)


def test_a_day_s_predators_are_averaged_and_its_empty_tows_kept():
    dates = ["2003-06-01", "2003-07-01", "2003-07-01", "2003-07-01", "2003-08-01"]
    tows = {"date": dates, "prey": [0, 0, 6, None, 4], "predator": [1, 2, None, 6, 1]}
    separate, mean = prepare(tows), prepare(tows, tows="mean")
    assert (separate.series.prey.tolist(), mean.series.prey.tolist()) == ([0, 6, 4], [3, 4])
    by_hand = prepare({"date": sorted(set(dates)), "prey": [0, 3, 4], "predator": [1, 4, 1]})
    for each in (separate, mean):
        np.testing.assert_array_equal(each.predator.density, by_hand.predator.density)


def test_repeated_tows_are_fitted_in_any_order(hasty, caplog):
    tows = pd.read_csv(CASES / "series" / "repeat_tows.csv")
    options = hasty | {"candidates": "b,e,f"}
    one, other = (fwsim.fit("plankton", each, **options).to_pandas() for each in (tows, tows[::-1]))
    pd.testing.assert_frame_equal(one, other)
    assert list(one.status) == ["ok"] * 3
    assert one.n_obs[0] == fwsim.fit("plankton", tows, candidates="e", tows="mean")["n_obs"][0].as_py() + 1
    assert "Rows that repeat a date: 1." in caplog.text
    assert "entered twice" in caplog.text


def test_a_prey_that_is_present_all_year_is_carried_through_each_day():
    dates = pd.to_datetime(["2003-11-20", "2004-02-10", "2004-12-31", "2005-01-01", "2005-03-01", "2008-05-05"])
    prepared = prepare({"date": dates, "prey": [1] * 6, "predator": [1, 9, 2, 2, 5, 1]}, year_round=True)
    assert prepared.series.is_first.tolist() == [True, False, False, False, False, True]
    values = PlanktonSettings(**ALL_YEAR | {"epsilon": 1e-9, "psi": 1e-9}).values
    problem = Problem(prepared, CANDIDATES["nonconsumptive"], 1)
    found = problem.model.simulate(to_point(problem.names, values), 1, problem.key("test"))[:, 0]

    arrivals = pd.date_range(dates[0], dates[4])[1:]
    drivers = daily_drivers(prepared.predator)[arrivals.year - 2003, arrivals.day_of_year - 1]
    expected = [
        plain.grow(values, drivers[arrivals <= day], np.exp(2), np.zeros((arrivals <= day).sum())) for day in dates[:5]
    ]
    np.testing.assert_allclose(found, [*expected, np.exp(2)], rtol=1e-5)
    assert prepared.predator.density[1, 0] == pytest.approx(prepared.predator.density[0, 365])


def test_a_year_round_simulation_is_recognized_and_fitted_better_than_by_its_truth(caplog):
    config = {"model": "plankton", "replicates": 1, "simulate": ALL_YEAR}
    options, settings = {"predator_offset": 0.0005, "smoothing_days": 45}, PlanktonSettings(**ALL_YEAR)
    data = fwsim.simulate(config)
    [fit] = fwsim.fit("plankton", data, **QUICK, **options).to_pylist()
    assert "present all year" in caplog.text
    problem = Problem(prepare(data, **options), CANDIDATES["nonconsumptive"], 1)
    truth = estimate_likelihood(problem.model, to_point(problem.names, settings.values), 1024, 4, problem.key("test"))
    assert 1 < fit["loglik"] - truth.loglik < 16  # twice the gain is χ² on 12 degrees of freedom
    assert fit["sigma_b"] == pytest.approx(0.39, rel=0.3)


def test_a_year_round_prey_s_average_year_forgets_its_start():
    settings = PlanktonSettings(**ALL_YEAR)
    prepared = PreparedSurvey.of(simulate_survey(settings, 1, 1), PlanktonOptions())
    low, high = (
        AverageYear.simulate(settings.values | {"phi": phi}, prepared.series, prepared.predator, 1) for phi in (-3, 3)
    )
    assert low.with_predator.mean(axis=1) == pytest.approx(high.with_predator.mean(axis=1), rel=0.01)
    assert len(low.days) == 365


def test_bosmina_are_fitted_plotted_and_made_a_study(tmp_path, few_truths):
    options = [f"--{key}={value}" for key, value in QUICK.items()]
    command = ["fit", "plankton", CASES / "series" / "year_round.csv", *BOSMINA, *options]
    outputs = ["--out", tmp_path / "all.csv", "--plot", tmp_path / "fit.png", "--save-config", tmp_path / "study.yaml"]
    assert "present all year" in cli(*command, *outputs).stderr
    assert "or else --year-round" in cli(*command, "--no-year-round", "--out", tmp_path / "pulsed.csv").stderr
    carried, pulsed = (pd.read_csv(tmp_path / name).iloc[0] for name in ("all.csv", "pulsed.csv"))
    assert carried.n_obs == pulsed.n_obs == 96
    assert yaml.safe_load((tmp_path / "study.yaml").read_text())["truths"]
    assert carried.loglik > pulsed.loglik + 2
    assert fwsim.simulate(tmp_path / "study.yaml", replicates=1).to_pandas().prey.gt(0).mean() > 0.9
