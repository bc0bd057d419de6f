import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import fwsim
from fwsim.planning.design import find_design
from fwsim.planning.options import DesignOptions
from fwsim.planning.rate_curves import Curve, Tally, hypergeometric_chance
from fwsim.study.config import load_study
from tests.support import cli, small_config, write_config

STUDY = small_config(replicates=500, grid={"response": ["typeI", "typeII"], "sample_size": [60, 10, 20, 30, 40, 50]})
FAILING = {
    "model": "killrate",
    "replicates": 100,
    "grid": {"sample_size": [4, 8, 16, 32]},
    "simulate": {"sampling": "counts", "prey": [2, 8, 32, 128], "effort": 0.1, "response": "prey_linear", "a": 0.02},
    "fit": {"likelihood": "poisson", "candidates": ["prey_linear", "prey_hyperbolic"]},
}


@pytest.fixture(scope="module")
def whole_study(tmp_path_factory):
    return fwsim.run(STUDY, tmp_path_factory.mktemp("whole"), jobs=1, progress=False)


def said(result):
    return " ".join((result.stdout + result.stderr).split())


@pytest.mark.parametrize(("target", "criterion"), [(0.1, "BIC"), (0.6, "BIC"), (0.75, "AIC"), (0.99, "BIC")])
def test_the_answer_is_that_of_the_whole_study(whole_study, target, criterion):
    found = find_design(load_study(STUDY), DesignOptions(target, criterion=criterion), jobs=1)
    rates = fwsim.summarize(whole_study)[0].selection.to_pandas().query("is_true")
    enough = rates[(rates.criterion == criterion) & (rates.rate >= target)]
    expected = enough.groupby(["response", "data_model"]).sample_size.min().to_dict()
    table = found.table.to_pandas().set_index(["response", "data_model"])
    assert len(table) == 4
    assert table.sample_size.dropna().to_dict() == expected
    assert not ((table.sample_size_lower > table.sample_size) | (table.sample_size_upper < table.sample_size)).any()
    assert found.fits_in_full == 500 * 12 * 4
    if target == 0.6:
        assert found.fits < found.fits_in_full / 2


