import numpy as np
import pandas as pd
import pytest

from fwsim.errors import InputError
from fwsim.models.predator_field.ecopath.stages import prey_groups
from fwsim.models.predator_field.ecopath.web import Ecopath
from fwsim.models.predator_field.settings import PredatorFieldOptions
from tests.printed import conclusion_in
from tests.support import cli

BIOMASS = {"year": [1, 2, 3, 4, 5, 6], "Seals": [0.1, 0.2, 0.1, 0.3, 0.2, 0.1], "Cod": [2, 3, 1, 2, 4, 2]}


def long_form(data):
    return data.melt(["time", "prey_biomass", "catch", "high_regime"], var_name="predator", value_name="signal")


def test_weights_worked_by_hand(ecopath, fit, tmp_path, caplog):
    found = fit(BIOMASS, **ecopath(), field_out=tmp_path / "field.csv").set_index("prey")
    assert list(found.prey_group) == ["Cod", "Herring (juv)", "Plankton"]
    herring = pd.read_csv(tmp_path / "field.csv").query("prey == 'Herring' and time == 2")
    assert list(herring.alpha) == pytest.approx([20 * 0.2 / 4, 3 * 0.5 / 4])
    assert list(herring.field) == pytest.approx([0.2 + 3 * 0.375] * 2)
    # Seals eat 0.4, cod 3 and adult herring, which have no series, 1.6.
    assert found.predation_mortality["Herring"] == pytest.approx(5 / 4)
    assert found.share_covered["Herring"] == pytest.approx(3.4 / 5)
    assert "juveniles, Herring (juv)" in caplog.text


def test_a_stage_can_be_asked_for(ecopath, fit):
    assert list(fit(BIOMASS, **ecopath(), prey="herring adult").prey_group) == ["Herring (adult)"]
    assert len(fit(BIOMASS, **ecopath(), all_stages=True)) == 4


def test_split_prey_are_known_by_their_names():
    groups = ["JuvRoundfish1", "AduRoundfish1", "Hake", "Juv. hake", "Sole_Adu", "Sole_Juv", "Shad", "Smolt", "Salmon"]
    model = Ecopath("base.csv", groups, np.ones(9), np.ones((9, 9)), np.ones(9))
    options = {"ecopath_base": "base.csv", "ecopath_diet": "diet.csv", "juvenile": {"Salmon": "smolt"}}
    whole = {"Roundfish1": (0, 1), "hake": (3, 2), "Sole": (5, 4), "Shad": (6,), "Salmon": (7, 8)}
    assert prey_groups(model, PredatorFieldOptions(**options, whole_species=True)) == whole
    assert prey_groups(model, PredatorFieldOptions(**options)) == {name: at[:1] for name, at in whole.items()}


def test_biomass_is_brought_to_the_model_s_units(ecopath, fit, caplog):
    tonnes = BIOMASS | {name: np.multiply(BIOMASS[name], 5000) for name in ("Seals", "Cod")}
    assert list(fit(tonnes, **ecopath(), area=5000).mean_field) == pytest.approx(fit(BIOMASS, **ecopath()).mean_field)
    indexed = fit(tonnes, **ecopath(), relative=True)
    assert list(indexed.mean_field) == pytest.approx(indexed.predation_mortality * indexed.share_covered)
    assert "units agree" not in caplog.text
    fit(tonnes, **ecopath())
    assert "units agree" in caplog.text


