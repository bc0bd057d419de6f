"""Ecopath models as other programs write them."""

import numpy as np
import pandas as pd
import pytest

from fwsim.errors import InputError
from fwsim.models.predator_field.ecopath.ages import by_age
from tests.support import ROOT

SERIES = {"year": [1, 2, 3, 4, 5, 6], "Seals": [0.1, 0.2, 0.1, 0.3, 0.2, 0.1], "Cod": [2, 3, 1, 2, 4, 2]}

# The model of conftest.py, as Ecopath with Ecosim would export it.
ESTIMATES = """\
,Group name,Trophic level,Habitat area (fraction),Biomass in habitat area (t/km²),Biomass (t/km²),Z (/year),\
Production / biomass (/year),Consumption / biomass (/year),Ecotrophic efficiency,
1,Seals,4.1,0.5,0.2,0.1,,0.1,20,0,
2,Cod,3,1,2,2,,0.6,3,0.83,
,Herring,,,,,,,,,
3,"Whitebait (0, 1)",2,1,4,4,2,,10,0.625,
4,Spawners,2,1,8,8,0.8,,4,0.47,
5,Plankton,1,1,50,50,,40,,0.04,
6,Detritus,1,1,,,,,,,
"""
COMPOSITION = """\
,Prey \\ predator,1,2,3,4,
1,Seals,0,0,0,0,
2,Cod,0.3,0,0,0,
3,"Whitebait (0, 1)",0.2,0.5,0,0.05,
4,Spawners,0.4,0.2,0,0,
5,Plankton,0,0.2,1,0.95,
6,Detritus,0,0.1,0,0,
,Import,0.1,0,0,0,
,Sum,1,1,1,1,
,(1 - Sum),0,0,0,0,
"""


@pytest.fixture
def export(tmp_path):
    def write(base=("", ""), diet=("", "")):
        assert base[0] in ESTIMATES
        assert diet[0] in COMPOSITION
        (tmp_path / "estimates.csv").write_text(ESTIMATES.replace(*base))
        (tmp_path / "composition.csv").write_text(COMPOSITION.replace(*diet))
        return {"ecopath_base": tmp_path / "estimates.csv", "ecopath_diet": tmp_path / "composition.csv"}

    return write


@pytest.mark.parametrize(
    "changes",
    [{}, {"base": (",Biomass (t/km²)", ",Other")}, {"diet": ("1,2,3,4", 'Seals,Cod,"Whitebait (0, 1)",Spawners')}],
    ids=["as exported", "biomass in the habitat", "predators by name"],
)
def test_an_export_gives_the_fields_of_the_same_model_in_rpath(export, ecopath, fit, changes):
    found, expected = (fit(SERIES, **each).drop(columns="prey_group") for each in (export(**changes), ecopath()))
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    ("options", "mortality"),
    [
        ({"prey": "herring"}, 5 / 4),
        ({"prey": "Spawners"}, 2 / 8),
        ({"prey": "Herring", "whole_species": True}, (5 + 2) / (4 + 8)),
        ({"prey": "Herring", "juvenile": {"Herring": "Spawners"}}, 2 / 8),
    ],
)
def test_the_prey_is_a_species_or_one_stanza(export, fit, options, mortality):
    assert list(fit(SERIES, **export(), **options).predation_mortality) == pytest.approx([mortality])


YOUNG, OLD = '3,"Whitebait (0, 1)",2,1,4,4,2,,10,0.625,\n', "4,Spawners,2,1,8,8,0.8,,4,0.47,\n"


def test_stanzas_are_ordered_by_consumption_and_not_as_listed(export, fit):
    [found] = fit(SERIES, **export(base=(YOUNG + OLD, OLD + YOUNG)), prey="Herring").itertuples()
    assert (found.prey_group, found.predation_mortality) == ("Whitebait (0, 1)", pytest.approx(5 / 4))


@pytest.mark.parametrize(
    ("groups", "consumption", "order"),
    [
        (["Hake large", "Hake small"], [2.5, 5.6], (1, 0)),
        (["Cod 2+", "Cod 0", "Cod 1"], [2, 9, 4], (1, 2, 0)),
        (["Hake large", "Hake small"], [3, 3], (1, 0)),
        (["Hake large", "Hake small"], [5.6, 2.5], None),
        (["Hake A", "Hake B"], [3, 3], None),
    ],
)
def test_names_settle_a_tie_and_must_not_contradict(groups, consumption, order):
    assert by_age(tuple(range(len(groups))), groups, np.array(consumption)) == order


