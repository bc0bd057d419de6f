import json
import shutil

import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.study.config import load_study
from fwsim.study.running import slurm
from fwsim.study.running.runner import prepare
from fwsim.study.store.folder import claim
from tests.models.equations.ricker import RICKER, study
from tests.support import REFERENCE, ROOT, assert_same_results, cli, replicate_rows, write_config


def run(config, folder, **options):
    return fwsim.run(config, folder, **({"jobs": 1, "progress": False} | options))


def design(config, **options):
    return fwsim.design(config, jobs=1, progress=False, **options).to_pandas()


@pytest.mark.parametrize("name", ["chain", "index", "weather"])
def test_the_reference_studies_run_as_they_are(name, tmp_path):
    rows = replicate_rows(run(REFERENCE / "equations" / f"{name}_study.yaml", tmp_path, replicates=8))
    assert rows.replicate.nunique() == 8
    assert (rows.status == "ok").mean() > 0.8


@pytest.mark.parametrize(("name", "parameter"), [("two_predators", "a_weasel"), ("stages", "f")])
def test_an_example_is_written_with_its_equations_and_finds_its_truth(name, parameter, tmp_path):
    config = tmp_path / "mine" / "study.yaml"
    assert cli("init", name, "--out", config).exit_code == 0
    assert cli("init", name, "--out", config.with_name("again.yaml")).exit_code == 0
    [summary] = fwsim.summarize(run(config, tmp_path / "out", replicates=16))
    assert abs(summary.bias.to_pandas().query("parameter == @parameter").median_log_bias.iloc[-1]) < 0.2
    assert summary.selection.to_pandas().query("is_true and criterion == 'AICc'").rate.iloc[-1] > 0.8

    equations = config.parent / "equations" / f"{name}.yaml"
    equations.write_text("# my edits")
    assert cli("init", name, "--out", config.with_name("third.yaml")).exit_code == 2
    assert equations.read_text() == "# my edits"


def test_kill_rates_identify_what_counts_alone_cannot(tmp_path):
    [summary] = fwsim.summarize(run(ROOT / "configs/leslie.yaml", tmp_path, replicates=24))
    found = summary.bias.to_pandas().query("parameter == 'D'").set_index("data_model")
    assert found.unidentified["no-rate"] > 0.9
    assert found.unidentified["all"] < 0.1
    assert abs(found.median_log_bias["all"]) < 0.25


def test_inputs_are_numbers_lists_or_draws(ricker):
    table = fwsim.simulate(study(ricker, burn_in=7, snow="normal(1, 2)"), replicates=40).to_pandas()
    assert list(table.harvest[:5]) == [0, 10, 20, 0, 10]
    assert set(table.effort) == {2}
    assert (table.snow.mean(), table.snow.std()) == pytest.approx((1, 2), abs=0.15)


def test_time_can_be_an_input(ricker):
    ricker.write_text(RICKER.replace("snow", "time"))
    config = study(ricker, b=-0.02, burn_in=5)
    del config["simulate"]["snow"]
    table = fwsim.simulate(config, replicates=1)
    assert table["time"].to_pylist() == list(range(1, 31))
    assert fwsim.fit(ricker, table, intervals="none")["b"][1].as_py() == pytest.approx(-0.02, abs=0.015)


def test_a_replicate_depends_only_on_the_settings_that_shape_it(ricker):
    grid = {"sample_size": [10, 30], "effort": [2, 5], "harvest": [[0, 10, 20], 5], "snow": ["normal(0,1)", 0]}
    whole = fwsim.simulate(study(ricker, grid), replicates=3).to_pandas()
    alone = fwsim.simulate(study(ricker), replicates=2).to_pandas().query("replicate == 2")
    alike = whole.query("replicate == 2 and true_harvest == '[0 10 20]' and true_snow == 'normal(0, 1)'")
    assert alike.series.nunique() == 4
    for _, each in alike.groupby("series"):
        assert list(each.N) == list(alone.N[: len(each)])


def test_the_truth_is_the_simplest_candidate_that_the_values_satisfy(ricker):
    loaded = load_study(study(ricker, {"b": [0, 0.1]}))
    truths = [loaded.model.truth(each.settings) for each in loaded.scenarios]
    assert [each.candidate for each in truths] == ["calm", "snowy"]
    assert ["b" in each.parameters for each in truths] == [False, True]


def test_a_state_that_goes_negative_stops_a_study_with_its_line(ricker, tmp_path):
    done = cli(
        "run", write_config(tmp_path / "study.yaml", study(ricker, harvest=[0, 5000])), "--out", tmp_path / "out"
    )
    assert done.exit_code == 2
    assert "N goes negative" in done.stderr
    assert "ricker.yaml, line 12), at row 2 of replicate 1" in done.stderr
    assert not (tmp_path / "out").exists()


def test_runs_that_go_negative_can_be_counted(ricker, tmp_path, caplog):
    with pytest.raises(fwsim.InputError, match="if_negative: count"):
        run(study(ricker, harvest=90), tmp_path / "out")
    rows = replicate_rows(run(study(ricker, harvest=90, if_negative="count"), tmp_path / "out", replicates=24))
    assert set(rows.status) == {"ok", "went_negative"}
    assert len(rows) == 48
    assert "Such runs count as failed fits" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"snow": "normal(0, -1)"}, "simulate.snow: nothing can be drawn"),
        ({"snow": "normal(0"}, "in quotes"),
        ({"snow": "deep"}, "give a number, a list"),
        ({"start_N": 0}, "simulate.start_N"),
        ({"sample_size": 3}, "Use 4 or more"),
        ({"fit": {"candidates": ["calm", "wet"]}}, "fit.candidates: 'wet' is not known"),
        ({"fit": {"bounds": {"z": [1, 2]}}}, "fit.bounds.z: there is no such parameter"),
    ],
)
def test_a_bad_setting_is_refused_with_its_line(ricker, tmp_path, changes, message):
    done = cli("run", write_config(tmp_path / "study.yaml", study(ricker, **changes)), "--out", tmp_path / "out")
    assert done.exit_code == 2
    assert "study.yaml, line " in done.stderr
    assert message in done.stderr


