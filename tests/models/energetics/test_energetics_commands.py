import json

import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.errors import InputError
from fwsim.models.energetics import fitter
from tests.support import ROOT, cli, write_config

NAMES = ["anchovy", "sardine", "squid", "mackerel"]
DIET = {"prey": NAMES, "share": [0.33, 0.18, 0.38, 0.11]}
SHORT = {"animals": 4, "days": 30}
STEADY = SHORT | {"year_sd": 0, "patch_sd": 0, "prey_amplitude": {"anchovy": 0, "sardine": 0}}
OTTER = {
    "prey": ["$\\urchin$"],
    "fallback": {"crab": 1},
    "energy_density": {"$\\urchin$": 3, "crab": 4},
    "energy_loss": {"$\\urchin$": 0.2, "crab": 0.2},
    "feeding_efficiency": {"$\\urchin$": 10},
    "prey_biomass": {"$\\urchin$": 30},
    "start_mass": 28,
    "start_age": 6,
    "max_length": 130,
    "max_consumption": 0.25,
}


def config(seed=1, replicates=1, **settings):
    return {"model": "energetics", "seed": seed, "replicates": replicates, "simulate": settings}


def calibrate(diet, settings, **options):
    return fwsim.fit("energetics", diet, config=config(**settings), **{"replicates": 8} | options).to_pandas()


def test_the_paper_s_diet_and_budget(tmp_path):
    (tmp_path / "diet.csv").write_text("Prey,Share\nAnchovy,33\nSardine,18\nSquid,38\nMackerel,11\n")
    outputs = ["--out", tmp_path / "out.csv", "--save-config", tmp_path / "saved.yaml"]
    result = cli("fit", "energetics", tmp_path / "diet.csv", "--replicates", 5, *outputs)
    assert result.exit_code == 0
    assert "-9.8" in result.stdout
    assert "1.71" in result.stdout
    assert max(map(len, result.stdout.splitlines())) <= 80
    assert list(pd.read_csv(tmp_path / "out.csv").simulated_share) == pytest.approx(DIET["share"], abs=1e-4)
    run = fwsim.simulate(tmp_path / "saved.yaml", replicates=5).to_pandas().dropna()
    shares = np.average(run[[f"share_{name}" for name in NAMES]], axis=0, weights=run.consumption)
    assert shares == pytest.approx(DIET["share"], abs=0.003)


def test_with_steady_prey_the_answer_is_known():
    found = calibrate(DIET, STEADY | {"vulnerability": {"sardine": 0.5}}, sample_size=200)
    efficiency = np.array([38_000 * 0.49 / 0.33, 400 * 0.49 / 0.18])
    assert list(found.feeding_efficiency[:2]) == pytest.approx(efficiency)
    errors = np.sqrt(1 / np.array([66, 36]) + 1 / 98)  # of a log odds, from the counts
    assert list(found.feeding_efficiency_upper[:2]) == pytest.approx(efficiency * np.exp(1.96 * errors), rel=1e-3)
    assert list(found.fallback_share[2:]) == pytest.approx([38 / 49, 11 / 49])


def test_efficiencies_are_recovered_from_simulated_diets():
    settings = {"animals": 32, "days": 364, "year_sd": 0, "patch_sd": 1}
    data = fwsim.simulate(config(7, 2, **settings, feeding_efficiency={"anchovy": 9e3, "sardine": 6e3}))
    found = calibrate(data, settings, by="series", replicates=2).dropna(subset="feeding_efficiency")
    assert list(found.feeding_efficiency) == pytest.approx([9e3, 6e3] * 2, rel=0.08)


def test_the_monte_carlo_error_is_the_scatter_between_seeds():
    fits = pd.concat(calibrate(DIET, {"animals": 2, "days": 6}, seed=seed, replicates=40)[:1] for seed in range(40))
    assert fits.feeding_efficiency_mcse.mean() == pytest.approx(fits.feeding_efficiency.std(), rel=0.3)


def test_samples_of_one_item_each_give_the_multinomial_interval():
    scats = pd.DataFrame(np.repeat(np.eye(4), [330, 180, 380, 110], axis=0), columns=NAMES)
    limits = ["feeding_efficiency_lower", "feeding_efficiency_upper"]
    counted = calibrate(DIET, STEADY, sample_size=1000)[limits]
    np.testing.assert_allclose(calibrate(scats, STEADY)[limits], counted, rtol=1e-3)