def test_a_runs_chunks_and_an_earlier_designs_outcomes_are_reused(whole_study, tmp_path):
    study, options = load_study(STUDY), DesignOptions(0.6)
    fresh, from_chunks = (find_design(study, options, folder, jobs=1) for folder in (tmp_path, whole_study))
    again = find_design(study, options, tmp_path, jobs=1)
    assert fresh.table.equals(from_chunks.table)
    assert fresh.table.equals(again.table)
    assert (fresh.reused, again.reused) == (0, again.fits // 2)
    assert from_chunks.reused > again.reused / 2  # the rest are for false positives

    [*_, last] = sorted((tmp_path / "design").iterdir())
    last.write_bytes(last.read_bytes()[:-40])
    assert find_design(study, options, tmp_path, jobs=1).table.equals(fresh.table)
    assert find_design(load_study(STUDY | {"seed": 6}), DesignOptions(0.1), tmp_path, jobs=1).reused == 0


def test_workers_change_nothing_and_the_files_are_saved(tmp_path):
    config = write_config(tmp_path / "study.yaml", STUDY | {"replicates": 40})
    one, two = (
        cli("design", config, "--jobs", n, "--store", tmp_path / str(n), "--out", tmp_path / f"{n}.csv", *more)
        for n, more in ((1, ["--plot", tmp_path / "rates.png"]), (2, []))
    )
    assert (one.exit_code, one.stdout) == (0, two.stdout)
    assert max(map(len, one.stdout.splitlines())) <= 80
    assert "no level is enough" in said(one)
    assert (
        "With response=typeI and the data model 'abundance', and with response=typeI and the data model 'integrated', "
        "the plan succeeds only because the truth is the simplest candidate."
    ) in said(one)
    assert pd.read_csv(tmp_path / "1.csv").sample_size.isna().any()
    assert (tmp_path / "rates.png").exists()


def test_the_largest_error_that_will_do():
    study = small_config(replicates=300, grid={"diet_sd": [0.001, 0.003, 0.1]}, fit={"data_models": "integrated"})
    study["simulate"] = {"sample_size": 30, "diet_scale": "logit"}
    [row] = fwsim.design(study, target=0.6, axis="diet_sd", largest=True, jobs=1).to_pylist()
    assert row["diet_sd_lower"] <= row["diet_sd"] == 0.003


def test_a_failed_experiment_is_a_miss():
    assert fwsim.design(FAILING, jobs=1)["sample_size"].to_pylist() == [32]


def test_false_positives_are_those_of_a_study_with_the_simpler_truth(tmp_path):
    settings = {"sampling": "counts", "prey": [2, 8, 32, 128], "effort": 20, "a": 0.02, "h": 0.5}
    study = FAILING | {"replicates": 3000, "grid": {"sample_size": [40]}, "simulate": settings}
    [row] = fwsim.design(study, criterion="AIC", jobs=1).to_pylist()
    # With h on its bound, the likelihood ratio is χ² half of the time, and AIC asks for 2: 0.157 / 2.
    assert row["false_positive_rate"] == pytest.approx(0.079, abs=0.03)


def test_precision_needs_an_interval_that_is_narrow_and_holds_the_truth(whole_study, caplog):
    table = fwsim.design(STUDY, precision={"r": "15%"}, target=0.3, store=whole_study, jobs=1).to_pandas()
    row = table.query("response == 'typeI' and data_model == 'integrated'").iloc[0]
    fits = pd.read_parquet(whole_study / "replicates").query(
        "response == candidate == 'typeI' and data_model == 'integrated' and sample_size == @row.rate_at"
    )
    fits = fits[fits.replicate <= row.n_used + row.n_failed]
    covers = [fits.eval(f"{r}_lower <= 1.8 <= {r}_upper") for r in ("r1", "r2")]
    is_narrow = fits.eval("r1_upper - r1_lower <= 0.54 and r2_upper - r2_lower <= 0.54")
    assert 0 < row.rate == pytest.approx((covers[0] & covers[1] & is_narrow).mean())
    assert row.coverage == pytest.approx((covers[0].mean() + covers[1].mean()) / 2)


def test_detecting_a_parameter_counts_false_positives_at_its_null_value():
    study = small_config(replicates=1000, grid={"sample_size": [20, 200]}, simulate={"response": "typeI", "sigma": 0.2})
    study["fit"] = {"candidates": "typeI", "data_models": "integrated"}
    [row] = fwsim.design(study, detect={"r1": 1.5}, jobs=1).to_pylist()
    assert row["sample_size"] == 200
    assert 0.01 < row["false_positive_rate"] < 0.13


def test_the_chance_is_averaged_over_truths_by_weight_and_their_range_is_given(tmp_path):
    base = small_config(replicates=600, grid={"sample_size": [10, 20, 40, 80]}, fit={"data_models": "integrated"})
    base["simulate"] = {"diet_scale": "logit", "burn_in": 20}
    truths = [{"diet_sd": 0.001, "weight": 3}, {"diet_sd": 1.0}]
    alone = [find_design(load_study(base | {"truths": [each]}), DesignOptions(0.99), jobs=1) for each in truths]
    both = find_design(load_study(base | {"truths": truths}), DesignOptions(0.99), jobs=1)
    easy, hard, mixed = (each.answers[0].curve.tallies[-1].rate for each in [*alone, both])
    assert easy - hard > 0.3
    assert mixed == pytest.approx(0.75 * easy + 0.25 * hard, abs=0.12)

    result = cli("design", write_config(tmp_path / "a.yaml", base | {"truths": truths}), "--out", tmp_path / "a.csv")
    [row] = pd.read_csv(tmp_path / "a.csv").itertuples()
    assert (row.pilot_lower <= 40, pd.isna(row.pilot_upper)) == (True, True)
    assert result.stdout.startswith("This pilot is too weak to plan from")


def test_ranges_are_drawn_evenly_and_the_grid_overrides_them():
    ranges = {"h1": [1, 100], "diet_every": [1, 3], "sigma": [0.1, 0.2]}
    study = load_study(small_config(ranges=ranges, grid={"sigma": [0.3]}))
    drawn = pd.DataFrame(study.under(study.scenarios[0], truth).settings.model_dump() for truth in study.truths)
    assert (drawn.h1.between(1, 100).all(), (drawn.h1 < 10).mean()) == (True, 0.5)
    assert (set(drawn.diet_every), set(drawn.sigma)) == ({1, 2, 3}, {0.3})


PRICED = small_config(
    replicates=300,
    grid={"sample_size": [15, 25, 40, 60], "diet_sd": [0.001, 0.01], "diet_every": [1, 2]},
    simulate={"diet_scale": "logit", "burn_in": 30},
    cost={"fixed": 50, "step": 10, "diet_sd": {"0.0010": 12, 0.01: 2}, "diet_every": {1: 0, 2: 0}},
)


@pytest.fixture(scope="module")
def every_plan(tmp_path_factory):
    rates = fwsim.summarize(fwsim.run(PRICED, tmp_path_factory.mktemp("priced"), jobs=1, progress=False))[0].selection
    plans = rates.to_pandas().query("is_true and criterion == 'BIC'")
    diet = plans.diet_sd.map({0.001: 12, 0.01: 2}) / plans.diet_every * (plans.data_model == "integrated")
    return plans.assign(cost=50 + plans.sample_size * (10 + diet), rate=plans.rate * plans.n_used / 300)


@pytest.mark.parametrize("target", [0.3, 0.6, 0.8])
def test_the_cheapest_plan_is_that_of_a_full_search(every_plan, target):
    [row] = fwsim.design(PRICED, target=target, jobs=1).to_pylist()
    expected = every_plan[every_plan.rate >= target].sort_values("cost").iloc[0]
    assert [row[key] for key in ("cost", "sample_size", "diet_sd")] == expected[
        ["cost", "sample_size", "diet_sd"]
    ].tolist()


@pytest.mark.parametrize("budget", [500, 800])
def test_the_best_plan_within_a_budget_is_that_of_a_full_search(every_plan, budget):
    [row] = fwsim.design(PRICED, budget=budget, jobs=1).to_pylist()
    assert row["rate"] == pytest.approx(every_plan[every_plan.cost <= budget].rate.max())


def test_a_chosen_plan_meets_its_target_with_a_new_seed(tmp_path):
    files = ["--save-plan", tmp_path / "chosen.yaml", "--plot", tmp_path / "cost.svg", "--plans", tmp_path / "all.csv"]
    result = cli("design", write_config(tmp_path / "priced.yaml", PRICED), "--target", 0.6, "--jobs", 1, *files)
    chosen = yaml.safe_load((tmp_path / "chosen.yaml").read_text())
    rates = fwsim.summarize(fwsim.run(chosen, tmp_path / "run", jobs=1, progress=False))[0].selection.to_pandas()
    [rerun] = rates.query("is_true and criterion == 'BIC'").itertuples()
    assert (result.exit_code, chosen["seed"], pd.read_csv(tmp_path / "all.csv").chosen.sum()) == (0, 6, 1)
    assert rerun.rate > 0.6 - 2 * rerun.mcse


def test_the_study_of_a_saved_plan_gives_its_chance_over_the_truths(tmp_path):
    truths = [{"weight": 3, "response": "typeII"}, {"weight": 1, "response": "typeI"}]
    config = {"model": "foodweb", "replicates": 200, "grid": {"sample_size": [15]}, "truths": truths}
    config["fit"] = {"data_models": "abundance"}
    plan = write_config(tmp_path / "plan.yaml", config)
    cli("design", plan, "--target", 0.1, "--jobs", 1, "--save-plan", tmp_path / "chosen.yaml")
    folder = fwsim.run(tmp_path / "chosen.yaml", tmp_path / "run", jobs=1, progress=False)
    rates = fwsim.summarize(folder)[0].selection.to_pandas().query("is_true and criterion == 'BIC'")
    chance = rates.rate @ rates.candidate.map({"typeII": 0.75, "typeI": 0.25})
    text = " ".join(cli("summarize", folder).output.split())
    assert f"2 possible truths by weight, BIC picks the generating model in {chance:.0%} of" in text
    assert yaml.safe_load((tmp_path / "chosen.yaml").read_text())["weights"] == {1: 0.75, 2: 0.25}


def curve(*successes, fitted=1000):
    tallies = [Tally(0, "observed", 10 * place, 1000, fitted, count) for place, count in enumerate(successes, 1)]
    return Curve({}, "observed", 0.8, tallies)


def test_a_rate_that_falls_again_is_noticed():
    dipping = curve(500, 790, 810, 700, 900)
    assert (dipping.answer.size, [each.size for each in dipping.borderline], dipping.relapses) == (30, [20, 50], [40])


def test_only_sizes_that_could_be_the_answer_get_more_replicates():
    assert [each.size for each in curve(500, 790, 810, 805, 900).in_doubt(10_000)] == [20, 30]
    assert list(curve(500, 790, 810).in_doubt(1000)) == []
    assert list(curve(0, 0, fitted=0).in_doubt(10_000)) == []


@pytest.mark.parametrize(
    ("drawn", "marked", "total"), [(20, 399, 500), (499, 400, 500), (20, 0, 40), (100_000, 8_000_000, 10_000_000)]
)
def test_hypergeometric_tails_are_those_of_scipy(drawn, marked, total):
    exact = stats.hypergeom(total, marked, drawn)
    for count in np.unique([0, drawn, *exact.ppf([1e-3, 0.5, 0.999])]).astype(int).tolist():
        assert hypergeometric_chance(0, count, drawn, marked, total) == pytest.approx(exact.cdf(count), rel=1e-6)
        assert hypergeometric_chance(count, drawn, drawn, marked, total) == pytest.approx(exact.sf(count - 1), rel=1e-6)


SIZES = {"grid": {"sample_size": [10, 20], "diet_sd": [0.01, 0.1]}}


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, ["--target", "80"], "such as 0.8"),
        ({}, ["--target", "nan"], "such as 0.8"),
        ({}, ["--axis", "response"], "must be numbers"),
        ({"grid": {"sigma": [0.1]}}, [], "no axis 'sample_size'"),
        ({"fit": {"candidates": ["typeII", "typeIII"]}}, [], "the generating model, typeI,"),
        ({}, ["--precision", "k=0.3"], "--precision k: no such parameter"),
        ({}, ["--precision", "h=30"], "such as 0.3 or 30%"),
        ({}, ["--truth", "ratio"], "no truth here is of ratio"),
        ({}, ["--budget", "100"], "--budget needs prices"),
        ({"cost": {"step": 20}}, ["--budget", "100"], "the cheapest costs 200"),
        ({"cost": {"step": -1}}, [], "cost.step: a price cannot be negative"),
        ({"cost": {"step": None}}, [], "cost.step: the price is missing"),
        ({"cost": {"step": "2 * 3"}}, [], "cost.step: as a price, it must be a number"),
        ({"cost": {"fixed": 1}}, [], "give one price for a time step"),
        (SIZES | {"cost": {"step": 1}}, [], "the axis diet_sd has no price"),
        (SIZES | {"cost": {"step": 1, "diet_sd": {0.1: 3}}}, [], "the level 0.01 has no price"),
        ({"cost": {"step": 1, "kill_efort": 1}}, [], "kill_effort"),
        ({}, ["--choose", "prey"], "the foodweb model has no list to choose"),
        ({}, ["--distinct", "3"], "Add --choose"),
        ({"weights": {"a": 1}}, [], "weights: these are for the levels of an axis `truth`"),
        ({"ranges": {"h1": [3, 1]}}, [], "ranges.h1: the lower value must come first"),
        ({"truths": [{"h1": 1}, {"h1": -1}]}, [], "line 13: truths.h1"),
    ],
)
def test_questions_without_an_answer_are_refused(tmp_path, changes, options, message):
    result = cli("design", write_config(tmp_path / "study.yaml", small_config(**changes)), *options)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
