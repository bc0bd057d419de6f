import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

import fwsim
from fwsim.models.foodweb import plain
from fwsim.models.foodweb.bounds import PAPER_BOUNDS
from fwsim.models.foodweb.model import FoodWeb
from fwsim.models.foodweb.nesting import widened
from fwsim.models.foodweb.parameters import kind_of
from fwsim.models.foodweb.responses import RESPONSES
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting, FoodWebSettings
from tests.support import REFERENCE

MODEL = FoodWeb()


def simulated(**settings):
    defaults = {"response": "typeI", "sigma": 0.25, "sample_size": 60, "diet_scale": "logit", "diet_sd": 0.02}
    return fwsim.simulate({"model": "foodweb", "replicates": 1, "simulate": defaults | settings}).to_pandas()


def fit(table, **options):
    return fwsim.fit("foodweb", table, **options).to_pandas()


@pytest.mark.parametrize("default_bounds", ["paper", "scaled"])
def test_reaches_the_reference_optima(default_bounds):
    fits = fit(REFERENCE / "series.csv", by="series", default_bounds=default_bounds, intervals="wald")
    both = fits.merge(pd.read_csv(REFERENCE / "optima.csv"), on=["series", "data_model", "candidate"])
    assert len(both) == 480
    assert (fits.status == "ok").all()
    assert ((both.loglik_x - both.loglik_y).abs() <= 0.05).mean() >= 0.99
    wide = fits.pivot(index=["series", "data_model"], columns="candidate", values="loglik")
    assert (wide.typeII - wide.typeI).min() > -0.01
    first = fits[fits.series == "s000"]
    assert (first.k.tolist(), first.n_obs.tolist()) == ([12, 14, 13, 15], [27, 27, 36, 36])
    np.testing.assert_allclose(fits.bic, fits.k * np.log(fits.n_obs) - 2 * fits.loglik)


def test_the_sds_and_likelihood_are_those_of_the_reported_estimates():
    """A search can end just after it rejects a wild trial, about once in a hundred of these fits."""
    series = MODEL.simulate(FoodWebSettings(), 2018, range(1, 501)).data
    [fits] = MODEL.fit(series, FoodWebFitting(candidates="typeII", data_models="integrated"))
    for i, logs in enumerate(series.log_abundance):
        values = {name: estimate.value[i] for name, estimate in fits.estimates.items()}
        errors = logs[1:] - plain.expected_log_state(RESPONSES["typeII"], values, np.exp(logs[:-1]))
        reported = [values[name] for name in ("sigma_N1", "sigma_N2", "sigma_P")]
        np.testing.assert_allclose(reported, np.sqrt((errors**2).mean(axis=0)), rtol=1e-5)
        expected = plain.log_likelihood(RESPONSES["typeII"], values, np.exp(logs), np.exp(series.log_diet[i]))
        assert fits.loglik[i] == pytest.approx(expected, abs=1e-3)


def test_a_fit_does_not_depend_on_its_batch():
    series = MODEL.simulate(FoodWebSettings(sample_size=12), 1, range(1, 41)).data
    series.log_abundance[5] = np.nan
    together = list(MODEL.fit(series, FoodWebFitting()))
    assert {fits.status[5] for fits in together} == {"no_data"}
    for i in (0, 6, 17, 39):
        alone = MODEL.fit(Series(series.log_abundance[i : i + 1], series.log_diet[i : i + 1]), FoodWebFitting())
        for one, many in zip(alone, together, strict=True):
            assert one.loglik[0] == many.loglik[i]
            for name, estimate in one.estimates.items():
                assert (estimate.value[0], estimate.upper[0]) == (
                    many.estimates[name].value[i],
                    many.estimates[name].upper[i],
                )


def test_profile_limits_are_where_an_independent_profile_reaches_the_cut_off_of_a_regression():
    cut_off = 59 / 2 * np.log1p(stats.f.ppf(0.95, 1, 56) / 56)  # 59 steps, less r, s and c
    table = simulated()
    [row] = fit(table, candidates="typeI", data_models="integrated", default_bounds="paper").to_dict("records")
    states, shares = table[["N1", "N2", "P"]].to_numpy(), np.c_[table.diet1, 1 - table.diet1]
    for held, limit in [(name, row[f"{name}_{side}"]) for name in ("c1", "r2", "mu") for side in ("lower", "upper")]:
        free = [name for name in RESPONSES["typeI"].parameters(2) if name != held]

        def cost(logs, free=free, held=held, limit=limit):
            return -plain.log_likelihood(
                RESPONSES["typeI"], dict(zip(free, np.exp(logs), strict=True)) | {held: limit}, states, shares
            )

        start = np.log([0.5 if "epsilon" in name else row[name] for name in free])
        bounds = np.log([PAPER_BOUNDS[kind_of(name)] for name in free])
        drop = minimize(cost, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-12}).fun + row["loglik"]
        if limit in PAPER_BOUNDS[kind_of(held)]:
            assert drop < cut_off
            assert held in row["unidentified"].split()
        else:
            assert drop == pytest.approx(cut_off, abs=0.03), held


