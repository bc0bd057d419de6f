"""The simulator of the food web's terms, against plain NumPy and against the moments of its distributions."""

import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.models.foodweb import plain
from fwsim.models.foodweb.draws import Draws
from fwsim.models.foodweb.model import FoodWeb
from fwsim.models.foodweb.observing import observe
from fwsim.models.foodweb.responses import EXTENDED
from fwsim.models.foodweb.running import Course, Harvest, run
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebSettings
from fwsim.models.foodweb.terms import Term
from fwsim.models.foodweb.web import Web, effects_of
from fwsim.models.settings import SettingError

ONE_PREY = {"response": "typeI", "prey": 1, "c1": 5e-4, "sample_size": 30, "burn_in": 10}


def simulated(replicates=range(1, 2), **settings):
    return FoodWeb().simulate(FoodWebSettings(**ONE_PREY | settings), 3, replicates)


def table(**settings):
    return fwsim.simulate({"model": "foodweb", "replicates": 1, "simulate": ONE_PREY | settings}).to_pandas()


@pytest.mark.parametrize("timing", ["start", "end"])
@pytest.mark.parametrize("name", EXTENDED)
def test_a_run_follows_the_equations(name, timing):
    response, random, lag = EXTENDED[name], np.random.default_rng(1), 2
    settings = FoodWebSettings(response=name, b=3e-4, mu=-0.02)
    values = {key: getattr(settings, key) for key in [*response.parameters(2), "b"]}
    values |= {"r1[snow]": 0.2, "r2[snow]": -0.1, "sigma_N1": 0.1, "sigma_N2": 0.05, "sigma_P": 0.15}
    snow, shocks = random.normal(size=12), random.normal(size=(12, 3))
    durations = np.array([1, 0.5, 1.4, 1, 1, 0, 1, 0.7, 1, 1, 1, 0])
    numbers, shares, start = np.array([5.0, -8, 0]), np.array([0, 0, 0.1]), np.array([500.0, 550, 380])

    states, rates, removed = [], [], []
    for row, duration in enumerate(durations):
        if is_first := row in (0, 6):
            state = start
        states.append(state)
        if timing == "start":
            removed.append(numbers + shares * state)
            state = state - removed[-1]
        time = duration or 1
        eaten, g = plain.kills(response, values, state, time)
        rates.append(eaten / state[2] / time)
        if is_first:
            waiting = [0.6 * eaten.sum()] * lag
        waiting.append(0.6 * eaten.sum())
        growth = np.log(1.8) + np.array([0.2, -0.1]) * snow[row] - 1e-3 * state[:2]
        prey = state[:2] * np.exp(time * growth - g * response.lowers_prey)
        predator = waiting.pop(0) * response.feeds_predator + state[2] * np.exp(0.02 * time)
        state = np.r_[prey, predator * np.exp(-3e-4 * time * state[2])]
        state = state * np.exp(np.sqrt(time) * np.array([0.1, 0.05, 0.15]) * shocks[row])
        if timing == "end":
            removed.append(numbers + shares * state)
            state = state - removed[-1]

    effects = effects_of((Term.parse("r=snow"),), 2, {})
    web, harvest = Web(response, 2, effects, self_limitation=True, recruit_lag=lag), Harvest(numbers, shares, timing)
    course = run(web, values, {effects[0].column: snow}, np.log(start), durations, shocks[None], harvest)
    np.testing.assert_allclose(np.exp(course.log_abundance[0]), states, rtol=1e-10)
    np.testing.assert_allclose(course.kill_rate[0], rates, rtol=1e-10)
    np.testing.assert_allclose(course.removed[0], removed, rtol=1e-10)


