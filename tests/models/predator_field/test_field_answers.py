"""Times however they are written, options that do nothing, and what a report is made from."""

import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.models.predator_field.fitter import CANDIDATES
from fwsim.models.predator_field.model import PredatorField

YEARS = np.arange(1980, 2021)
MONTHS = pd.date_range("2000-01-01", periods=41, freq="MS")
TIMES = {
    "winters": {"winter": [f"{year}/{(year + 1) % 100:02}" for year in YEARS]},
    "yearly dates": {"date": [f"{year}-0{3 + year % 3}-1{year % 9}" for year in YEARS]},
    "years beside dates": {"year": YEARS, "date": [f"{year + year % 2}-{12 - 11 * (year % 2)}-15" for year in YEARS]},
    "year and month": {"Year": MONTHS.year, "Month": MONTHS.month},
    "packed dates": {"date": MONTHS.strftime("%Y%m15").astype(int)},
    "every six weeks": {"date": pd.date_range("2000-01-03", periods=41, freq="42D")},
}


@pytest.mark.parametrize("form", TIMES)
def test_any_form_of_time_gives_the_same_fit(stock, fit, form):
    numbered = stock()
    dated = numbered.drop(columns="time").assign(**TIMES[form])
    pd.testing.assert_frame_equal(fit(dated, regimes=False), fit(numbered, regimes=False))


def test_winters_meet_the_preys_years(stock, fit):
    data = stock().assign(time=YEARS)
    predators = data.filter(like="signal").assign(**TIMES["winters"])
    prey = data[["time", "prey_biomass", "catch"]]
    pd.testing.assert_frame_equal(fit(predators, prey_data=prey, regimes=False), fit(data, regimes=False))


def test_a_spare_column_of_the_calendar_is_no_predator(fit):
    data = {"ID": range(6), "year": YEARS[:6], "month": [5] * 6, "cod": [1, 3, 2, 5, 4, 2], "seals": [2, 1, 3, 1, 2, 4]}
    assert list(fit(data).n_predators) == [2]


@pytest.mark.parametrize(
    "options",
    [
        {"fill": "mean"},
        {"form": "total"},
        {"regimes": False},
        {"whole_species": True},
        {"all_stages": True},
        {"detrend": "linear"},
        {"juvenile": {"Herring": "Herring (juv)"}},
    ],
    ids=lambda options: next(iter(options)),
)
def test_an_option_with_no_effect_says_so(ecopath, fit, caplog, options):
    fit({"year": YEARS[:6], "Seals": [1, 3, 2, 5, 4, 2]}, **ecopath(), prey="Cod", **options)
    assert f"{next(iter(options)).replace('_', '-')} has no effect here" in caplog.text


def test_one_with_an_effect_does_not(ecopath, fit, caplog):
    series = {"year": YEARS[:6], "Seals": [1, 3, None, 5, 4, 2], "Cod": [2, 1, 3, 1, 2, 4]}
    fit(series, **ecopath(), prey="Herring", fill="mean", whole_species=True, detrend="linear", invert=True)
    assert "has no effect here: " not in caplog.text.replace("--checks has no effect here: ", "")


def test_predictions_are_those_of_the_regression(stock):
    data = stock(productivity_high=0.4)
    result = fwsim.analyse("predator-field", data, regimes=False, checks="none")
    rows, [found] = result.predictions.to_pandas(), result.table.to_pylist()
    biomass, field = data.prey_biomass.to_numpy(), data.filter(like="signal").sum(axis=1).to_numpy()
    response = (np.diff(biomass) + data.catch[:-1].to_numpy()) / biomass[:-1]
    x = np.column_stack([np.ones(40), biomass[:-1], field[:-1]])
    slopes = np.linalg.lstsq(x, response)[0]

    own = rows.query("variable == 'surplus production / biomass' and candidate == 'static_predation'")
    np.testing.assert_allclose(own.query("kind == 'fitted'").estimate, x @ slopes)
    assert np.mean(own.query("kind == 'residual'").estimate ** 2) == pytest.approx(1)
    np.testing.assert_allclose(rows.query("variable == 'predator field'").estimate, field)
    end = rows.query("kind == 'curve'").iloc[-1]
    rise = field[:-1].max() - field[:-1].mean()
    limits = [-rise * found[f"static_predation_{side}"] for side in ("upper", "lower")]
    assert [end.estimate, end.lower, end.upper] == pytest.approx([slopes[2] * rise, *limits])


def test_the_methods_tell_only_what_was_done(stock):
    pytest.importorskip("matplotlib")
    page = fwsim.analyse("predator-field", stock(), regimes=False, checks="none", detrend="linear").report()
    assert all(words in page for words in ("after a linear trend", "surrogates", "Annals of Statistics"))
    assert not any(words in page for words in ("Hamilton", "Ecopath", "Kalman", "checked against"))


def test_every_parameter_has_a_meaning():
    assert all(PredatorField().meaning(name) for names in CANDIDATES.values() for name in names)
