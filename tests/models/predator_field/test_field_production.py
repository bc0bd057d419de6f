import functools
import itertools
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import optimize, stats

import fwsim
from fwsim.errors import InputError, MissingExtraError
from fwsim.models.predator_field import likelihood
from fwsim.models.predator_field.likelihood import RegimeModel
from fwsim.models.predator_field.model import PredatorField
from fwsim.models.predator_field.settings import PredatorFieldFitting, PredatorFieldSettings
from tests.support import cli

sm = pytest.importorskip("statsmodels.api")


def variables(data):
    surplus = (data.prey_biomass.shift(-1) - data.prey_biomass + data.catch)[:-1].to_numpy()
    return surplus, data.prey_biomass[:-1].to_numpy(), data.filter(like="signal").sum(axis=1)[:-1].to_numpy()


def forward_loglik(y, biomass, field, low, high, stay_low, stay_high, crowding, predation, sigma):
    moves = np.array([[stay_low, 1 - stay_low], [1 - stay_high, stay_high]])
    means = np.array([low, high]) - (crowding * biomass + predation * (field - field.mean()))[:, None]
    weights = np.array([1 - stay_high, 1 - stay_low]) / (2 - stay_low - stay_high)
    for density in stats.norm.pdf(y[:, None], means, sigma):
        weights = (weights * density) @ moves
    return np.log(weights.sum() + 1e-300)


@pytest.mark.parametrize("form", ["per_capita", "total"])
def test_the_static_models_are_ordinary_regressions(form, stock, fit, tmp_path):
    data = stock()
    surplus, biomass, field = variables(data)
    y = surplus / biomass if form == "per_capita" else surplus
    theirs = sm.OLS(y, sm.add_constant(-np.column_stack([biomass, field - field.mean()]))).fit()
    summary = fit(data, form=form, regimes=False, fits_out=tmp_path / "fits.csv").iloc[0]
    row = pd.read_csv(tmp_path / "fits.csv", dtype={"p_value": str}).iloc[1]  # pandas can drop the last digits
    assert [row.productivity, row.density_dependence, row.predation] == pytest.approx(theirs.params)
    assert [row.loglik, row.nominal_p_value] == pytest.approx([theirs.llf, theirs.pvalues[2]])
    assert summary.static_predation_p_value == float(row.p_value)


def test_the_likelihood_sums_over_every_path_and_the_score_is_its_slope():
    random = np.random.default_rng(1)
    y, x, point = random.normal(size=7), random.normal(size=(7, 2)), np.array([0.8, 2.0, -0.5, 0.7, 0.3, -0.4, -0.2])
    stay, total = stats.logistic.cdf(point[:2]), 0
    for path in map(np.array, itertools.product([0, 1], repeat=7)):
        moves = np.where(path[1:] == path[:-1], stay[path[:-1]], 1 - stay[path[:-1]]).prod()
        first = (1 - stay[1 - path[0]]) / (2 - stay.sum())
        total += first * moves * stats.norm.pdf(y, point[2 + path] + x @ point[4:6], np.exp(point[6])).prod()
    model = RegimeModel(y, x)
    loglik, score = model.loglik_and_score(point)
    assert loglik == pytest.approx(np.log(total))
    assert score == pytest.approx(optimize.approx_fprime(point, lambda p: model.loglik_and_score(p)[0]), abs=1e-5)


def test_the_regime_fit_is_a_peak(stock, fit, tmp_path):
    data = stock(seed=2)
    fit(data, intervals="none", fits_out=tmp_path / "fits.csv")
    row = pd.read_csv(tmp_path / "fits.csv").iloc[3]
    surplus, biomass, field = variables(data)
    best = [row.productivity_low, row.productivity_high, row.stay_low, row.stay_high, 1e3 * row.density_dependence]

    def profile(predation):
        def cost(p):
            return -forward_loglik(surplus / biomass, biomass / 1e3, field, *p[:5], predation, p[5])

        bounds = [(-2, 2), (-2, 2), (0.5, 0.999), (0.5, 0.999), (-2, 2), (0.03, 1)]
        return -optimize.minimize(cost, [*best, row.sigma], bounds=bounds, method="SLSQP").fun

    assert profile(row.predation) == pytest.approx(row.loglik, abs=1e-3)


