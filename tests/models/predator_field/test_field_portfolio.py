import numpy as np
import pytest
from scipy import stats

from fwsim.models.predator_field import smoothing
from fwsim.models.predator_field.portfolio import portfolio, residuals

TIMES = np.arange(30.0)


def signals(predators=5):
    random = np.random.default_rng(3)
    return np.exp(random.normal(np.arange(predators), 0.4, (len(TIMES), predators)))


def test_effects_follow_their_definitions():
    x = signals()
    found, total = portfolio(TIMES, x), x.sum(axis=1)
    assert found.effect.value == pytest.approx(stats.variation(total) / stats.variation(x).mean())
    assert found.synchrony.value == pytest.approx(np.cov(x.T).sum() / x.std(axis=0, ddof=1).sum() ** 2)
    assert all(each.lower < each.value < each.upper for each in (found.effect, found.synchrony))

    # A line centred on the total's mean has the prediction there as its intercept.
    line = stats.linregress(np.log(x.mean(axis=0) / total.mean()), np.log(x.var(axis=0, ddof=1)))
    variances = np.exp(line.intercept + stats.t.ppf(0.975, 3) * line.intercept_stderr * np.array([0, 1, -1]))
    assert found.mean_variance_t == pytest.approx(total.std(ddof=1) / np.sqrt(variances))


def test_predators_in_step_have_no_effect_and_opposed_ones_a_full_one():
    wave = np.sin(TIMES)[:, None]
    together, opposed = portfolio(TIMES, (2 + wave) * [1, 5, 9]), portfolio(TIMES, 2 + wave * [1, -1])
    assert [together.effect.value, together.synchrony.value, together.mean_variance.value] == pytest.approx([1, 1, 1])
    assert [opposed.effect.value, opposed.synchrony.value] == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.parametrize("unit", [1e-80, 1e80])
def test_units_and_absent_predators_change_nothing(unit):
    usual, other = portfolio(TIMES, signals()), portfolio(TIMES, np.column_stack([signals() * unit, 0 * TIMES]))
    assert np.array(other[:4]) == pytest.approx(np.array(usual[:4]))


def test_a_constant_field_has_no_effect_to_measure():
    assert np.isnan(portfolio(TIMES, np.full((30, 3), 0.1)).effect.value)


def test_loess_is_r_s():
    times = np.array([1.0, 2, 4, 5, 6, 9, 10, 11, 13, 14, 15, 18, 19, 21])
    from_r = [-0.1220197, -0.4947115, 0.0980542, 0.4834049]  # resid(loess(sin(t) ~ t))[c(1, 4, 9, 14)]
    assert residuals(times, np.sin(times)[:, None], "loess")[[0, 3, 8, 13], 0] == pytest.approx(from_r, abs=1e-6)


@pytest.mark.parametrize("drift_sd", [0.3, 1.0])
def test_the_smoother_agrees_with_statsmodels(drift_sd):
    structural = pytest.importorskip("statsmodels.tsa.statespace.structural")
    random = np.random.default_rng(5)
    values = 20 + np.cumsum(random.normal(0, drift_sd, 60)) + random.normal(0, 1, 60)
    values[[0, 1, 17, 18, 19, 40, 59]] = np.nan
    theirs = structural.UnobservedComponents(values, "local level", use_exact_diffuse=True).fit(disp=False)
    assert smoothing.smooth(values) == pytest.approx(theirs.smoothed_state[0], abs=2e-3)


def test_only_gaps_are_filled():
    values = np.array([1.0, 2, 3, np.nan, 5, 6, 7, 8, np.nan])
    assert smoothing.fill_gaps(values, "kalman") == pytest.approx([1, 2, 3, 4, 5, 6, 7, 8, 8])
    assert smoothing.fill_gaps(values, "mean") == pytest.approx([1, 2, 3, 32 / 7, 5, 6, 7, 8, 32 / 7])
    assert smoothing.fill_gaps(np.array([2, np.nan, 2, 2]), "kalman").tolist() == [2, 2, 2, 2]


def test_the_t_interval_has_the_degrees_of_freedom_of_the_line():
    found = portfolio(TIMES, signals(5))
    widths = [np.log(each.upper / each.lower) for each in (found.mean_variance_t, found.mean_variance)]
    assert widths[0] / widths[1] == pytest.approx(stats.t.ppf(0.975, 3) / stats.norm.ppf(0.975))


def test_the_jackknife_s_error_is_the_scatter_between_series():
    random = np.random.default_rng(1)
    found = np.log([portfolio(TIMES, random.normal(10, 1, (30, 3))).effect for _ in range(200)])
    errors = (found[:, 2] - found[:, 0]) / stats.t.ppf(0.975, 3)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(found[:, 0].std(), rel=0.2)