def test_the_written_columns_give_the_growth_by_the_fits_conventions():
    effects = {"r=snow": 0.1, "r=lag(snow,2)": -0.05, "r=log(rain)": 0.2, "r=season(4)": [0.1, -0.2], "r=time": 0.003}
    effects |= {"r=site": 1.2, "r=factor(burn)": [0.9, 1.1]}
    covariates = {"snow": "normal(5, 1)", "rain": "lognormal(30, 0.3)", "burn": [2, 1, 3]}
    rows = table(sites=2, sigma_N1=1e-4, effects=effects, covariates=covariates, removed_share_N1=[0, 0.2], q_N1=0.5)
    present, snow = rows.N1 / 0.5 - rows.N1_removed, rows.snow - rows.snow.mean()
    log_r = np.log(1.8) + 0.1 * snow - 0.05 * snow.groupby(rows.site).shift(2) + 0.003 * (rows.time - 15.5)
    log_r += 0.2 * (np.log(rows.rain) - np.log(rows.rain).mean()) + np.log(1.2) * (rows.site == "B")
    log_r += 0.1 * np.sin(np.pi * rows.time / 2) - 0.2 * np.cos(np.pi * rows.time / 2)
    log_r += np.log(rows.burn.map({1: 1, 2: 0.9, 3: 1.1}))
    errors = np.log(rows.N1.groupby(rows.site).shift(-1) / 0.5 / present) - (log_r - 1e-3 * present - 5e-4 * rows.P)
    assert errors.count() == 2 * 27
    assert errors.abs().max() < 5e-4
    np.testing.assert_allclose(rows.N1_removed / (rows.N1 / 0.5), [0, 0.2] * 30)


def test_a_covariate_has_its_mean_sd_and_autocorrelation():
    snow = {"distribution": "normal(40, 10)", "autocorrelation": 0.6}
    data = simulated(range(1, 401), sites=2, covariates={"snow": snow, "nao": {"shared": True}}).data
    own, shared = (data.covariates[name].reshape(400, 2, 30) for name in ("snow", "nao"))
    assert (own.mean(), own.std()) == pytest.approx((40, 10), abs=0.4)
    assert np.corrcoef(own[..., 1:].ravel(), own[..., :-1].ravel())[0, 1] == pytest.approx(0.6, abs=0.02)
    assert abs(np.corrcoef(own[:, 0].ravel(), own[:, 1].ravel())[0, 1]) < 0.05
    np.testing.assert_array_equal(shared[:, 0], shared[:, 1])


def observed_often(counting_error, values, **like):
    runs, rows = 20_000, 2
    course = Course(
        np.tile(np.log([10.0, 20, 30, 4]), (runs, rows, 1)),
        np.tile(np.log([5.0, 3, 2]), (runs, rows, 1)),
        np.tile([[1.0, 2, 3], [3, 6, 9]], (runs, 1, 1)),
    )
    series = Series(**{"log_abundance": np.zeros((1, rows, 4)), "log_diet": np.full((1, rows, 3), np.nan)} | like)
    return observe(course, series, counting_error, values, Draws(1, np.arange(runs), np.arange(rows)))


def assert_moments(draws, mean, variance):
    np.testing.assert_allclose(draws.mean(axis=0), mean, rtol=0.02)
    np.testing.assert_allclose(draws.var(axis=0), variance, rtol=0.06)


def test_counts_kills_and_items_have_their_variances():
    values = {"q_N1": 0.5, "count_phi_N2": 0.2, "kill_phi": 0.3, "diet_phi": 0.1}
    like = {"survey_effort": np.full((1, 2, 1, 4), 0.5), "kills": np.zeros((1, 2, 3)), "effort": np.array([[4.0, 1]])}
    seen = observed_often("negative_binomial", values, items=np.array([[[np.nan] * 3, [30, 10, 0]]]), **like)
    assert_moments(np.exp(seen.counts[:, 0, 0]), [2.5, 10, 15, 2], [2.5, 10 + 0.2 * 100, 15, 2])
    mean, shares = np.array([4.0, 8, 12]), np.array([0.5, 0.3, 0.2])
    assert_moments(seen.kills[:, 0], mean, mean + 0.3 * mean**2)
    assert_moments(seen.items[:, 1], 40 * shares, 40 * shares * (1 - shares) * (1 + 40 * 0.1) / 1.1)
    assert np.isnan(seen.items[:, 0]).all()


