"""Tables as they are kept, and the warnings about those that are probably misread."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.models.foodweb import reading
from fwsim.models.foodweb.options import FoodWebOptions
from fwsim.tables import read_table
from tests.models.foodweb.test_reading_terms import assert_same
from tests.support import cli

CASES = Path(__file__).parents[2] / "cases" / "series"
DOUBTED = "This may rest on a misreading of the table"


def read(data, **options):
    return reading.read(read_table(data), FoodWebOptions(**options))


def doubts(data, **options):
    table = read_table(data)
    reading.read(table, FoodWebOptions(**options))
    return " ".join(doubt for column in table.columns for doubt in table.doubts(column))


def fit(path, *options):
    result = cli("fit", "foodweb", path, "--candidates", "typeI", "--intervals", "none", *options)
    assert result.exit_code == 0, result.output
    return " ".join(result.stdout.split()), " ".join(result.stderr.split())


def counts():
    return pd.read_csv(CASES / "seasons.csv")


def test_year_and_month_give_the_series_of_numbered_months():
    months = read(CASES / "year_month.csv", time=["Year", "Month"], vary="r=season(12)")
    assert_same(months, read(CASES / "seasons.csv", vary="r=season(12)"))
    assert "used Year and Month as time" in fit(CASES / "year_month.csv", "--time", "Year", "--time", "Month")[0]
    with pytest.raises(fwsim.InputError, match=r"line 3, column 'Year'.*'Month' is a part of the time"):
        read(CASES / "year_month.csv", time="Year")


def test_a_month_can_be_spelled_in_several_ways():
    data = pd.read_csv(CASES / "year_month.csv").astype({"Month": str})
    data.loc[[0, 12, 24], "Month"] = ["Jan", "JAN", "Jan."]
    assert not doubts(data, time=["Year", "Month"])


def test_a_covariate_does_not_hide_that_rows_are_of_two_series():
    both = pd.concat([counts().assign(warmth=15), counts().assign(warmth=20, N1=lambda rows: rows.N1 * 2)])
    with pytest.raises(fwsim.InputError, match="'warmth' tells the rows apart"):
        read(both, vary="r=warmth")
    assert len(read(both, vary="r=warmth", site="warmth").labels.timeline.sites) == 2


def test_what_differs_between_species_does_not_tell_repeats_apart():
    long = counts().melt("time", var_name="species", value_name="count")
    long = pd.concat([long, long[long.species == "P"]])
    assert read(long.assign(method=long.species.map({"N1": "traps", "P": "tracks"})), species="species").prey == 1


def test_logs_are_doubted_beside_the_conclusion():
    out, warnings = fit(CASES / "logged.csv", "--prey", "log_hares", "--predator", "log_lynx")
    assert f"{DOUBTED}: see the warnings about 'log_hares' and 'log_lynx'" in out
    assert "column 'log_hares': its heading suggests logs" in warnings


@pytest.mark.parametrize("log", [np.log, np.log10, np.log1p])
@pytest.mark.parametrize("decimals", [4, 15])
def test_logs_are_known_by_their_digits(log, decimals):
    assert "'P': its values are the logs" in doubts(counts().assign(P=log(counts().P).round(decimals)))


@pytest.mark.parametrize("decimals", [0, 1, 2, 3, 15])
def test_small_steady_densities_are_not_taken_for_logs(decimals):
    densities = np.random.default_rng(decimals).normal([6, 4], 0.2, (40, 2)).round(decimals)
    data = {"time": range(40), "logperch": densities[:, 0], "loggerheads": densities[:, 1]}
    assert not doubts(data, prey="logperch", predator="loggerheads")
    assert not doubts(counts().rename(columns={"N1": "log beetles"}), prey="log beetles")


def test_negative_values_are_explained():
    with pytest.raises(fwsim.InputError, match=r"column 'P': an abundance cannot be negative.*logs or standardised"):
        read(counts().assign(P=np.log(counts().P / 50)))


def test_more_kills_than_prey_are_doubted_unless_there_is_an_index():
    data = pd.read_csv(CASES / "prey_index.csv")
    found = doubts(CASES / "prey_index.csv")
    assert "line 31, column 'kills1'" in found
    assert "Kills exceed the prey at 5 times" in found
    assert "--index" in found
    assert not doubts(data, index="N1")
    assert not doubts(data.assign(N1=10 * data.N1))
    rates = data.assign(rate1=data.kills1 / data.effort, N1=10 * data.N1).drop(columns=["kills1", "effort"])
    assert not doubts(rates)
    assert "column 'rate1'" in doubts(rates, rate_factor=52)


def test_kills_that_exceed_the_prey_by_chance_are_not_doubted():
    rng = np.random.default_rng(0)
    glimpses = {"time": range(60), "N1": [100] * 60, "P": [50] * 60, "effort": [0.3] * 60}
    assert not doubts(glimpses | {"kills1": rng.poisson(0.3, 60)})
    few = {"N1": rng.poisson(4, 60), "P": rng.poisson(2, 60), "effort": [100] * 60, "kills1": rng.poisson(100, 60)}
    assert not doubts(glimpses | few, counting_error="poisson")


@pytest.mark.parametrize("mark", ["# ", ""])
def test_headings_between_spaces_keep_their_units(mark, tmp_path):
    text = (CASES / "comment_units.txt").read_text().replace("# time", f"{mark}time").replace("n/ml", "per ml")
    (tmp_path / "trial.txt").write_text(text)
    assert read_table(tmp_path / "trial.txt").columns == ["time (d)", "prey (per ml)", "predator (per ml)"]
    assert read(CASES / "comment_units.txt", time="time (d)", prey="prey (n/ml)", predator="predator (n/ml)").prey == 1


def test_a_column_of_names_is_no_look_alike():
    out, warnings = fit(CASES / "name_column.csv", "--prey", "n_prey")
    assert DOUBTED not in out
    assert "'Prey'" not in warnings


def test_unused_harvests_and_weather_are_pointed_out(tmp_path):
    some = counts().time % 5
    harmless = {"catchment": some, "catch per night": some, "rain": 3, "harvest method": some.map("abcde".__getitem__)}
    counts().assign(catch=some, wolves_culled=some, SnowDepth=some, **harmless).to_csv(tmp_path / "a.csv", index=False)
    out, warnings = fit(tmp_path / "a.csv")
    assert "see the warnings about 'catch' and 'wolves_culled'." in out
    assert "--prey-removed" in warnings
    assert "--vary" in warnings


def test_a_third_species_is_named_once():
    out, warnings = fit(CASES / "long_third.csv", "--species", "species", "--prey", "vole", "--predator", "owl")
    assert warnings.count("'grass' (20)") == 1
    assert "count as abundances of owl (predator) and of vole (prey)" in out


MITES = {
    "time": "Time",
    "species": "Species",
    "count": "Total_Individuals",
    "predator": "Cheyletus eruditus",
    "prey": "Aleuroglyphus agilis",
}
HUFFAKER = {
    "time": "Weeks",
    "species": "Species",
    "count": "Individuals",
    "predator": "Predator (Typhlodromus occidentalis)",
}
CHEMOSTAT = {"time": "time (days)", "predator": "rotifers (animals/ml)", "prey": "algae (10^6 cells/ml)"}
PUBLIC = {
    "gause/mites_1936": MITES | {"site": ["Treatment", "Initial_Fraction"], "counting_error": "poisson"},
    "gause/huffaker_1963": HUFFAKER | {"site": "Treatment"},
    "gause/protists_1934": {
        "time": "Day",
        "prey": "Individuals_Prey",
        "predator": "Individuals_Predator",
        "vary": "r=Immigration",
    },
    "gyrfalcon/Gyrfalcon_Data": {
        "time": "Year",
        "prey": "Ptarmigan",
        "predator": "Occupied",
        "index": ["Ptarmigan", "Occupied"],
        "vary": "mu=NA",
    },
    "lake_washington/lakeWAplankton": {
        "time": ["Year", "Month"],
        "prey": "Cryptomonas",
        "predator": "Daphnia",
        "vary": ["r=season(12)", "mu=Temp"],
    },
    **{f"chemostat/{name}": CHEMOSTAT for name in ("C1", "C2", "C6")},
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_tables_are_read_as_saved_with_no_doubt(name, shared):
    assert not doubts(shared(f"data/{name}.csv"), **PUBLIC[name])


def test_gauses_cultures_are_not_pooled(shared):
    with pytest.raises(fwsim.InputError, match="the column 'Initial_Fraction' tells the rows apart"):
        read(shared("data/gause/mites_1936.csv"), **MITES, site="Treatment")