def test_simulated_regimes_are_recovered(stock, fit, tmp_path):
    data = stock(sample_size=400, productivity_low=0.3, productivity_high=0.8, stay_low=0.85, stay_high=0.95)
    outputs = {"fits_out": tmp_path / "fits.csv", "production_out": tmp_path / "series.csv"}
    assert fit(data, intervals="none", **outputs).best_candidate[0] == "regimes_predation"
    chances = pd.read_csv(outputs["production_out"]).high_regimes_predation
    assert np.mean((chances > 0.5) == data.high_regime[:-1]) > 0.98
    row = pd.read_csv(outputs["fits_out"]).iloc[3]
    found = [row.productivity_low, row.productivity_high, row.stay_low, row.stay_high, row.sigma]
    assert found == pytest.approx([0.3, 0.8, 0.85, 0.95, 0.1], abs=0.06)
    assert [row.predation, row.density_dependence] == pytest.approx([1, 4e-4], rel=0.15)


def test_units_change_no_test(stock, fit):
    data = stock(sample_size=25)
    scaled = data.assign(prey_biomass=data.prey_biomass * 1e9, catch=data.catch * 1e9)
    scaled[data.filter(like="signal").columns] *= 1e-7
    one, other = (fit(each, intervals="none").iloc[0] for each in (data, scaled))
    assert other.regimes_predation_p_value == pytest.approx(one.regimes_predation_p_value, rel=1e-2)
    assert other.regimes_predation == pytest.approx(one.regimes_predation * 1e7, rel=1e-2)


def test_a_study_counts_true_and_false_detections(tmp_path):
    config = {"model": "predator-field", "replicates": 300, "fit": {"regimes": False}, "grid": {"predation": [0, 1]}}
    config["simulate"] = {"productivity_high": 0.4, "noise_autocorrelation": 0.6}
    folder = fwsim.run(config, tmp_path, jobs=1, progress=False)
    rates = fwsim.summarize(folder)[0].outcomes.to_pandas().set_index(["outcome", "predation"])["mean"]
    fewest, most = stats.binom.interval(0.99, 300, 0.05)
    assert fewest <= 300 * rates["significant", 0] <= most
    rows = pd.read_parquet(folder / "replicates").query("candidate == 'static_predation'")
    assert (rows.nominal_p_value[rows.true_predation == 0] < 0.05).sum() > most
    assert rates["detected", 1] > 0.8
    assert rates["detected", 0] < rates["significant", 0]


def test_a_study_and_a_fit_of_its_data_agree(tmp_path, fit):
    config = {"model": "predator-field", "replicates": 2, "simulate": {"biomass_error": 0.05}}
    rows = pd.read_parquet(fwsim.run(config, tmp_path, jobs=1, progress=False) / "replicates")
    rows = rows.query("candidate == 'regimes_predation'")
    fitted = fit(fwsim.simulate(config), by="series", intervals="none")
    np.testing.assert_allclose(fitted.regimes_predation_p_value, rows.p_value, rtol=1e-3)
    assert rows.regimes_recovered.between(0.5, 1).all()


def test_longer_and_noisier_series_observe_the_same_stock(stock):
    short, long, noisy = stock(sample_size=20), stock(sample_size=50), stock(sample_size=20, biomass_error=0.2)
    pd.testing.assert_frame_equal(short, long[:21])
    assert noisy.catch.equals(short.catch)
    assert 0.1 < np.log(noisy.prey_biomass / short.prey_biomass).std() < 0.3


