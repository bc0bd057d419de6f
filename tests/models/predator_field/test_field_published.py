import numpy as np
import pandas as pd
import pytest

from fwsim.models.predator_field.smoothing import kalman_filter, likeliest_drift
from tests.support import cli


def test_the_portfolio_effects_of_table_1(shared, tmp_path):
    result = cli(
        *("fit", "predator-field", shared("data/predator_field/predator_field_by_species.csv")),
        *("--time", "year", "--predator", "species", "--signal", "pred.signal"),
        *("--by", "region", "--by", "prey.spp", "--out", tmp_path / "out.csv"),
    )
    assert result.exit_code == 0
    assert max(map(len, result.stdout.splitlines())) <= 80
    found = pd.read_csv(tmp_path / "out.csv").set_index(["region", "prey.spp"]).portfolio_effect
    printed = pd.read_csv(shared("data/predator_field/table1.csv")).set_index(["region", "prey"]).portfolio_effect
    assert found.round(2).to_dict() == printed.to_dict()


def test_the_source_s_smoothed_biomass_is_the_filtered_level(shared):
    for _, stock in pd.read_csv(shared("data/predator_field/prey_production.csv")).groupby(["region", "prey.spp"]):
        biomass = stock.bio.to_numpy()
        _, levels, _ = kalman_filter(biomass, np.array([likeliest_drift(biomass)]))
        np.testing.assert_allclose(levels[:, 0], stock["bio.s"], atol=1e-3 * biomass.std())


def test_pink_salmon(shared, fit):
    data = shared("data/pink_salmon/pinkbr.csv")
    row = fit(data, invert=True).iloc[0]
    assert round(row.portfolio_effect, 3) == 1.517
    assert (round(row.taylor_intercept, 4), round(row.taylor_slope, 3)) == (0.2806, 1.978)
    names = ["mean_variance_effect", "mean_variance_effect_lower", "mean_variance_effect_upper"]
    assert [round(row[name], 3) for name in names] == [1.412, 0.727, 2.743]
    for trend, printed in (("linear", 1.422), ("loess", 1.430)):
        assert round(1 / fit(data, detrend=trend).mean_variance_effect[0], 3) == printed


@pytest.fixture
def bering_sea(shared):
    paths = {f"ecopath_{name}": shared(f"data/ecopath_bering_sea/Ecosense_EBS_{name}.csv") for name in ("base", "diet")}
    base = pd.read_csv(paths["ecopath_base"], index_col=0).query("Type < 2")
    diet = pd.read_csv(paths["ecopath_diet"], index_col=0).fillna(0)
    eaten = (diet * (base.Biomass * base.QB).fillna(0)).sum(axis=1)[base.index]
    series = {"year": [1990] * len(base), "predator": list(base.index), "biomass": list(base.Biomass)}
    return paths, base, eaten, series


def test_the_field_at_the_model_s_biomasses_is_its_predation_mortality(bering_sea, fit, tmp_path):
    paths, base, eaten, series = bering_sea
    found = fit(series, **paths, field_out=tmp_path / "field.csv").set_index("prey")
    expected = (eaten / base.Biomass)[eaten > 0]
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found.mean_field, expected, rtol=1e-12)
    assert (found.share_covered == 1).all()
    by_predator = pd.read_csv(tmp_path / "field.csv").groupby("prey").signal.sum()
    np.testing.assert_allclose(by_predator[expected.index], expected, rtol=1e-12)


def test_empty_biomasses_are_solved_for(bering_sea, fit, tmp_path):
    paths, base, eaten, series = bering_sea
    hidden = ["Walleye pollock", "Pacific cod", "Shrimps", "Copepods"]
    table = pd.read_csv(paths["ecopath_base"], index_col=0)
    table.loc[hidden, "EE"] = ((eaten + base.F_Fishery + base.D_Fishery) / (base.Biomass * base.PB))[hidden]
    table.loc[hidden, "Biomass"] = np.nan
    table.to_csv(tmp_path / "base.csv")
    found = fit(series, **paths | {"ecopath_base": tmp_path / "base.csv"}, field_out=tmp_path / "field.csv")
    np.testing.assert_allclose(found.predation_mortality, (eaten / base.Biomass)[found.prey], rtol=1e-9)