@pytest.mark.parametrize(
    ("base", "mortality"),
    [
        (("Cod,0,2,0.6,3,,,", "Cod,0,2,0.6,,,0.2,"), 5 / 4),  # QB from PB and ProdCons
        (("Cod,0,2,", "Cod,0.5,2,"), 3.5 / 4),  # a mixotroph
        (("Cod,0,2,0.6,3,,", "Cod,0,,0.5,3,0.5,"), 8 / 4),  # 0.6 eaten and 0.4 caught need a biomass of 4
    ],
)
def test_the_base_table_is_completed_as_rpath_does(base, mortality, ecopath, fit):
    assert fit(BIOMASS, **ecopath(base), prey="Herring").predation_mortality[0] == pytest.approx(mortality)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"diet": ("Cod,0.3", "Cod,0.33")}, "diet.csv, column 'Seals': the diet of 'Seals' sums to 1.03"),
        ({"diet": ("\nCod,", "\nCodd,")}, "line 3.*'Codd' is not a group of base.csv. Did you mean 'Cod'"),
        ({"diet": ("Group,Seals", "Group,Walrus")}, "'Walrus' is not a group"),
        ({"diet": ("Detritus,", "Cod,")}, "'Cod' is listed twice"),
        ({"diet": ("Cod,0.3", "Cod,-0.3")}, "line 3, column 'Seals'.*negative"),
        ({"base": ("Plankton,1,", "Krill,0,1,1,1,,,,,,,,\nPlankton,1,")}, "'Krill', a consumer in base.csv, has no"),
        ({"base": ("Cod,0,2,", "Cod,0,,")}, "line 3, column 'Biomass': give it, or else PB and EE"),
        ({"base": ("Cod,0,2,0.6,3", "Cod,0,2,0.6,")}, "line 3, column 'QB'"),
        ({"base": ("Cod,0,", "Cod,1,")}, "column 'Cod': it has a diet, but is not a consumer"),
        ({"base": ("Cod,", "Seals,")}, "listed twice"),
    ],
)
def test_a_faulty_ecopath_model_is_refused_by_name(changes, message, ecopath, fit):
    with pytest.raises(InputError, match=message):
        fit(BIOMASS, **ecopath(**changes))


def test_names_that_match_no_group_are_refused(ecopath, fit):
    with pytest.raises(InputError, match=r"'Seal' is not a living group of base\.csv\. Did you mean 'Seals'"):
        fit({"year": BIOMASS["year"], "Seal": BIOMASS["Seals"]}, **ecopath())
    with pytest.raises(InputError, match="--prey: 'Hering' is not a living group"):
        fit(BIOMASS, **ecopath(), prey="Hering")
    with pytest.raises(InputError, match="no predator with a series eats 'Seals'"):
        fit(BIOMASS, **ecopath(), prey="Seals")


def test_prey_data_are_matched_to_their_prey(stock, ecopath, fit):
    data = stock(predators=2)
    biomass = {"time": data.time, "Seals": data.signal_1, "Cod": data.signal_2 / 0.375}
    prey = data[["time", "prey_biomass", "catch"]].assign(prey="Herring")
    found = fit(biomass, **ecopath(), prey_data=prey, regimes=False).set_index("prey").static_predation
    assert found["Herring"] == pytest.approx(fit(data, regimes=False).static_predation[0])
    assert np.isnan(found["Cod"])
    with pytest.raises(InputError, match="'Sprat' is not a living group"):
        fit(biomass, **ecopath(), prey_data=prey.assign(prey="Sprat"))


def test_every_layout_gives_the_same_answer(stock, fit, tmp_path):
    data = stock()
    data.loc[7, "signal_2"] = np.nan
    wide = fit(data, regimes=False, field_out=tmp_path / "field.csv")
    shuffled = long_form(data).dropna().sample(frac=1, random_state=1)
    pd.testing.assert_frame_equal(fit(shuffled, regimes=False), wide)
    prey = data.assign(surplus=data.prey_biomass.diff().shift(-1) + data.catch)
    again = fit(tmp_path / "field.csv", prey_data=prey, production="surplus", regimes=False)
    pd.testing.assert_frame_equal(again, wide.assign(n_filled=0))
    assert pd.read_csv(tmp_path / "field.csv").query("filled")[["time", "predator"]].values.tolist() == [
        [8, "signal_2"]
    ]


def test_headings_may_have_spaces_for_underscores(stock, fit):
    typed = stock().rename(columns=lambda name: name.replace("_", " ").title())
    assert fit(typed, regimes=False).equals(fit(stock(), regimes=False))