def test_the_command_plots_and_saves_a_study(stock, tmp_path):
    stock().rename(columns={"signal_1": r"signal_$\cod$"}).to_csv(tmp_path / "stock.csv", index=False)
    outputs = ["--plot", tmp_path / "fit.png", "--save-config", tmp_path / "pilot.yaml", "--intervals", "none"]
    result = cli("fit", "predator-field", tmp_path / "stock.csv", *outputs, "--checks", "none")
    assert result.exit_code == 0
    assert max(map(len, result.stdout.splitlines())) <= 80
    assert (tmp_path / "fit.png").stat().st_size > 10_000
    pilot = fwsim.simulate(tmp_path / "pilot.yaml", replicates=1).to_pandas()
    truths = pd.DataFrame(yaml.safe_load((tmp_path / "pilot.yaml").read_text())["truths"])
    assert 0 < truths.predation.quantile(0.25) < truths.predation.max()
    assert truths.predation.min() < 1 < truths.predation.max()  # the value that was simulated
    assert (pilot.catch / pilot.prey_biomass).to_numpy() == pytest.approx(0.15)


def test_only_regimes_need_statsmodels(stock, fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "statsmodels.tsa.regime_switching.markov_regression", None)
    data = stock()
    data.loc[5, "signal_1"] = np.nan
    assert fit(data, regimes=False).static_predation[0] > 0
    with pytest.raises(MissingExtraError, match="statsmodels"):
        fit(data)


def test_a_field_that_never_changes_is_a_failed_fit(stock, fit, tmp_path):
    fit(stock(predators=1).assign(signal_1=0.4), fits_out=tmp_path / "fits.csv")
    assert set(pd.read_csv(tmp_path / "fits.csv").status) == {"constant_field"}


def test_regimes_without_noise_are_reported_as_an_exact_fit(stock, fit, tmp_path):
    data = stock().assign(surplus=lambda d: d.high_regime)
    fit(data, production="surplus", form="total", fits_out=tmp_path / "fits.csv")
    assert list(pd.read_csv(tmp_path / "fits.csv").status) == ["ok", "ok", "exact_fit", "exact_fit"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sample_size": 10}, "sample_size.*too few"),
        ({"productivity_high": 0.1}, "below productivity_low"),
        ({"harvest_rate": 0.9}, "would die out"),
        ({"predation": 500}, "collapsed"),
    ],
)
def test_impossible_studies_are_refused(settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        fwsim.run({"model": "predator-field", "simulate": settings}, tmp_path)


def test_signals_have_the_stated_spread_and_memory(stock):
    logs = np.log(stock(sample_size=1999, predation=0).signal_1)
    assert [logs.std(), logs.autocorr()] == pytest.approx([0.4, 0.8], rel=0.1)


def test_a_saved_study_has_a_field_like_the_user_s(stock, tmp_path):
    data = stock()
    data.to_csv(tmp_path / "stock.csv", index=False)
    cli("fit", "predator-field", tmp_path / "stock.csv", "--no-regimes", "--save-config", tmp_path / "pilot.yaml")
    saved, field = yaml.safe_load((tmp_path / "pilot.yaml").read_text())["simulate"], pd.Series(variables(data)[2])
    found = [saved[key] for key in ("mean_field", "predator_sd", "predator_autocorrelation")]
    assert found == pytest.approx([field.mean(), np.log(field).std(), np.log(field).autocorr()], rel=1e-3)


def test_regimes_that_are_far_apart_are_recovered_in_every_year():
    model, settings = PredatorField(), PredatorFieldSettings(sigma=0.01, stay_low=0.7, stay_high=0.7)
    *_, full = model.fit(model.simulate(settings, 1, range(1, 2)).data, PredatorFieldFitting())
    assert full.extras["regimes_recovered"] == [1]


@pytest.mark.parametrize("predation", [-1, 1])
def test_only_a_field_that_helps_the_prey_is_remarked_on(predation, stock, fit, caplog):
    fit(stock(predation=predation, productivity_high=0.4, sigma=0.02), regimes=False)
    assert ("production rises with the field" in caplog.text) == (predation < 0)


def test_a_search_that_stops_short_is_a_failed_fit(stock, fit, monkeypatch, caplog):
    monkeypatch.setattr(optimize, "minimize", functools.partial(optimize.minimize, options={"maxiter": 1}))
    monkeypatch.setattr(likelihood, "_EM_ROUNDS", 1)
    assert fit(stock(), intervals="none").status[0] == "not_converged"
    assert "stopped short of a peak" in caplog.text
