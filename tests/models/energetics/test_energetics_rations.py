import numpy as np
import pandas as pd
import pytest
import yaml

import fwsim
from fwsim.errors import InputError
from fwsim.models.energetics.cohorts import simulate_cohorts
from fwsim.models.energetics.ration import ration, scheduled_need
from fwsim.models.energetics.settings import EnergeticsSettings
from tests.models.energetics.test_energetics_commands import DIET, NAMES, STEADY, calibrate, config
from tests.printed import conclusion_in
from tests.support import CASES, ROOT, cli, write_config

SHARES = np.array(DIET["share"])
OTHER = CASES / "other"


def test_a_ration_worked_by_hand(tmp_path):
    found = calibrate(DIET, STEADY, mass=[100], speed=[1], ration_out=tmp_path / "rations.csv")
    rations = pd.read_csv(tmp_path / "rations.csv").set_index(["diet", "activity"])
    resting, swimming = 0.0864 * 3.4 * 100**0.75, 0.0864 * 2.1 * np.exp(0.48) * 100
    assert rations.mj["squid", "1 m/s"] == pytest.approx((resting + swimming) / (1 - 0.125 - 0.217))
    assert rations.kg["anchovy", "resting"] == pytest.approx(1.2 * resting / (1 - 0.125 - 0.084) / 6.6)
    assert found.maintenance_kg[0] == pytest.approx(rations.kg["observed", "schedule"])
    assert len(rations) == 5 * 3


@pytest.mark.parametrize(("factor", "change"), [(1, 0), (0.97, -1), (1.03, 1)])
def test_a_simulated_animal_keeps_its_mass_on_its_ration(factor, change):
    settings = {"fixed_diet": dict(zip(NAMES, DIET["share"], strict=True)), "grows": False, "days": 60, "animals": 1}
    settings |= {"trip_min_hours": 48, "trip_max_hours": 48, "haul_out_min_hours": 24, "haul_out_max_hours": 24}
    usual = EnergeticsSettings(**settings)
    kg, _ = ration(usual, SHARES, scheduled_need(usual, 160))
    fed = EnergeticsSettings(**settings, max_consumption=factor * kg / 160 / (2 / 3), record_hours=72)
    mass = simulate_cohorts(fed, 1, range(1, 2)).histories()["mass"][0]
    assert (mass[-1] - mass[1]) / 1.7 == pytest.approx(change, abs=0.25)  # 3% of 57 rations is about 1.7 kg of fat


def test_a_population_s_intervals_are_those_of_a_simulation():
    classes = {"mass": [80, 200], "count": [3000, 1000], "count_se": [300, 200]}
    found = calibrate(DIET, STEADY, population=classes, population_cv=0.1, sample_size=300, days=100)
    random, usual, draws = np.random.default_rng(1), EnergeticsSettings(), 100_000

    def errors(cv, *shape):
        return random.lognormal(0, np.sqrt(np.log1p(cv**2)), (draws, *shape))

    counts = random.normal(classes["count"], classes["count_se"], (draws, 2))
    need = counts @ [scheduled_need(usual, mass) for mass in classes["mass"]] * errors(0.1) * errors(0.2)
    shares = random.dirichlet(300 * SHARES, draws)
    usable = (shares * errors(0.1, 4)) @ [6.6, 7.3, 4.4, 6.4] * (0.875 - shares @ [0.084, 0.118, 0.217, 0.086])
    tonnes = shares * (need / usable * 100 / 1000)[:, None]
    levels = [0.025, 0.5, 0.975]
    np.testing.assert_allclose(
        found[["tonnes_lower", "tonnes", "tonnes_upper"]].T, np.quantile(tonnes, levels, 0), 0.04
    )
    total = found.loc[0, ["total_tonnes_lower", "total_tonnes", "total_tonnes_upper"]].to_numpy(float)
    np.testing.assert_allclose(total, np.quantile(tonnes.sum(axis=1), levels), rtol=0.02)


def test_each_site_has_its_own_animals(tmp_path):
    sites = ["a", "b", "c", "d", "e"]
    diets = pd.concat(pd.DataFrame(DIET).assign(site=site) for site in sites)
    counts = {"site": sites[:4], "mass": [160] * 4, "count": [10, 20, 30, 40]}
    found = calibrate(diets, STEADY, by="site", population=counts).groupby("site").first()
    assert list(found.total_tonnes[:4]) == pytest.approx(found.maintenance_kg[:4] * counts["count"] * 30 / 1000)
    assert found.status["e"] == "no_population"


def test_rations_need_no_biomass_or_efficiency():
    alone = calibrate(DIET, {"prey": [], "fallback": dict.fromkeys(NAMES, 0.25), "days": 10}, population=100)
    assert alone.maintenance_kg[0] == calibrate(DIET, STEADY).maintenance_kg[0]
    assert alone.feeding_efficiency.isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"population": -5}, "--population: give a file, or a number above 0"),
        ({"population": {"mass": [80, None], "count": [1, 1]}}, "row 2, column 'mass'"),
        ({"population": {"mass": [80], "count": [1], "count_se": [None]}}, "row 1, column 'count_se'"),
        ({"population": {"mass": [80], "n": [1]}}, "no column 'count'"),
        ({"days": 30}, "--days: .*Give --population too"),
        ({"mass": [0]}, "--mass"),
    ],
)
def test_a_faulty_population_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        calibrate(DIET, STEADY, **options)