def test_with_no_evidence_the_user_is_asked(export, fit):
    model = export(base=("2,,10,0.625", "2,,4,0.625"))
    for name in model.values():
        name.write_text(name.read_text().replace("Spawners", "Shoals"))
    with pytest.raises(InputError, match=r"--juvenile: .* does not show which of .* is the youngest"):
        fit(SERIES, **model)
    for options, group in [
        ({"juvenile": {"Herring": "Shoals"}, "prey": "Herring"}, "Shoals"),
        ({"prey": "Cod"}, "Cod"),
    ]:
        assert list(fit(SERIES, **model, **options).prey_group) == [group]


def test_the_celtic_seas_small_hake_are_its_juveniles(shared, fit):
    base, diet = (shared(f"data/ewe_celtic_sea/{name}.csv") for name in ("basic_estimates", "diet_composition"))
    series = ROOT / "tests" / "cases" / "other" / "celtic_predators.csv"
    [found] = fit(series, ecopath_base=base, ecopath_diet=diet, prey="Hake").itertuples()
    assert (found.prey_group, found.mean_field) == ("Hake small", pytest.approx(0.00064, abs=5e-6))


def test_a_series_of_a_whole_species_is_divided_among_its_stanzas(export, fit, caplog):
    herring = np.array([9.0, 12, 15, 6, 12, 18])
    whole = fit({"year": SERIES["year"], "Herring": herring}, **export(), prey="Plankton")
    assert whole.mean_field[0] == pytest.approx((4 * 10 + 8 * 4 * 0.95) / 50)
    assert "taken to cover all stages" in caplog.text
    with pytest.raises(InputError, match="'Spawners' and 'Herring' both cover"):
        fit({"year": SERIES["year"], "Herring": herring, "Spawners": herring}, **export())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"base": ("Cod,3,1,2,2,", "Cod,3,1,,,")}, "estimates.csv, line 3.*not the Basic input"),
        ({"base": ("Consumption / biomass", "Ration")}, "needs the columns"),
        ({"diet": ("Cod,0.3", "Cod,0.5")}, "column '1': the diet of 'Seals' sums to 1.2"),
        ({"diet": ("4,Spawners", "4,Sprat")}, "line 5.*'Sprat' is not a group of estimates.csv"),
        ({"diet": ("1,2,3,4", "1,2,3,9")}, "column '9': '9' is not a group"),
    ],
)
def test_a_faulty_export_is_refused_by_name(export, fit, changes, message):
    with pytest.raises(InputError, match=message):
        fit(SERIES, **export(**changes))


def test_the_north_sea_export_gives_ecopath_s_own_efficiencies(shared, fit, tmp_path, caplog):
    base, diet = (shared(f"data/ewe_north_sea/{name}.csv") for name in ("basic_estimates", "diet_composition"))
    groups = pd.read_csv(base, index_col="Group name").dropna(subset="Consumption / biomass (/year)")
    series = {"year": [1991] * len(groups), "predator": list(groups.index), "biomass": list(groups["Biomass (t/km²)"])}
    options = {"ecopath_base": base, "ecopath_diet": diet, "field_out": tmp_path / "field.csv"}
    found = fit(series, **options).set_index("prey")
    assert found.prey_group["Cod"] == "Juvenile Cod(0-2, 0-40cm)"
    assert found.prey_group["Juvenile rays"] == "Juvenile rays"
    unfished = ["Fish larvae", "Carnivorous zooplankton", "Meiofauna", "Small infauna (polychaetes)"]
    used = groups["Ecotrophic Efficiency"] * groups["Production / biomass (/year)"]
    np.testing.assert_allclose(found.mean_field[unfished], used[unfished], rtol=1e-4)
    assert "not balanced" not in caplog.text


def test_the_gulf_of_alaska_is_balanced_by_its_decline_in_pollock(shared, fit, tmp_path, caplog):
    base, diet = (shared(f"data/ecopath_gulf_of_alaska/{name}.csv") for name in ("base", "diet"))
    table = pd.read_csv(base, index_col=0)
    living = table.query("Type < 2")
    series = {"year": [1990] * len(living), "predator": list(living.index), "biomass": list(living.Biomass)}
    options = {"ecopath_diet": diet, "field_out": tmp_path / "field.csv"}
    found = fit(series, ecopath_base=base, **options).set_index("prey")
    assert found.predation_mortality["Walleye pollock"] > living.PB["Walleye pollock"]
    assert "not balanced" not in caplog.text
    fit(series, ecopath_base=table.assign(BioAcc=0), **options)
    assert "Walleye pollock: the Ecopath model is not balanced" in caplog.text


