import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fwsim.models.energetics import plain, simulator
from fwsim.models.energetics.budget import DailyBudget
from fwsim.models.energetics.cohorts import simulate_cohorts
from fwsim.models.energetics.settings import EnergeticsSettings
from fwsim.models.feeding.responses import feeding_rate

AT_SEA = {"haul_out_min_hours": 0, "haul_out_max_hours": 0, "swimming_share": 1}
PAPER_DIET = {"fixed_diet": {"anchovy": 0.33, "sardine": 0.18, "squid": 0.38, "mackerel": 0.11}}
STEADY = {"year_sd": 0, "patch_sd": 0, "prey_amplitude": {"anchovy": 0, "sardine": 0}}


def history(seed=1, **changes):
    """Of one animal, hour by hour, unless the changes say otherwise."""
    settings = EnergeticsSettings(**{"animals": 1, "days": 1, "record_hours": 1} | changes)
    return {name: values[0] for name, values in simulate_cohorts(settings, seed, range(1, 2)).histories().items()}


def test_the_budget_as_printed_loses_energy():
    budget = DailyBudget(EnergeticsSettings(), [0.33, 0.18, 0.38, 0.11])
    assert (round(budget.net_at_sea(2), 1), round(budget.break_even_speed, 2)) == (-9.8, 1.71)
    assert budget.net_on_schedule(budget.break_even_speed_on_schedule) == pytest.approx(0, abs=1e-9)
    for speed, net in ((2, budget.net_at_sea(2)), (budget.break_even_speed, 0)):
        run = history(**AT_SEA, **PAPER_DIET, swim_speed=speed)
        assert run["intake"][1] - run["metabolism"][1] - run["waste"][1] == pytest.approx(net, abs=1e-9)


# A 160 kg, ten-year-old male with 50 t of anchovy and 1 t of sardine in reach, for one hour.
#   shares       B/K is 1 and 0.5, so 0.4 and 0.2; the other 0.4 is 0.308 squid and 0.092 mackerel
#   food         0.115 × 160 / 24 = 0.766667 kg, at 6.044 MJ/kg = 4.633733 MJ
#   waste        4.633733 × (0.125 + 0.131948) = 1.190629 MJ
#   RMR          0.29376 × 44.98731 / 24 = 0.550645 MJ, which leaves 2.892460 MJ
#   FMR          1.2096 exp(0.48 U) MJ
#   growth       L = 202.2410 cm, ΔL = 7.693914e-4 cm, dW = 2.078747e-3 kg, at 16.34121 MJ/kg = 0.033969 MJ
@pytest.mark.parametrize(
    ("speed", "mass", "fat", "protein", "part"),
    [
        (1.0, 0.0195413, 0.0177744, 0.000555025, 1),  # nets 0.937657 MJ: dW, and 0.903687 / 51.75 kg more fat
        (1.8, 0.00137837, 0.000206755, 0.000368024, 0.663077),  # nets 0.022524 MJ, which buys 0.022524 / 16.34121 kg
        (
            2.0,
            -0.00811841,
            -0.00565093,
            -0.00246748,
            0,
        ),  # nets −0.266648 MJ, at 39.33 MJ/kg of fat and 17.9928 of protein
    ],
)
def test_an_hour_worked_by_hand(speed, mass, fat, protein, part):
    prey = {"prey_biomass": {"anchovy": 50_000, "sardine": 1_000}}
    run = history(**AT_SEA, **STEADY, **prey, start_age=10, swim_speed=speed)
    shares = [run[f"share_{name}"][1] for name in ("anchovy", "sardine", "squid", "mackerel")]
    assert shares == pytest.approx([0.4, 0.2, 0.308, 0.092])
    assert [run[name][1] / 24 for name in ("consumption", "intake", "waste")] == pytest.approx(
        [0.766667, 4.633733, 1.190629], rel=1e-6
    )
    changes = [run[name][1] - run[name][0] for name in ("mass", "fat", "protein", "length", "age")]
    assert changes == pytest.approx([mass, fat, protein, part * 7.693914e-4, part / 8760], rel=1e-5)


def test_an_hour_hauled_out():
    run = history(trip_min_hours=1, trip_max_hours=1)
    assert list(run["at_sea"][1:4]) == [1, 0, 0]
    assert run["consumption"][2] == run["waste"][2] == 0
    assert run["metabolism"][2] == pytest.approx(1.2 * 0.0864 * 3.4 * run["mass"][1] ** 0.75)


animals = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 1000),
        "start_mass": st.floats(30, 450),
        "start_fat": st.floats(0.051, 0.4),
        "swim_speed": st.floats(0, 3.5),
        "swimming_share": st.floats(0, 1),
        "trip_min_hours": st.floats(1, 72),
        "haul_out_min_hours": st.floats(0, 36),
        "patch_sd": st.floats(0, 2),
        "fallback": st.sampled_from([{}, {"squid": 1}, {"squid": 0.77, "mackerel": 0.23}]),
        "fat_energy": st.floats(30, 60),
        "protein_energy": st.floats(20, 40),
        "fat_efficiency": st.floats(0.3, 1),
        "protein_efficiency": st.floats(0.3, 1),
        "fat_fuel_share": st.floats(0.3, 1),
    }
)