def test_a_seal_needs_no_fall_back(tmp_path):
    options = ["--config", OTHER / "seal.yaml", "--prey", "species", "--share", "percent", "--replicates", 4]
    result = cli("fit", "energetics", OTHER / "seal_diet.csv", *options, "--out", tmp_path / "out.csv")
    assert list(pd.read_csv(tmp_path / "out.csv").simulated_share) == pytest.approx([0.55, 0.3, 0.15], abs=1e-3)
    assert "a diet fixes only their ratios" in " ".join(result.stdout.split())
    assert max(map(len, result.stdout.splitlines())) <= 80


def test_with_no_fall_back_and_steady_prey_the_answer_is_known():
    seal = yaml.safe_load((OTHER / "seal.yaml").read_text())["simulate"]
    seal |= {"year_sd": 0, "patch_sd": 0, "days": 10, "prey_amplitude": dict.fromkeys(seal["prey"], 0)}
    shares = np.array([0.55, 0.3, 0.15])
    found = calibrate({"prey": seal["prey"], "share": shares}, seal, sample_size=100)
    efficiency = np.array([500, 300, 100]) / (9 * shares)  # the config's biomasses over its K sum to 9
    assert list(found.feeding_efficiency) == pytest.approx(efficiency)
    errors = np.sqrt((1 - shares) / (100 * shares))  # of a log share
    assert list(found.feeding_efficiency_upper) == pytest.approx(efficiency * np.exp(1.96 * errors), rel=0.01)


def test_a_penguin_on_a_sea_lion_s_curve_is_warned_of(tmp_path):
    warnings = ("4.5 kg is given the growth curve, resting cost and swimming cost", "4.5 kg reaches 21.6 kg")
    (tmp_path / "diet.csv").write_text("prey,share\nkrill,70\nsilverfish,20\nmyctophid,10\n")
    for printed in (
        cli("run", OTHER / "penguin.yaml", "--out", tmp_path / "study", "--jobs", 1).stderr,
        cli("simulate", OTHER / "penguin.yaml", "--out", tmp_path / "cohorts.csv").stderr,
        cli("summarize", tmp_path / "study").stdout,
    ):
        assert all(each in " ".join(printed.split()) for each in warnings)
    fitted = cli("fit", "energetics", tmp_path / "diet.csv", "--config", OTHER / "penguin.yaml", "--replicates", 2)
    assert "Growth is implausible" in fitted.stderr
    assert "energetics_species" in fitted.stderr


def test_fat_without_a_ceiling_is_warned_of(caplog):
    fwsim.simulate(config(max_fat=1, swim_speed=0.5, animals=1, days=700))
    assert "Check max_consumption and max_fat" in caplog.text


@pytest.mark.parametrize("name", ["energetics", "energetics_diet", "energetics_species"])
def test_the_examples_get_no_warning_and_their_animals_live(name, caplog):
    cohorts = fwsim.simulate(ROOT / "configs" / f"{name}.yaml", replicates=1).to_pandas()
    assert caplog.text == ""
    assert cohorts.groupby("series").survival.last().median() == 1


def test_a_study_never_speaks_of_fits(tmp_path):
    folder = fwsim.run(write_config(tmp_path / "study.yaml", config(replicates=2, days=20)), tmp_path / "out", jobs=1)
    for command in (["summarize"], ["summarize", "--full"], ["status"], ["replay", "--replicate", 1]):
        words = set(cli(command[0], folder, *command[1:]).output.replace(".", " ").replace(",", " ").split())
        assert not words & {"fit", "fits", "failed", "bound", "candidate"}
    assert "survivors" in words


def said(tmp_path, settings, *options):
    pd.DataFrame(DIET).to_csv(tmp_path / "diet.csv", index=False)
    files = ["--config", write_config(tmp_path / "c.yaml", config(**STEADY | settings)), "--out", tmp_path / "out.csv"]
    result = cli("fit", "energetics", tmp_path / "diet.csv", "--replicates", 2, *files, *options)
    assert result.exit_code == 0, result.stderr
    return conclusion_in(result.stdout)


def test_the_conclusion_says_what_a_diet_cannot_tell(tmp_path):
    hunted = {"prey": NAMES, "fallback": {}, "feeding_efficiency": dict.fromkeys(NAMES, 10)}
    conclusion = said(tmp_path, hunted | {"prey_biomass": dict.fromkeys(NAMES, 30)}, "--population", 100)
    assert "only their ratios" in conclusion
    assert "With no growth or breeding, the population needs" in conclusion
    assert "cannot be checked" in conclusion
    assert pd.read_csv(tmp_path / "out.csv")[["p_fit", "failed_checks"]].isna().all(axis=None)
    conclusion = said(tmp_path, {}, "--checks", "none")
    assert "ratios" not in conclusion
    assert "checked" not in conclusion