def test_another_predator(tmp_path):
    write_config(tmp_path / "otter.yaml", config(**OTTER, **SHORT, swim_speed=6))
    pd.DataFrame({"prey": ["crab", "$\\urchin$"], "share": [0.2, 0.8]}).to_csv(tmp_path / "diet.csv", index=False)
    result = cli(
        "fit",
        "energetics",
        *(tmp_path / "diet.csv", "--config", tmp_path / "otter.yaml"),
        "--replicates",
        4,
        "--plot",
        tmp_path / "a.png",
    )
    assert result.exit_code == 0
    assert "28 kg animal" in result.stdout
    assert "starve" in result.stderr
    assert (tmp_path / "a.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "text",
    [
        "day,Anchovy,sardine,note\n10,0,1000,x\n0,100000,1000,y\n4,,1000,z\n",
        "day,prey,biomass\n0,anchovy,100000\n10,anchovy,0\n-5,sardine,1000\n50,sardine,1000\n",
    ],
)
def test_a_prey_table_is_interpolated_and_stored_with_the_study(text, tmp_path):
    (tmp_path / "prey.csv").write_text(text)
    settings = {"prey_table": "prey.csv", "days": 8, "start_day": 2, "record_hours": 1, "patch_sd": 0}
    path = write_config(tmp_path / "study.yaml", config(**settings))
    run = fwsim.simulate(path).to_pandas().dropna()
    supply = 2 * (1 - (run.day - 1 / 24) / 10)
    np.testing.assert_allclose(run.share_anchovy, supply / (1.5 + supply))

    folder = fwsim.run(path, tmp_path / "study", jobs=1, progress=False)
    (tmp_path / "prey.csv").unlink()
    stored = json.loads((folder / "study.json").read_text())["config"]
    assert fwsim.simulate(stored).to_pandas().dropna().equals(run)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day,anchovy,sardine\n0,1,1\n20,1,1\n30,1,\n", "prey.csv has 'sardine' from day 0 to 20, and the run .* 30"),
        ("day,anchovy,sardine\n1,1,1\n30,1,1\n", "'anchovy' from day 1 to 30"),
        ("day,anchovy,sardines\n0,1,1\n30,1,1\n", "no biomass of 'sardine'. Did you mean 'sardines'"),
        ("day,anchovy,sardine\n0,1,1\n30,-1,1\n", "line 3, column 'anchovy'"),
        ("day,anchovy,sardine\n0,1,1\n30,1,lots\n", "line 3, column 'sardine'"),
        ("day,anchovy,sardine\n0,1,1\n30,1,1\n30,2,2\n", "line 4, column 'day'"),
        ("date,anchovy,sardine\n0,1,1\n30,1,1\n", "no column 'day'"),
    ],
)
def test_a_faulty_prey_table_is_refused_by_name(text, message, tmp_path):
    (tmp_path / "prey.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        fwsim.simulate(write_config(tmp_path / "study.yaml", config(**SHORT, prey_table="prey.csv")))


def test_a_share_that_no_efficiency_gives_is_refused():
    curves = {"anchovy": {"day": [0, 5, 30], "biomass": [1, 0, 0]}, "sardine": {"day": [0, 30], "biomass": [1, 1]}}
    with pytest.raises(InputError, match=r"no feeding efficiency makes 'anchovy' 33\.0%"):
        calibrate(DIET, SHORT | {"prey_table": {"curves": curves}})


@pytest.mark.parametrize(
    ("diet", "settings", "message"),
    [
        (DIET | {"share": [0.3, 0.2, 0.3, 0.1]}, {}, "sum to 0.9"),
        (DIET | {"prey": ["anchovie", *NAMES[1:]]}, {}, "'anchovie' is not a prey.*Did you mean 'anchovy'"),
        ({"prey": NAMES[:3], "share": [0.3, 0.3, 0.4]}, {}, "no row for 'mackerel'"),
        (DIET | {"share": [0, 0.5, 0.4, 0.1]}, {}, "'anchovy' is never eaten"),
        (DIET | {"share": [0.5, 0.5, 0, 0]}, {}, "fall-back .* is never eaten"),
        ({name: [0.25, 0.2] for name in NAMES}, {}, "row 2.*sum to 0.8"),
        (DIET, {"fixed_diet": {"anchovy": 0.3, "sardine": 0.2}}, "would override the observed"),
        (DIET, {"prey_biomass": {"sardine": 0}}, "'sardine' is 0 throughout"),
        (DIET, {"start_fat": 0.6, "days": 2}, "never feed"),
        (DIET, {"animals": 50_000}, "--replicates.*limit"),
    ],
)
def test_a_diet_that_cannot_be_calibrated_is_refused(diet, settings, message):
    with pytest.raises(InputError, match=message):
        calibrate(diet, settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prey": ["hake"]}, "no default for 'hake'"),
        ({"energy_density": {"sardines": 7}}, "Did you mean 'sardine'"),
        ({"feeding_efficiency": {"squid": 7}}, "'squid' is not listed under prey"),
        ({"fallback": {"squid": 0.77}}, "sum to 0.77"),
        ({"fallback": {"anchovy": 1}}, "listed twice"),
        ({"fixed_diet": {"anchovy": 0.7, "sardine": 0.7}}, "sum to over 1"),
        ({"fixed_diet": {"anchovy": 0.3}}, "a share for each"),
        ({"trip_min_hours": 100}, "above trip_max_hours"),
        ({"start_mass": 900}, "Give start_age"),
        ({"start_fat": 0.01}, "starvation_fat"),
        ({"days": 36_500, "record_hours": 1}, "Use 9 or more"),
        ({"days": 36_500, "animals": 100_000}, "animal-hours"),
        ({"max_consumption": 5, "max_fat": 1}, "without limit"),
    ],
)
def test_impossible_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        fwsim.simulate(config(**settings))