@pytest.mark.parametrize(
    ("row", "is_balanced"),
    [("0.3,3,,,0,0.2,,1,0.3,0.1", False), ("0.3,3,,,-0.4,0.2,,1,0.3,0.1", True), ("0.3,3,,,0,0.2,,1,0,0", True)],
)
def test_balance_counts_catch_and_accumulation(ecopath, fit, caplog, row, is_balanced):
    """Seals eat 0.6 of cod, which is all that it produces."""
    fit(SERIES, **ecopath(("0.6,3,,,0,0.2,,1,0.3,0.1", row)))
    assert ("Cod: the Ecopath model is not balanced" not in caplog.text) == is_balanced


def test_a_rounded_diet_is_rescaled(ecopath, fit, caplog):
    found = fit(SERIES, **ecopath(diet=("Cod,0.3", "Cod,0.291")), prey="Cod")
    assert found.predation_mortality[0] == pytest.approx(0.291 / 0.991)
    assert "rescaled 1 diet to sum to 1. That of Seals was furthest off, at 0.991." in caplog.text


def test_diets_can_be_percentages(ecopath, fit):
    options = ecopath()
    percentages = pd.read_csv(options["ecopath_diet"], index_col=0) * 100
    pd.testing.assert_frame_equal(fit(SERIES, **options | {"ecopath_diet": percentages}), fit(SERIES, **options))


def stanza_model(curvature=0.145, first=24, mortality=(2.026, 0.42), leading=(False, True), adults=(1.39, 2.19)):
    """Rpath's four tables, for a fish that eats plankton."""
    groups = ["Small", "Large"]
    base = {"Group": [*groups, "Plankton"], "Type": [0, 0, 1], "Biomass": [None, adults[0], 1]}
    stanzas = {"StGroupNum": [1, 1], "Group": groups, "First": [0, first], "Last": [first - 1, 400]}
    return {
        "ecopath_base": base | {"PB": [None, None, 100], "QB": [None, adults[1], None]},
        "ecopath_diet": {"Group": ["Small", "Plankton"], "Small": [0, 1], "Large": [0.01, 0.99]},
        "ecopath_stanza_groups": {"StGroupNum": [1], "StanzaGroup": ["Fish"], "VBGF_Ksp": [curvature]},
        "ecopath_stanzas": pd.DataFrame(stanzas | {"Z": mortality, "Leading": leading})[::-1],
    }


@pytest.mark.parametrize(
    ("model", "biomass", "consumption"),
    [
        (stanza_model(), 0.1304311, 8.414045),
        (stanza_model(0.295, 24, (2.1, 0.425), adults=(5.5527, 3.78)), 1.232545, 10.94214),
        (stanza_model(0.112, 48, (1.1, 0.18), adults=(0.7394146, 1.69)), 0.09634307, 5.844872),
    ],
)
def test_rpath_s_stanzas_get_the_values_of_ecopath_with_ecosim(model, biomass, consumption, fit, tmp_path):
    """For the example that comes with Rpath (NOAA), whose authors ran it in both programs."""
    series = {"year": [1], "Small": [1], "Large": [1]}
    assert list(fit(series, **model, relative=True, field_out=tmp_path / "field.csv").prey) == ["Fish", "Plankton"]
    [small] = pd.read_csv(tmp_path / "field.csv").query("predator == 'Small'").itertuples()
    assert [small.biomass, small.alpha] == pytest.approx([biomass, consumption], rel=0.01)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (stanza_model(leading=(True, True)), "'Fish' has 2 leading stanzas"),
        (stanza_model(leading=(True, False)), "row 1, column 'Biomass': this stanza leads 'Fish'"),
        (stanza_model(mortality=(1, None)), "row 1, column 'Z'"),
        (stanza_model(curvature=None), "column 'VBGF_Ksp'"),
        (stanza_model(first=1.5), "column 'First': give whole months"),
        (stanza_model(first=1), "this stanza has no biomass"),
        (stanza_model() | {"ecopath_stanzas": None}, "need both"),
        (stanza_model() | {"ecopath_stanzas": None, "ecopath_stanza_groups": None}, "For a stanza, give --ecopath"),
    ],
)
def test_faulty_stanzas_are_refused_by_name(model, message, fit):
    with pytest.raises(InputError, match=message):
        fit(SERIES, **model)