def test_a_truth_beyond_its_bounds_gets_a_warning(ricker, tmp_path, caplog):
    run(study(ricker, fit={"bounds": {"K": [50, 300]}}), tmp_path / "out")
    assert "The true K, 500, lies outside its bounds, 50 to 300" in caplog.text


def test_a_study_needs_its_file_no_more(ricker, tmp_path):
    config = study(ricker, {"harvest": [[0, 10], 5]})
    whole = run(config, tmp_path / "whole")
    work = prepare(load_study(config), tmp_path / "sent")
    claim(work.folder, work.manifest)
    ricker.unlink()
    slurm._compute(work.folder, 1, [(each.name, 1) for each in work.manifest.scenarios])
    assert_same_results(whole, work.folder)

    replayed = cli("replay", whole, "--replicate", 3, "--where", "harvest=5")
    assert "They equal the stored fits" in replayed.stderr
    assert cli("status", whole).exit_code == 0
    assert cli("report", whole).exit_code == 0
    assert "next N = left * exp(r * (1 - left / K) + b * snow)" in (whole / "report.html").read_text()
    stored = json.loads((whole / "study.json").read_text())["config"]
    assert_same_results(whole, run(stored, tmp_path / "again"))


def test_comments_spaces_and_moves_are_harmless_and_edits_are_not(ricker, tmp_path):
    folder = run(study(ricker), tmp_path / "out")
    moved = shutil.move(ricker, tmp_path / "renamed.yml")
    moved.write_text(RICKER.replace("# A harvested", "# One").replace("N - harvest", "N-harvest  # first"))
    assert replicate_rows(run(study(moved), folder, replicates=10)).replicate.max() == 10
    for old, new in [("N - harvest", "N - harvest / 2"), ("[50, 1e4]", "[50, 1e5]"), ("{b: 0}", "{b: 0.1}")]:
        moved.write_text(RICKER.replace(old, new))
        with pytest.raises(fwsim.InputError, match=r"its equations have been edited: \S+ was .* and is now"):
            run(study(moved), folder, replicates=10)


def test_a_design_reuses_work_only_for_the_same_equations(ricker, tmp_path):
    config = write_config(tmp_path / "study.yaml", study("ricker.yaml", {"sample_size": [10, 30]}) | {"replicates": 40})
    options = ["--jobs", 1, "--store", tmp_path / "store", "--target", 0.6]

    def files_after_a_design(*further):
        assert cli("design", config, *options, *further).exit_code == 0
        return len(list((tmp_path / "store/design").iterdir()))

    first = files_after_a_design("--save-plan", tmp_path / "plans/plan.yaml")
    assert load_study(tmp_path / "plans/plan.yaml").model.stored == load_study(config).model.stored
    ricker.write_text("# A new comment\n" + RICKER)
    assert files_after_a_design() == first
    ricker.write_text(RICKER.replace("[50, 1e4]", "[50, 1e5]"))
    assert files_after_a_design() > first


@pytest.mark.parametrize("question", [{}, {"detect": {"b": 0}}], ids=["selection", "detect"])
def test_a_design_counts_false_positives(ricker, question):
    """With b at 0 the truth is `calm`, which has no interval for b: the alarms must come from `snowy`."""
    [answer] = design(study(ricker, {"sample_size": [30]}), replicates=1000, **question).itertuples()
    assert answer.rate > 0.9
    assert 0.01 < answer.false_positive_rate < 0.25


def test_a_null_truth_is_one_under_which_the_populations_live():
    loaded = load_study(ROOT / "configs/hare_lynx.yaml")
    model, scenario = loaded.model, loaded.scenarios[-1]

    def share_sound(changes):
        return model.simulate(scenario.settings.model_copy(update=changes), 1, range(1, 101)).data.is_sound.mean()

    assert share_sound({"h": 0}) < 0.8
    for null in (
        model.simplest_truth(scenario.settings, scenario.fitting),
        model.truth_with(scenario.settings, {"h": 0}),
    ):
        assert null["h"] == 0
        assert share_sound(null) > 0.95


def test_an_interval_that_ends_on_a_bound_does_not_rule_out_what_lies_beyond(ricker):
    config = study(ricker, {"sample_size": [30]}, {"bounds": {"b": [1e-3, 1]}}, b=2e-3)
    assert design(config, replicates=40, detect={"b": 0}).rate.item() < 0.3


def test_a_design_pays_for_effort_only_if_it_uses_it(ricker, tmp_path):
    config = study(ricker, {"sample_size": [30], "effort": [1, 4]}, {"data_models": ["no-seen", "all"]})
    path = write_config(tmp_path / "study.yaml", config | {"replicates": 20, "cost": {"step": 10, "effort": 1}})
    options = ["--jobs", 1, "--store", tmp_path / "store", "--plans", tmp_path / "plans.csv"]
    assert cli("design", path, "--precision", "K=30%", *options).exit_code == 0
    plans = pd.read_csv(tmp_path / "plans.csv")
    assert plans.data_model.iloc[0] == "no-seen"
    np.testing.assert_allclose(plans.cost, [300, 330, 420])