@pytest.mark.parametrize(
    ("name", "better", "worse"),
    [
        ("energetics", "trip_max_hours == 96", "trip_max_hours == 60"),
        ("energetics_diet", "diet == 'sardine_22'", "diet == 'anchovy_38'"),
    ],
)
def test_the_example_sweeps(name, better, worse, tmp_path):
    folder = fwsim.run(ROOT / "configs" / f"{name}.yaml", tmp_path, replicates=3, jobs=1, progress=False)
    [summary] = fwsim.summarize(folder)
    fat = summary.outcomes.to_pandas().query("outcome == 'mean_fat'")
    assert fat.query(better)["mean"].mean() > fat.query(worse)["mean"].mean()
    assert (fat.mcse > 0).all()


def test_samples_are_pooled_by_their_weights():
    scats = pd.DataFrame([[0.4, 0.2, 0.3, 0.1], [0.2, 0.2, 0.5, 0.1]], columns=NAMES).assign(grams=[3, 1])
    assert list(calibrate(scats, STEADY, weight="grams").observed_share) == pytest.approx([0.35, 0.2, 0.35, 0.1])


def test_few_samples_get_a_t_interval():
    scats = pd.DataFrame([[0.30, 0.2, 0.4, 0.1], [0.32, 0.18, 0.4, 0.1], [0.28, 0.22, 0.4, 0.1]], columns=NAMES)
    row = calibrate(scats, STEADY).iloc[0]
    error = scats.anchovy.sem() / 0.3  # of the log odds, since the fall-back's share is constant
    assert np.log(row.feeding_efficiency_upper / row.feeding_efficiency) == pytest.approx(4.303 * error, rel=1e-2)


def test_a_diet_without_some_prey_does_not_stop_the_rest():
    diets = {"site": ["north"] * 4 + ["south"] * 4, "prey": NAMES * 2, "share": [*DIET["share"], 0, 0.5, 0.4, 0.1]}
    assert list(calibrate(diets, STEADY, by="site").status) == ["ok"] * 4 + ["never_eaten"]


def test_a_calibration_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(fitter, "_MOST_TRIALS", 1)
    with pytest.raises(InputError, match="the search stopped"):
        calibrate(DIET, SHORT | {"patch_sd": 2})


def test_empty_scats_do_not_narrow_the_intervals():
    scats = pd.DataFrame([[0.4, 0.2, 0.3, 0.1], [0.2, 0.2, 0.5, 0.1], [0.3, 0.3, 0.3, 0.1]], columns=NAMES)
    with_empty = pd.concat([scats, scats * 0, scats * np.nan])
    pd.testing.assert_frame_equal(calibrate(with_empty, STEADY), calibrate(scats, STEADY))


def test_a_calibration_opens_with_its_answer_and_points_out_unused_weights(tmp_path):
    scats = pd.DataFrame([DIET["share"]] * 2, columns=NAMES).assign(sample_mass=[3, 1])
    scats.to_csv(tmp_path / "scats.csv", index=False)
    result = cli("fit", "energetics", tmp_path / "scats.csv", "--replicates", 2)
    assert "an animal of 160 kg must eat 11.9 kg a day" in " ".join(result.stdout.split("\n\n")[0].split())
    assert "'sample_mass' was not used. If it is how much each sample stands for" in result.stderr
