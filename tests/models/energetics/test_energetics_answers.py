import numpy as np
import pytest

import fwsim
from fwsim.models.energetics.cautions import excess_growth, masses_unlike_a_sea_lion
from fwsim.models.energetics.cohorts import simulate_cohorts
from fwsim.models.energetics.model import Energetics
from fwsim.models.energetics.settings import EnergeticsSettings

DIET = {"prey": ["anchovy", "sardine", "squid", "mackerel"], "share": [33, 18, 38, 11]}


def analyse(**options):
    return fwsim.analyse("energetics", DIET, replicates=2, **options)


def test_predictions_agree_with_the_table_and_the_printed_budget():
    found = analyse(population=5000)
    table, rows = found.table.to_pandas(), found.predictions.to_pandas()
    assert rows[rows["mass (kg)"] == 160].estimate.tolist() == pytest.approx([table.maintenance_kg[0]])
    assert rows[rows.kind == "state"].upper.tolist() == pytest.approx(table.tonnes_upper.tolist())
    swimming, shares = rows.dropna(subset="speed (m/s)"), np.array(DIET["share"]) / 100
    cost = 0.0864 * (3.4 * 160**0.75 + 2.1 * np.exp(0.48 * swimming["speed (m/s)"]) * 160)
    usable = shares @ [6.6, 7.3, 4.4, 6.4] * (1 - 0.125 - shares @ [0.084, 0.118, 0.217, 0.086])
    assert swimming.estimate.tolist() == pytest.approx((cost / usable).tolist())

    numbers = table.select_dtypes("number").columns.drop("p_fit")
    assert all(Energetics().meaning(name) for name in numbers if not name.endswith(("_lower", "_upper", "_mcse")))
    assert "Its main prey is squid" in found.conclusion


def test_a_mass_for_the_rations_is_not_passed_off_as_the_populations():
    found = analyse(population=5000, mass=80)
    assert "an animal of 80 kg" in found.conclusion
    assert "for 5,000 animals of 160 kg" in found.conclusion
    assert any(each.startswith("--mass sets only the rations") for each in found.remarks)


@pytest.mark.parametrize(("years", "is_warned"), [([2020, 2021], True), ([2020, 2020], False)])
def test_counts_from_several_years_are_not_added_in_silence(caplog, years, is_warned):
    analyse(population={"year": years, "mass": [100, 100], "count": [50, 60]})
    assert ("are added up" in caplog.text) == is_warned


def test_only_masses_far_from_a_sea_lion_s_are_singled_out():
    assert masses_unlike_a_sea_lion([4.5, 9.4, 160, 720, 721, 4.5]) == [4.5, 721]


@pytest.mark.parametrize(
    ("changes", "blames_the_curve"),
    [
        ({}, None),
        ({"max_fat": 1, "swim_speed": 0.5}, False),
        ({"start_mass": 60, "start_age": 9, "max_fat": 1, "swim_speed": 0.5}, True),
    ],
)
def test_excess_growth_is_traced_to_its_cause(changes, blames_the_curve):
    excess = excess_growth(simulate_cohorts(EnergeticsSettings(animals=1, days=700, **changes), 1, range(1, 2)))
    assert (excess and excess.curve_is_too_large) == blames_the_curve