def test_a_change_of_units_changes_no_conclusion():
    table = simulated(response="typeII")
    as_counted = fit(table, candidates="all")
    rescaled = fit(table.assign(**{name: table[name] * 1e7 for name in ("P", "N1", "N2")}), candidates="all")
    np.testing.assert_allclose(rescaled.loglik, as_counted.loglik, atol=1e-3)
    assert rescaled.unidentified.tolist() == as_counted.unidentified.tolist()
    assert rescaled.c1[0] * 1e7 == pytest.approx(as_counted.c1[0], rel=1e-3)

    # With unlike units only the cap on epsilon differs, so it moves with them.
    unlike = fit(table.assign(P=table.P * 1e4), candidates="all", bounds={"epsilon": (1, 1e4)}, intervals="wald")
    np.testing.assert_allclose(unlike.loglik, as_counted.loglik, atol=5e-3)


def test_the_order_of_the_prey_does_not_matter():
    table = simulated(prey=5, extinction="keep", steps=60)
    table["diet5"] = 1 - table.filter(like="diet").sum(axis=1, skipna=False)

    def loglik(order):
        columns = {"prey": [f"N{i}" for i in order], "diet": [f"diet{i}" for i in order]}
        return fit(table, **columns, intervals="wald").loglik

    np.testing.assert_allclose(loglik([1, 2, 3, 4, 5]), loglik([4, 2, 5, 1, 3]), atol=1e-3)


def test_fixed_parameters_and_bounds():
    free, held = (fit(simulated(), **options) for options in ({}, {"fixed": {"epsilon": 0.6}, "bounds": {"mu": "1:2"}}))
    assert (held.k == free.k - 2).all()
    assert (held[["epsilon1", "epsilon2"]] == 0.6).all(axis=None)
    assert held.epsilon1_lower.isna().all()
    assert held.mu.between(1, 2).all()
    assert (held.loglik < free.loglik).all()


@pytest.mark.parametrize("intervals", ["profile", "wald"])
def test_a_bound_on_an_sd_that_does_not_bind_changes_nothing(intervals):
    table = simulated(sample_size=15)
    table.loc[6, "N1"] = np.nan
    free, bounded = (fit(table, intervals=intervals, bounds=bounds) for bounds in ({}, {"sigma_P": "0.001:5"}))
    pd.testing.assert_frame_equal(bounded, free, rtol=2e-3)


def test_a_fixed_sd_is_used_and_not_counted():
    table = simulated()
    free = fit(table, candidates="typeI", data_models="abundance")
    held = fit(table, candidates="typeI", data_models="abundance", fixed={"sigma_N1": 2 * free.sigma_N1[0]})
    assert held.k[0] == free.k[0] - 1
    assert free.loglik[0] - held.loglik[0] == pytest.approx(59 * (np.log(2) + 1 / 8 - 1 / 2), abs=0.3)


def test_intervals_of_sds_hold_the_truth_in_short_series():
    scenario = FoodWebSettings(response="typeI", sigma=0.25, sample_size=15, diet_scale="logit", diet_sd=0.02)
    series = MODEL.simulate(scenario, 3, range(1, 1001)).data
    [fits] = MODEL.fit(series, FoodWebFitting(candidates="typeI", data_models="integrated"))
    for name, true in {"sigma_N1": 0.25, "sigma_P": 0.25, "sigma_diet": 0.02}.items():
        covered = (fits.estimates[name].lower <= true) & (true <= fits.estimates[name].upper)
        assert covered.mean() == pytest.approx(0.95, abs=0.035), name


def test_data_that_a_candidate_matches_exactly_are_not_ranked():
    fits = fit(pd.DataFrame({"time": range(12), "P": 10.0, "N1": 100.0}))
    assert set(fits.status) == {"degenerate"}
    assert fits.weight.isna().all()


def test_extinct_populations_still_fit():
    series = MODEL.simulate(FoodWebSettings(sigma=0.5, extinction="keep", sample_size=30), 1, range(1, 101)).data
    for fits in MODEL.fit(series, FoodWebFitting()):
        assert np.isfinite(fits.loglik).all()
        assert (fits.status == "ok").mean() > 0.95


def test_wald_and_sd_intervals_hold_the_truth_95_times_in_100():
    scenario = FoodWebSettings(response="typeI", sigma=0.25, sample_size=200, diet_scale="logit", diet_sd=0.02)
    series, truth = MODEL.simulate(scenario, 3, range(1, 1501)).data, MODEL.truth(scenario).parameters
    [fits] = MODEL.fit(series, FoodWebFitting(candidates="typeI", data_models="integrated"))
    for name in ("r1", "s2", "sigma_N1", "sigma_P", "sigma_diet"):
        covered = (fits.estimates[name].lower <= truth[name]) & (truth[name] <= fits.estimates[name].upper)
        assert covered.mean() == pytest.approx(0.95, abs=0.025), name


def test_in_runs_that_died_out_a_response_does_not_end_below_the_one_it_contains():
    model, settings = FoodWeb(), FoodWebSettings(response="typeI", sigma=0.5, sample_size=30, extinction="keep")
    data = model.simulate(settings, 1, range(1, 201)).data
    fits = list(model.fit(data, FoodWebFitting(candidates="typeI,typeII,predator")))
    assert np.diff(np.reshape([each.loglik for each in fits], (2, 3, -1)), axis=1).min() >= -1e-3
    assert fits[1].loglik[79] == fits[0].loglik[79]  # here even the least h costs 1.07
    assert fits[1].estimates["h1"].at_bound[79]


def test_a_nested_start_is_the_simpler_optimum():
    start = widened(np.array([[0.6, -1.5]]), ["mu", "c1"], ["mu", "h1", "c1"], 0)
    assert start.tolist() == [[0.6, 0, -1.5]]