def test_a_missing_year_is_filled_for_production_but_not_counted_in_the_portfolio(stock, fit, tmp_path):
    data = stock().drop(index=10)
    found = fit(data, regimes=False, production_out=tmp_path / "production.csv").iloc[0]
    signals = data.filter(like="signal")
    total = signals.sum(axis=1)
    assert found.portfolio_effect == pytest.approx(total.std() / total.mean() / (signals.std() / signals.mean()).mean())
    assert list(pd.read_csv(tmp_path / "production.csv").time) == list(range(1, 41))


def test_months_as_rounded_fractions_of_a_year(stock, fit):
    data = stock()
    monthly = data.assign(time=(2000 + data.time / 12).round(3))
    pd.testing.assert_frame_equal(fit(monthly, regimes=False), fit(data, regimes=False))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d[:4], {}, "4 times, which is too short"),
        (lambda d: d[:12].assign(stock="sprat"), {"by": "stock"}, "too short to fit.*stock = sprat"),
        (lambda d: d.assign(signal_2=d.signal_2[:2]), {}, "'signal_2' has values for 2 of 41"),
        (lambda d: d.assign(signal_1=-d.signal_1), {}, "column 'signal_1': it cannot be negative"),
        (lambda d: pd.concat([long_form(d)] * 2), {}, "'signal_1' already has a row for this time"),
        (lambda d: long_form(d).rename(columns={"predator": "species"}), {"signal": "signal"}, "--predator"),
        (lambda d: long_form(d).replace("signal_2", "Signal 1"), {}, "spells this predator another way"),
        (lambda d: d[["time", "catch"]].assign(cod=1, observer="x"), {}, "name those that are with --signal"),
        (lambda d: long_form(d).assign(catch=range(164)), {}, "another value for this time"),
        (lambda d: d.assign(time=d.time**1.1), {}, "evenly spaced"),
        (lambda d: d.replace({"time": {41: 19999}}), {}, "over the limit of 2,000 times"),
        (lambda d: d.drop(columns="catch"), {}, "--catch 0"),
        (lambda d: d.assign(prey_biomass=0), {}, "must be above 0"),
        (lambda d: d.drop(columns="time"), {}, "--time"),
        (lambda d: d, {"prey": "Cod"}, "--prey: it needs --ecopath-base"),
    ],
)
def test_bad_series_are_refused_by_name(change, options, message, stock, fit):
    with pytest.raises(InputError, match=message):
        fit(change(stock()), **options)


def test_further_outputs_never_overwrite_an_input(ecopath, fit):
    options = ecopath()
    before = options["ecopath_diet"].read_text()
    with pytest.raises(InputError, match="is an input file"):
        fit(BIOMASS, **options, field_out=options["ecopath_diet"])
    assert options["ecopath_diet"].read_text() == before


def test_a_short_stock_does_not_stop_the_rest(stock, fit):
    data = pd.concat([stock().assign(sea="North"), stock()[:6].assign(sea="Irish"), stock()[:3].assign(sea="Red")])
    found = fit(data, by="sea", regimes=False)
    assert list(found.status) == ["ok", "too_few_rows", "too_few_rows"]
    assert found.static_predation[0] == fit(stock(), regimes=False).static_predation[0]


def test_landings_that_go_unused_are_pointed_out(stock, fit, caplog):
    fit(stock().rename(columns={"catch": "Landings (t)"}), catch=0, regimes=False)
    assert "'Landings (t)' was not used. If it is the prey's catch, name it with --catch." in caplog.text


@pytest.mark.parametrize(
    ("predation", "words"), [(1, "biomass falls as the field rises"), (0, "no clear effect"), (-1, "rises as")]
)
def test_a_fit_opens_with_what_the_field_does(stock, predation, words, tmp_path):
    stock(predation=predation, productivity_high=0.4, sigma=0.03).to_csv(tmp_path / "stock.csv", index=False)
    printed = cli("fit", "predator-field", tmp_path / "stock.csv", "--no-regimes").stdout
    conclusion, uses = conclusion_in(printed), " ".join(printed.split())
    assert words in conclusion
    assert "prey_biomass as the prey's biomass; catch as its catch" in uses