@given(animals)
def test_energy_and_mass_balance_in_every_hour(animal):
    run = history(days=15, **animal)
    lived = run["survival"][1:] == 1
    net = ((run["intake"] - run["metabolism"] - run["waste"]) / 24)[1:][lived]
    mass, fat, protein, length = (np.diff(run[name])[lived] for name in ("mass", "fat", "protein", "length"))
    in_fat, in_protein = fat * animal["fat_energy"], protein * animal["protein_energy"]
    burnt = in_fat * animal["fat_efficiency"] + in_protein * animal["protein_efficiency"]
    np.testing.assert_allclose(np.where(net > 0, in_fat + in_protein, burnt), net, rtol=0, atol=1e-10)
    # The rest of the body changes only as the animal lengthens.
    tissue = 1.592e-5 * run["length"][:-1][lived] ** 2.268 * length
    np.testing.assert_allclose(mass - fat - protein, (1 - 0.15 - 0.267) * tissue, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "changes",
    [
        {"swimming_share": 0.9, "start_fat": 0.07, "start_mass_sd": 0.3, "start_day": 355.5},
        {"days": 370, "animals": 2, "record_hours": 1000, "max_fat": 0.17},
        {"fallback": {}, "trip_min_hours": 1, "trip_max_hours": 2.5, "haul_out_min_hours": 0, "haul_out_max_hours": 1},
        {"prey": list("abcde"), "fallback": {"f": 1}}
        | {key: dict.fromkeys("abcdef", value) for key, value in (("energy_density", 6), ("energy_loss", 0.1))}
        | {key: dict(zip("abcde", range(1, 6), strict=True)) for key in ("feeding_efficiency", "prey_biomass")},
    ],
)
def test_the_compiled_simulator_matches_the_plain_one(changes):
    settings = EnergeticsSettings(**{"days": 20, "animals": 7, "record_hours": 7} | changes)
    arguments = simulator.build_world(settings, 4), simulator.first_animals(settings, 4, range(3, 8)), settings.records
    np.testing.assert_allclose(simulator.simulate(*arguments), plain.simulate(*arguments), rtol=1e-9, atol=1e-9)


def test_a_well_fed_animal_follows_the_growth_curve_in_years():
    run = history(**AT_SEA, **PAPER_DIET, swim_speed=1.6, start_age=5, days=730, record_hours=8760)
    assert run["age"] == pytest.approx([5, 6, 7])
    assert run["length"] == pytest.approx(278.6571 * (1 - np.exp(-0.0882 * (np.array([5, 6, 7]) + 4.6688))))


def test_protein_burnt_ashore_is_restored_at_sea():
    run = history(**PAPER_DIET, days=365)
    assert (run["protein"] / run["mass"]).min() > 0.265


def test_a_fat_animal_stops_feeding_so_long_runs_stay_sane():
    run = history(**PAPER_DIET, days=7300, record_hours=730)
    assert (run["fat"] / run["mass"]).max() == pytest.approx(0.35, abs=1e-3)
    assert run["sated"][1] == 0 < run["sated"][-1]
    assert run["mass"][-1] < 700


def test_an_animal_starves_when_its_fat_falls_below_the_limit():
    run = history(**AT_SEA, **PAPER_DIET, days=120)
    last = np.flatnonzero(run["survival"])[-1]
    assert 0.05 <= run["fat"][last] / run["mass"][last] < 0.05005
    assert np.isnan(run["mass"][last + 1 :]).all()
    assert np.isnan(run["consumption"][last + 2 :]).all()


def test_trips_and_haul_outs_are_uniform_between_their_limits():
    at_sea = history(days=3650, swimming_share=0.3)["at_sea"][1:]
    lengths = np.diff(np.flatnonzero(np.diff(at_sea)))
    for stays, low, high in ((lengths[1::2], 24, 72), (lengths[::2], 12, 36)):
        quantiles = np.linspace(0, 1, 5)
        assert np.quantile(stays, quantiles) == pytest.approx(low + (high - low) * quantiles, abs=0.05 * (high - low))


def test_good_and_bad_years_average_to_the_mean_biomass():
    settings = EnergeticsSettings(**STEADY | {"year_sd": 0.4, "animals": 1, "days": 1})
    eaten = simulate_cohorts(settings, 1, range(1, 4001)).eaten
    luck = eaten[:, 0] / eaten[:, 2:].sum(axis=1) * 5e4 / 38_000
    assert [luck.mean(), np.log(luck).std()] == pytest.approx([1, 0.4], abs=0.02)


def test_a_cohort_does_not_depend_on_its_batch():
    settings = EnergeticsSettings(days=30, animals=11, start_mass_sd=0.1)
    together, alone = simulate_cohorts(settings, 1, range(1, 6)), simulate_cohorts(settings, 1, range(4, 5))
    np.testing.assert_array_equal(together.records[3], alone.records[0])


def test_memory_is_set_by_the_records():
    def peak(days):
        settings = EnergeticsSettings(days=days, record_hours=days * 24 // 10, animals=8)
        tracemalloc.start()
        simulate_cohorts(settings, 1, range(1, 3))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(10)  # compiles
    assert peak(10_000) < 1.1 * peak(10)


def test_the_kernel_eats_by_the_shared_functional_response():
    biomass, efficiency = np.array([70_000, 500]), np.array([5e4, 2e3])
    prey = {"prey_biomass": {"anchovy": 70_000, "sardine": 500}, "vulnerability": {"sardine": 0.6}}
    run = history(**AT_SEA, **STEADY, **prey)
    ration = 0.115 * 160
    expected = feeding_rate(ration * biomass * [1, 0.6] / efficiency, handling=1 / ration)
    assert [run["consumption"][1] * run[f"share_{name}"][1] for name in ("anchovy", "sardine")] == pytest.approx(
        expected
    )


def test_net_energy_is_the_daily_budget():
    settings = EnergeticsSettings(**AT_SEA, **PAPER_DIET, animals=1, days=1)
    assert simulate_cohorts(settings, 1, range(1, 2)).outcomes()["net_energy"] == pytest.approx([-9.8], abs=0.1)
