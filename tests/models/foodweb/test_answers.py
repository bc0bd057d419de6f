"""Kill rates, projections and curves of the food web, against its equations in plain NumPy."""

import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.models.foodweb.model import FoodWeb
from fwsim.models.foodweb.settings import FoodWebFitting, FoodWebSettings
from fwsim.models.time_series import fitted
from tests.support import cli

TRUTH = {"c1": 6e-4, "epsilon1": 0.4, "mu": 0.15, "r1": 1.8, "s1": 1e-3}
PLACE = TRUTH | {"response": "typeI", "prey": 1, "burn_in": 30, "sample_size": 30}
STILL = TRUTH | {"sigma": 1e-4}
OPTIONS = {"candidates": "typeI", "intervals": "wald"}


def simulated(replicates=1, **changes):
    return FoodWeb().simulate(FoodWebSettings(**PLACE | changes), 2, range(1, replicates + 1))


def table_of(**changes):
    return pd.DataFrame(next(FoodWeb().write(simulated(**changes).data)))


def step(prey, predators, r=1.8):
    killed = prey * -np.expm1(-6e-4 * predators)
    return r * (prey - killed) * np.exp(-1e-3 * prey), 0.4 * killed + predators * np.exp(-0.15)


def end_of(result, variable, scenario):
    rows = result.predictions.to_pandas()
    return rows[(rows.kind == "projection") & (rows.variable == variable) & (rows.scenario == scenario)].iloc[-1]


def test_derived_quantities_are_means_over_the_steps_and_have_the_users_names():
    table = table_of(removed_N1=[10, 30]).rename(columns={"time": "year", "N1": "moose", "P": "wolves"})
    result = fwsim.analyse("foodweb", table, prey="moose", predator="wolves", prey_removed="N1_removed", **OPTIONS)
    [row], before = result.table.to_pylist(), table[:-1]
    share = -np.expm1(-row["c1"] * before.wolves)
    eaten = share * (before.moose - before.N1_removed)
    expected = [share.mean(), eaten.mean(), (eaten / before.wolves).mean(), np.log(row["r1"]) / row["s1"]]
    assert [row[name] for name in ("predation_rate1", "eaten1", "kill_rate1", "level_alone1")] == pytest.approx(
        expected
    )
    assert "In an average year, wolves kill" in result.conclusion
    assert "No kills were used" in result.conclusion
    assert set(result.predictions["kind"].to_pylist()) == {"state", "fitted", "residual", "curve"}

    true = simulated(removed_N1=[10, 30]).true_values
    assert true["eaten1"][0] == pytest.approx((-np.expm1(-6e-4 * before.wolves) * eaten / share).mean())


def test_intervals_hold_the_predation_rate_of_noisy_surveys():
    surveys = simulated(12, abundance_sd=0.2, kill_effort=100, sample_size=15)
    fitting = FoodWebFitting(candidates="typeI", data_models="kills", counting_error="known", derived=True)
    [fits] = FoodWeb().fit(surveys.data, fitting)
    found, true = fits.estimates["predation_rate1"], surveys.true_values["predation_rate1"]
    assert ((found.lower < true) & (true < found.upper)).sum() >= 10
    assert (found.upper / found.lower < 1.6).all()


def test_a_rate_is_called_poorly_known_only_if_it_is():
    table = table_of(c1=5e-5, epsilon1=0.9, mu=0.02, sample_size=15, kill_effort=2000)
    from_counts, from_kills = (
        fwsim.analyse("foodweb", table, data_models=name, **OPTIONS).conclusion for name in ("abundance", "kills")
    )
    assert "The share of N1 killed is poorly known without kills" in from_counts
    assert "killed is poorly known" not in from_kills
    assert "No kills were used" not in from_kills


@pytest.mark.parametrize("timing", ["start", "end"])
def test_scenarios_follow_the_equations(timing):
    table = table_of(removed_N1=20, removed_at=timing)
    scenarios = ["P=0.5x", "harvest=50", "harvest(P)=10%", "N1_removed=1e6"]
    result = fwsim.analyse(
        "foodweb", table, fixed=STILL, removal_timing=timing, project=4, scenario=scenarios, **OPTIONS
    )
    last = table.iloc[-1]

    def future(harvest, cull=0.0, held=None):
        prey, predators = last.N1, last.P
        for _ in range(4):
            if timing == "start":
                prey, predators = prey - harvest, predators * (1 - cull)
            prey, predators = step(prey, held or predators)
            if timing == "end":
                prey, predators = prey - harvest, predators * (1 - cull)
        return prey

    expected = [future(20), future(20, held=last.P / 2), future(50), future(20, cull=0.1), 0]
    found = [end_of(result, "N1", name).estimate for name in ["unchanged", *scenarios]]
    assert found == pytest.approx(expected, rel=1e-4)
    difference = end_of(result, "N1: difference from unchanged", "P=0.5x")
    assert [difference.lower, difference.upper] == pytest.approx([expected[1] - expected[0]] * 2, rel=0.01)
    assert "harvest(N1) stays at 20" in result.conclusion
    assert "the data have no harvest(P)" in result.conclusion


def test_a_missing_last_count_is_estimated_and_widens_the_band():
    table = table_of()
    table.loc[29, "N1"] = np.nan
    rows = fwsim.analyse("foodweb", table, fixed=TRUTH | {"sigma": 0.1}, project=1, **OPTIONS).predictions.to_pandas()
    first = rows.query("kind == 'projection' and variable == 'N1'").iloc[0]
    expected = step(table.N1[28], table.P[28])[0] * np.exp([-0.196, 0, 0.196])
    assert first.time == 30
    assert [first.lower, first.estimate, first.upper] == pytest.approx(expected, rel=0.06)