def test_rates_have_their_cv_at_the_columns_mean():
    seen, usual = observed_often("none", {"sigma_rate": 0.3}, rates=np.zeros((1, 2, 3))), np.array([2.0, 4, 6])
    assert_moments(seen.rates[:, 0], usual / 2, 0.3**2 * usual * usual / 2)


def test_repeats_gaps_and_zeros_are_those_of_the_series():
    counts = np.zeros((1, 2, 2, 4))
    counts[0, 1, 1] = np.nan
    like = {"log_counts": counts, "count_sd": np.full(counts.shape, 0.2), "detection_limit": np.log([[1, 1, 1, 4.0]])}
    seen = observed_often("known", {}, **like)
    assert np.isnan(seen.counts[:, 1, 1]).all()
    assert np.isneginf(seen.counts[:, 0, :, 3]).mean() == pytest.approx(0.5, abs=0.01)
    assert seen.log_abundance[:, :, 0].std(axis=0) == pytest.approx([0.2 / np.sqrt(2), 0.2], rel=0.02)


def test_counts_go_missing_at_their_rate_and_between_visits():
    data = simulated(range(1, 201), missing_P=0.3).data
    assert np.isnan(data.log_abundance).mean(axis=(0, 1)) == pytest.approx([0, 0.3], abs=0.02)
    rows = table(gaps=[0.5, 2.4], sample_size=6, kill_effort=10)
    assert rows.time.tolist() == [1, 1.5, 2.7, 3.9, 4.4, 5.6]
    assert rows.N1.isna().tolist() == rows.kills1.isna().tolist() == [False, False, True] * 2


RISKY = {"removed_N1": 40, "sigma": 0.25, "covariates": {"snow": "normal(0, 1)"}, "effects": {"r=snow": 0.2}}


def test_a_replicate_is_the_same_in_any_batch():
    settings = RISKY | {"sites": 2, "survey_effort": "lognormal(1, 0.2)", "kill_effort": 50, "missing": 0.1}
    whole = simulated(range(1, 61), **settings)
    hardest = int(whole.attempts.argmax())
    alone = simulated(range(hardest + 1, hardest + 2), **settings)
    assert alone.attempts[0] == whole.attempts[hardest] > 2
    tables = list(FoodWeb().write(whole.data))[hardest], next(FoodWeb().write(alone.data))
    pd.testing.assert_frame_equal(*map(pd.DataFrame, tables), check_exact=True)


def test_redrawing_keeps_the_first_survivor_and_a_harvest_of_all_is_death():
    kept, redrawn = (simulated(range(1, 401), extinction=way, **RISKY) for way in ("keep", "redraw"))
    assert 0.1 < kept.survived.mean() < 0.9
    np.testing.assert_array_equal(kept.survived, redrawn.attempts == 1)
    np.testing.assert_array_equal(kept.data.log_abundance[kept.survived], redrawn.data.log_abundance[kept.survived])
    assert 400 / redrawn.attempts.sum() == pytest.approx(kept.survived.mean(), abs=0.07)
    assert np.exp(redrawn.data.log_abundance[..., 0]).min() > 40
    assert np.isnan(kept.data.log_abundance[~kept.survived, -1]).mean() > 0.9


def test_a_hopeless_harvest_is_refused_or_given_up():
    with pytest.raises(SettingError, match=r"only 0 of .* Lower the harvest"):
        FoodWeb().try_out(FoodWebSettings(removed_N1=400), 1)
    given_up = simulated(range(1, 4), removed_N1=400, redraw_limit=5)
    assert not given_up.survived.any()
    assert np.isnan(given_up.data.log_abundance).all()


def test_ways_of_observing_share_the_papers_runs():
    np.testing.assert_allclose(table(q_N1=0.25).N1, table().N1 / 4)
