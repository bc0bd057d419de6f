"""Surveys as field workers keep them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import fwsim
from fwsim.models.foodweb import reading
from fwsim.models.foodweb.model import FoodWeb
from fwsim.tables import read_table
from fwsim.tables.timeline import lay_out
from tests.support import cli

CASES = Path(__file__).parent / "cases"
FIELD = {
    "response": "typeI",
    "sigma": 0.2,
    "abundance_sd": 0.15,
    "diet_items": 40,
    "kill_effort": 200,
    "sample_size": 25,
}
SPECIES = ["N1", "N2", "P"]


def simulate(replicates=1, **changes):
    return fwsim.simulate({"model": "foodweb", "replicates": replicates, "simulate": FIELD | changes}).to_pandas()


@pytest.fixture(scope="module")
def table():
    return simulate().drop(columns=["series", "replicate"], errors="ignore")


def fit(data, **options):
    return fwsim.fit("foodweb", data, **({"intervals": "none", "candidates": "typeI"} | options)).to_pandas()


def read(data, **options):
    return reading.read(read_table(data), FoodWeb.table_options(**options))


def test_a_written_survey_is_fitted_as_in_its_study(table, tmp_path):
    config = {"model": "foodweb", "replicates": 1, "simulate": FIELD, "fit": {"counting_error": "known"}}
    study = pd.read_parquet(fwsim.run(config, tmp_path, progress=False) / "replicates").query("candidate == 'typeI'")
    assert study.data_model.tolist() == ["abundance", "integrated", "kills", "all"]
    np.testing.assert_allclose(fit(table, default_bounds="paper").loglik, study.loglik, atol=1e-4)


def test_simulated_samples_have_their_stated_errors():
    many, exact = simulate(400, abundance_sd_P=0.05), simulate(400, abundance_sd=0, kill_effort=1e9, diet_items=10**9)
    np.testing.assert_allclose(np.log(many[SPECIES] / exact[SPECIES]).std(), [0.15, 0.15, 0.05], rtol=0.03)
    np.testing.assert_allclose(many.P_se / many.P, 0.05)
    rate = exact.N1 * -np.expm1(-2e-4 * exact.P) / exact.P
    np.testing.assert_allclose(exact.kills1 / 1e9, rate, rtol=2e-3)
    share = (exact.kills1 / (exact.kills1 + exact.kills2)).shift()
    np.testing.assert_allclose((exact.items1 / 1e9).dropna(), share[exact.time > 1], atol=1e-3)
    for z in (
        (many.kills1 - 200 * rate) / np.sqrt(200 * rate),
        (many.items1 - 40 * share) / np.sqrt(40 * share * (1 - share)),
    ):
        assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.04)


def test_errors_as_cvs_or_limits_and_diets_as_shares(table):
    other = table.drop(columns=["N1_se", "P_se", "items1", "items2"]).assign(
        N1_cv="15%",
        low=table.P * np.exp(-1.959964 * 0.15),
        high=table.P * np.exp(1.959964 * 0.15),
        diet1=table.items1 / 40,
        diet_n=40,
    )
    found = fit(other, predator_lower="low", predator_upper="high")
    np.testing.assert_allclose(found.loglik, fit(table).loglik, atol=1e-4)


def test_a_long_table_gives_the_same_fit(table, caplog):
    parts = [
        pd.DataFrame({"time": table.time, "taxon": name, "count": table[name], "se": table[f"{name}_se"]}).assign(
            items=table.get(f"items{name[1:]}"),
            kills=table.get(f"kills{name[1:]}"),
            effort=200 if name == "N2" else None,
        )
        for name in SPECIES
    ]
    long = pd.concat([part.dropna(axis=1, how="all") for part in parts], ignore_index=True)
    assert fit(long.sample(frac=1, random_state=1), species="taxon", prey=["n1", "n2"]).equals(fit(table))
    assert "left out" not in caplog.text
    fit(long.assign(taxon=long.taxon.mask(long.index == len(long) - 1, "PP")), species="taxon", prey=["n1", "n2"])
    assert "Rows of other species were left out: 'PP' (1)." in caplog.text
    long.loc[30, "se"] = -2
    with pytest.raises(fwsim.InputError, match=r"row 31, column 'se': a standard error cannot be negative.*'-2'"):
        fit(long, species="taxon")


def test_sites_share_parameters(table):
    both = pd.concat([table.assign(site="north"), table.assign(site="south")])
    one, two = fit(table), fit(both, site="site")
    np.testing.assert_allclose([two.loglik, two.n_obs, two.k], [2 * one.loglik, 2 * one.n_obs, one.k], atol=2e-3)
    with pytest.raises(fwsim.InputError, match=r"'site' tells the rows apart. Name it with --site"):
        fit(both)


def test_two_counts_are_worth_one_with_half_the_variance(table):
    twice = pd.concat([table, table.drop(columns=["items1", "items2", "kills1", "kills2"])])
    halved = table.assign(**{f"{name}_se": table[f"{name}_se"] / np.sqrt(2) for name in SPECIES})
    np.testing.assert_allclose(
        fit(twice).iloc[-1][["r1", "c1"]].tolist(), fit(halved).iloc[-1][["r1", "c1"]].tolist(), rtol=2e-3
    )


def test_rates_give_much_the_same_fit_as_kills(table):
    rates = table.drop(columns=["kills1", "kills2", "effort"]).assign(a=table.kills1 / 2400, b=table.kills2 / 2400)
    found, counted = fit(rates, rate=["a", "b"], rate_factor=12).iloc[-1], fit(table).iloc[-1]
    assert found.c1 == pytest.approx(counted.c1, rel=0.03)
    assert found.sigma_rate == pytest.approx(table[["kills1", "kills2"]].mean().mean() ** -0.5, rel=0.4)


@pytest.mark.parametrize(
    ("times", "durations"),
    [
        ([0, 1, 2, 5, 6], [1, 1, 1, 1, 1, 1, 0]),
        ([0, 1, 2, 30, 31], [1, 1, 0, 1, 0]),
        ([0, 0.95, 2.3, 2.9, 3.95, 5], [0.95, 1.35, 0.6, 1.05, 1.05, 0]),
        (["2000-05-15", "2001-06-15", "2002-07-15", "2003-05-15", "2005-05-01"], [1, 1, 1, 1, 1, 0]),
    ],
)
def test_times_become_steps(times, durations):
    np.testing.assert_allclose(lay_out(read_table({"time": times}), ["time"]).duration, durations)


@pytest.mark.parametrize(
    ("name", "remark"),
    [
        ("zero_count", "below a detection limit"),
        ("zero_share", "Some shares are 0"),
        ("repeat_counts", "are repeats"),
        ("dates", "per step of 1 year"),
        ("winters", "per step of 1 year"),
    ],
)
def test_untidy_series_are_fitted_and_the_treatment_is_told(name, remark, caplog):
    assert (fit(CASES / f"{name}.csv").status == "ok").all()
    assert remark in caplog.text


def test_dates_and_winters_give_the_fit_to_years():
    for name in ("dates", "winters"):
        written = pd.read_csv(CASES / f"{name}.csv")
        assert fit(written).equals(fit(written.assign(time=written.time.str[:4])))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("N1_se", -3, "column 'N1_se': a standard error cannot be negative"),
        ("effort", np.nan, "column 'effort': this row has kills, so it needs their effort"),
        ("effort", 0, "column 'effort': this row has kills, so its effort cannot be 0"),
        ("items1", 0.4, "column 'items1': items must be whole numbers"),
        ("items2", np.nan, "column 'items2': a diet sample needs a count for every prey"),
        ("kills2", 1.5, "column 'kills2': kills must be whole numbers.*--rate"),
    ],
)
def test_an_impossible_cell_is_named(table, column, value, message):
    broken = table.astype(float)
    broken.loc[4, column] = value
    with pytest.raises(fwsim.InputError, match=f"row 5, {message}"):
        read(broken)


def test_kills_with_no_column_of_effort_are_refused(table):
    with pytest.raises(fwsim.InputError, match="row 1, column 'kills1': kills need the effort"):
        read(table.drop(columns="effort"))


def test_the_plot_and_the_saved_study(table, tmp_path):
    table.to_csv(tmp_path / "survey.csv", index=False)
    outputs = ["--plot", tmp_path / "fit.png", "--save-config", tmp_path / "plan.yaml"]
    result = cli("fit", "foodweb", tmp_path / "survey.csv", "--intervals", "wald", *outputs)
    plan = yaml.safe_load((tmp_path / "plan.yaml").read_text())
    assert result.exit_code == 0
    assert plan["simulate"].items() >= {"abundance_sd": 0.15, "diet_items": 40, "kill_effort": 200}.items()
    assert plan["fit"]["counting_error"] == "known"
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_isle_royale_kills_per_wolf_agree_with_those_measured(shared):
    data = pd.read_csv(shared("data/isle_royale/wolves_moose.csv"))
    columns = {"time": "year", "predator": "wolves", "prey": "moose", "rate": "kill_rate", "rate_factor": 12}
    row = fit(data, data_models="kills", **columns).iloc[0]
    fitted = data.moose * -np.expm1(-row.c1 * data.wolves) / data.wolves
    assert fitted[data.kill_rate.notna()].mean() == pytest.approx(12 * data.kill_rate.mean(), rel=0.1)


@pytest.mark.parametrize("name", ["C1", "C2"])
def test_chemostats(shared, name):
    columns = {"time": "time (days)", "predator": "rotifers (animals/ml)", "prey": "algae (10^6 cells/ml)"}
    fits = fit(shared(f"data/chemostat/{name}.csv"), candidates="typeI,typeII", **columns)
    assert (fits.status == "ok").all()
    assert fits.epsilon1.min() > 1