CURVED = {
    "covariates": {"temp": "normal(10, 2)", "zone": ["a", "b", "b", "a", "a"]},
    "effects": {"r=temp": 0.04, "r=poly(temp,2)": -0.03, "r=temp*zone": 0.03},
    "sample_size": 60,
}


def test_a_curve_and_an_interaction_are_those_of_a_regression():
    """With c held, the prey's growth is linear in the terms, and Fieller's interval is exact."""
    table, options = table_of(**CURVED), OPTIONS | {"fixed": {"c1": 6e-4}}
    result = fwsim.analyse("foodweb", table, vary=["r=poly(temp,2)", "r=temp*zone"], derived=False, **options)
    row = max(result.table.to_pylist(), key=lambda row: row["k"])
    before, growth = table[:-1], np.diff(np.log(table.N1)) + 6e-4 * table.P[:-1]
    u, is_b = before.temp - table.temp.mean(), before.zone == "b"
    design = np.column_stack([u, u**2, u * is_b, is_b, before.N1, np.ones(59)])
    slopes, [squares], *_ = np.linalg.lstsq(design, growth)
    assert [row["r1[temp]"], row["r1[temp^2]"], row["r1[temp*zone=b/a]"]] == pytest.approx(slopes[:3], rel=5e-3)
    assert row["peak[r1:temp]"] == pytest.approx(table.temp.mean() - slopes[0] / slopes[1] / 2, rel=1e-3)
    covariance = squares / 53 * np.linalg.inv(design.T @ design)[:2, :2]
    for end in ("lower", "upper"):
        along = np.array([1, 2 * (row[f"peak[r1:temp]_{end}"] - table.temp.mean())])
        assert abs(along @ slopes[:2]) / np.sqrt(along @ covariance @ along) == pytest.approx(2.01, abs=0.03)
    assert "r1 is highest where temp is" in result.conclusion
    assert simulated(**CURVED).true_values["peak[r1:temp]"][0] == pytest.approx(table.temp.mean() + 2 / 3)


def test_a_projection_carries_lags_and_seasons_on_from_the_data():
    effects = {"r=lag(snow,1)": 0.1, "r=season(4)": [0.2, 0.0]}
    table = table_of(covariates={"snow": "normal(3, 1)"}, effects=effects)
    fixed = STILL | {"r1[lag(snow,1)]": 0.1, "r1[sin(4)]": 0.2, "r1[cos(4)]": 0}
    options = OPTIONS | {"vary": list(effects), "candidates": "typeI + r:lag(snow,1) + r:season(4)", "fixed": fixed}
    result = fwsim.analyse("foodweb", table, project=2, scenario="snow=5", **options)
    prey, predators = table.N1[29], table.P[29]
    for time, snow in ((30, table.snow[28]), (31, 5)):
        r = 1.8 * np.exp(0.1 * (snow - table.snow.mean()) + 0.2 * np.sin(np.pi * time / 2))
        prey, predators = step(prey, predators, r)
    assert end_of(result, "N1", "snow=5").estimate == pytest.approx(prey, rel=1e-4)


def test_the_rates_of_isle_royale_agree_with_each_other_and_with_its_own_column(shared):
    table = pd.read_csv(shared("data/isle_royale/wolves_moose.csv"))
    options = OPTIONS | {"predator": "wolves", "prey": "moose", "rate": "kill_rate", "rate_factor": 6}
    from_counts, from_kills = fwsim.analyse("foodweb", table, **options).table.to_pylist()
    assert from_kills["predation_rate1_lower"] < table.predation_rate.mean() < from_kills["predation_rate1_upper"]
    shares = [from_counts[f"{name}_lower"] / from_counts[name] for name in ("predation_rate1", "kill_rate1", "eaten1")]
    assert 0 < min(shares) <= max(shares) < 1.3 * min(shares)


@pytest.mark.parametrize(("factor", "is_doubted"), [(1, False), (30, True)])
def test_kills_in_the_wrong_unit_of_time_are_set_against_the_counts(factor, is_doubted):
    table = table_of(c1=1e-3, epsilon1=0.6, mu=0.2, sigma=0.05, sample_size=100, kill_effort=100)
    table["effort"] *= factor
    said = fwsim.analyse("foodweb", table, data_models="abundance,kills", **OPTIONS).conclusion
    assert ("But without the kills" in said) == is_doubted


def test_a_scenario_can_be_a_mapping():
    text, mapping = (
        fwsim.analyse("foodweb", table_of(), project=2, scenario=given, **OPTIONS)
        for given in ("P=0.5x", {"P": "0.5x"})
    )
    assert text.conclusion == mapping.conclusion


@pytest.mark.parametrize(("factor", "fits_drawn"), [(1, 1), (30, 2)])
def test_a_fit_that_is_only_printed_draws_less_and_says_the_same(tmp_path, monkeypatch, factor, fits_drawn):
    table = table_of(prey=2, c1=5e-4, c2=5e-4, sigma=0.05, sample_size=60, kill_effort=100, diet_items=50)
    table["effort"] *= factor
    table.to_csv(tmp_path / "survey.csv", index=False)
    calls, draw = [], fitted.draw
    monkeypatch.setattr(fitted, "draw", lambda *arguments: calls.append(1) or draw(*arguments))
    command = ["fit", "foodweb", tmp_path / "survey.csv", "--candidates", "typeI", "--intervals", "wald"]
    printed = cli(*command).stdout
    assert len(calls) == fits_drawn
    assert cli(*command, "--out", tmp_path / "fits.csv").stdout == printed
    assert pd.read_csv(tmp_path / "fits.csv").predation_rate1_upper.notna().tolist() == [True] * 4
