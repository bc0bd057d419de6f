import numpy as np
import pytest
from scipy import fft, stats

from fwsim.models.predator_field import likelihood, surrogates
from fwsim.models.predator_field.settings import PredatorFieldSettings
from fwsim.models.predator_field.simulator import simulate_stock
from fwsim.models.predator_field.surrogates import SurrogateTest


def standardized(replicate=1, **settings):
    stock = simulate_stock(PredatorFieldSettings(**settings), 1, replicate).production()
    columns = stats.zscore(np.column_stack([stock.response("per_capita"), stock.biomass, stock.field]))
    return columns[:, 0], columns[:, 1:]


def test_surrogates_keep_the_spectrum_and_lose_the_timing():
    field = standardized()[1][:, 1]
    real, *others = surrogates.surrogates(field)
    np.testing.assert_allclose(real, field, atol=1e-12)
    np.testing.assert_allclose(np.abs(fft.dct(others)) - np.abs(fft.dct(field)), 0, atol=1e-10)
    assert abs(np.mean(others @ field)) / len(field) < 0.03


def test_the_static_p_is_the_field_s_rank_among_ordinary_regressions():
    y, x = standardized(predation=0.3)
    errors = [
        np.linalg.lstsq(np.column_stack([np.ones(len(y)), x[:, 0], field]), y)[1].item()
        for field in surrogates.surrogates(x[:, 1])
    ]
    assert SurrogateTest(y, x, with_regimes=False).p_value() == np.mean(np.array(errors) <= errors[0])


def test_the_compiled_em_matches_the_plain_one():
    y, x = standardized()
    test, fields = SurrogateTest(y, x, with_regimes=True), surrogates.surrogates(x[:, 1])[:32]
    designs = [np.column_stack([np.ones(len(y)), x[:, 0], field]) for field in fields]
    residuals = np.array([y - design @ np.linalg.lstsq(design, y)[0] for design in designs])
    plain = [
        likelihood.improve(y, design[:, 1:], (own > 0)[:, None] * 1.0, surrogates.EM_ROUNDS)[0].item()
        for design, own in zip(designs, residuals, strict=True)
    ]
    compiled = surrogates.regime_logliks(test.basis, test.directions[:32], residuals, iter([residuals > 0]))
    np.testing.assert_allclose(compiled, plain, atol=1e-8)


@pytest.mark.parametrize("with_regimes", [False, True])
def test_an_interval_ends_where_the_test_starts_to_refuse(with_regimes):
    y, x = standardized()
    test, estimate = SurrogateTest(y, x, with_regimes), np.linalg.lstsq(x, y)[0][1]
    for step in (-0.3, 0.3):
        limit = test.limit(estimate, step)
        assert test.p_value(limit + step / 20) < 0.05 <= test.p_value(limit - step / 20)


def test_an_interval_holds_0_just_when_the_test_accepts_it():
    verdicts = []
    for replicate in range(40):
        y, x = standardized(replicate, predation=0.7, sample_size=20)
        test, estimate = SurrogateTest(y, x, with_regimes=False), np.linalg.lstsq(x, y)[0][1]
        verdicts.append(test.p_value() >= 0.05)
        assert (test.limit(estimate, -0.4) <= 0 <= test.limit(estimate, 0.4)) == verdicts[-1]
    assert 5 < sum(verdicts) < 35


def test_a_field_that_is_one_slow_wave_can_show_nothing(stock, fit, tmp_path):
    wave = 2 + np.cos(np.pi * (np.arange(41) + 0.5) / 40)
    [row] = fit(stock(predators=1).assign(signal_1=wave), regimes=False).itertuples()
    assert (row.static_predation_p_value, row.static_predation_lower) == (1, -np.inf)


def test_noise_in_production_has_the_stated_spread_and_memory(stock):
    data = stock(sample_size=1999, predation=0, productivity_high=0.4, noise_autocorrelation=0.6)
    noise = data.prey_biomass.shift(-1) / data.prey_biomass - 1 - 0.25 + 4e-4 * data.prey_biomass
    assert [noise.std(), noise.autocorr()] == pytest.approx([0.1, 0.6], rel=0.1)
