import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.models.foodweb import plain, reading
from fwsim.models.foodweb.model import FoodWeb
from fwsim.models.foodweb.responses import RESPONSES
from fwsim.tables import read_table
from tests.support import cli


@pytest.fixture(scope="module")
def table():
    settings = {"response": "typeI", "sigma": 0.25, "sample_size": 40, "diet_scale": "logit", "diet_sd": 0.05}
    data = fwsim.simulate({"model": "foodweb", "replicates": 1, "simulate": settings}).to_pandas()
    return data[["time", "P", "N1", "N2", "diet1"]]


def fit(data, **options):
    return fwsim.fit("foodweb", data, intervals="wald", **options).to_pandas()


def test_gaps_missing_cells_and_sparse_diet(table, caplog):
    holed = table.copy()
    holed.loc[20, "N2"] = np.nan
    holed.loc[holed.time % 2 == 1, "diet1"] = np.nan
    row = fit(holed.drop([5, 6, 7]).sample(frac=1, random_state=0)).iloc[2]
    # The gap costs four transitions. The missing cell costs one, and one residual of another.
    assert (row.transitions, row.n_obs) == (34, 3 * 34 - 1 + 17)
    assert "Used 34 of 39 transitions, and 17 diets." in caplog.text
    holed.loc[5:7] = np.nan
    states, shares = holed[["N1", "N2", "P"]].to_numpy(), np.c_[holed.diet1, 1 - holed.diet1]
    assert row.loglik == pytest.approx(plain.log_likelihood(RESPONSES["typeI"], row, states, shares))


def test_known_sds_spare_a_parameter_and_are_those_of_the_logit(table):
    row = fit(table.assign(sd=0.01), diet_sd="sd").iloc[2]
    states, shares = table[["N1", "N2", "P"]].to_numpy(), np.c_[table.diet1, 1 - table.diet1]
    assert row.k == 12
    assert row.loglik == pytest.approx(
        plain.log_likelihood(RESPONSES["typeI"], row, states, shares, 0.01 / shares.prod(axis=1))
    )


def test_diet_as_biomass_gives_the_fit_to_numbers(table):
    biomass = 30 * 0.5 * table.diet1 / (30 * 0.5 * table.diet1 + 2 * 0.9 * (1 - table.diet1))
    converted = fit(table.assign(diet1=biomass), mass=[30, 2], digestibility=[0.5, 0.9])
    np.testing.assert_allclose(converted.loglik, fit(table).loglik, atol=1e-4)


def test_a_column_named_for_a_share_gives_its_sd(table):
    known = table.assign(diet1_sd=0.02)
    found, named = fit(known), fit(known.rename(columns={"diet1_sd": "error"}), diet_sd="error")
    assert found.loglik.tolist() == named.loglik.tolist()
    assert (found.k - fit(table).k).tolist() == [0, 0, -1, -1]


def test_a_spreadsheet_export_gives_the_same_fit(table, tmp_path):
    named = table.rename(columns={"time": " Year", "P": "Lynx", "N1": "Lièvre", "N2": "Écureuil", "diet1": "Share"})
    text = "Survey of 2004\r\n\r\n" + named.assign(**{" Year": 1900 + 2 * table.time}).to_csv(
        sep=";", decimal=",", na_rep="NA"
    )
    (tmp_path / "survey.csv").write_bytes(text.encode("utf-16"))
    found = fit(tmp_path / "survey.csv", time="year", predator="lynx", prey=["lièvre", "écureuil"], diet="share")
    assert found.loglik.tolist() == fit(table).loglik.tolist()


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("N1", -3, "line 6, column 'N1': an abundance cannot be negative"),
        ("diet1", 45, "line 6, column 'diet1': a diet share cannot be above 1"),
        ("diet1", -0.1, "line 6, column 'diet1': a diet share cannot be negative"),
        ("time", np.nan, "line 6, column 'time': every row needs a value"),
    ],
)
def test_an_impossible_cell_is_named(table, tmp_path, column, value, message):
    broken = table.astype(float)
    broken.loc[4, column] = value
    broken.to_csv(tmp_path / "bad.csv", index=False)
    with pytest.raises(fwsim.InputError, match=message):
        fit(tmp_path / "bad.csv")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.head(5), {}, "4 usable transitions .* need 6"),
        (lambda t: t.assign(diet2=0.9), {}, "must sum to 1"),
        (lambda t: t.assign(diet1=t.diet1.where(t.time < 4)), {}, "2 usable diets"),
        (lambda t: t.drop(columns="diet1"), {"data_models": "integrated"}, "needs diet shares"),
        (lambda t: t.drop(columns="P"), {}, "no column 'P'"),
        (lambda t: t, {"prey": ["N1", "n1"]}, "named twice"),
        (lambda t: t, {"mass": [1]}, "once for each prey"),
        (lambda t: t, {"fixed": {"h3": 1}}, "--fixed h3: no candidate has this parameter"),
        (lambda t: t, {"candidates": "type IV"}, "--candidates: 'type IV' is not known"),
    ],
)
def test_a_table_or_option_that_cannot_work_is_refused(table, change, options, message):
    with pytest.raises(fwsim.InputError, match=message):
        fit(change(table), **options)


def test_isle_royale(shared, tmp_path):
    columns = ["--time", "year", "--predator", "wolves", "--prey", "moose", "--candidates", "all"]
    outputs = ["--out", tmp_path / "fits.csv", "--plot", tmp_path / "fits.png"]
    result = cli("fit", "foodweb", shared("data/isle_royale/wolves_moose.csv"), *columns, *outputs)
    fits = pd.read_csv(tmp_path / "fits.csv")
    assert "Used 60 of 60 transitions" in result.stderr
    assert (fits.status == "ok").all()
    assert fits.weight.sum() == pytest.approx(1)
    linear = fits.set_index("candidate").loc["typeI"]
    assert 1 < linear.r1 < 2  # a moose population cannot double in a year
    assert 3 < linear.c1 * 1000 < 20  # a wolf kills some moose a year, at a usual 1,000 moose
    assert (tmp_path / "fits.png").read_bytes().startswith(b"\x89PNG")


def test_the_sd_of_a_share_becomes_that_of_its_logit(table):
    series = reading.read(read_table(table.assign(diet1_sd=0.02)), FoodWeb.table_options())
    np.testing.assert_allclose(series.diet_sd[0], 0.02 / (table.diet1 * (1 - table.diet1)))
