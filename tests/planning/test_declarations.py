"""Questions are read by what a model declares, and answered on the work of the model as it now is."""

import logging
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import fwsim
from fwsim.errors import InputError
from fwsim.models import Estimate, Fits, Model, Settings, Simulated, Truth, replicate_generator
from fwsim.models.declarations import Declaration
from fwsim.models.meanings import Meaning
from fwsim.planning import saving
from fwsim.planning.design import find_design
from fwsim.planning.options import DesignOptions
from fwsim.planning.posing import pose_question
from fwsim.report.designs import cautions
from fwsim.study.config import load_study
from fwsim.study.config.truths import weights_of
from fwsim.study.running import slurm
from tests.support import cli, small_config, write_config


class Scenario(Settings):
    sample_size: int = 10
    ratio: float = 1.5


class Fitting(Settings):
    derived: bool = False


class Ratio(Model):
    """One normal estimate of a ratio, and a count of a herd whose size differs among replicates. Each SE is 1 / √n."""

    settings = Scenario
    fit_settings = Fitting

    def simulate(self, settings, seed, replicates):
        draws = np.array([replicate_generator(seed, "ratio", each).normal(size=3) for each in replicates]).T
        se, herd = settings.sample_size**-0.5, np.exp(draws[0])
        return Simulated((settings.ratio + se * draws[1], herd + se * draws[2], se), true_values={"herd": herd})

    def fit(self, data, fitting):
        ratio, herd, se = data
        estimates = {"ratio": Estimate(ratio, ratio - 1.96 * se, ratio + 1.96 * se), "bare": Estimate(ratio)}
        if fitting.derived:
            estimates["herd"] = Estimate(herd, herd - 1.96 * se, herd + 1.96 * se)
        yield Fits("same", 0 * ratio, 1, 50, {})
        yield Fits("differs", 0 * ratio, 2, 50, estimates)

    def truth(self, settings):
        if settings.ratio == 1:
            return Truth("same", {})
        return Truth("differs", {"ratio": settings.ratio, "bare": 1.0})

    def parameters(self, settings, fitting):
        return ["ratio", "bare", "herd"] if fitting.derived else ["ratio", "bare"]

    def meaning(self, name):
        return Meaning(name, is_derived=name == "herd")

    def declare(self, settings, fitting):
        return replace(super().declare(settings, fitting), nil={"ratio": 1.0})

    def write(self, data):
        return ()


RATIO = {"model": f"{__name__}:Ratio", "replicates": 2500, "grid": {"sample_size": [32]}}


def question(config, **options):
    return pose_question(load_study(config), DesignOptions(**options))[1]


def test_a_name_stands_for_what_the_model_declares():
    assert question(small_config(), precision={"sigma": 0.3}).parameters == ["sigma_N1", "sigma_N2", "sigma_P"]
    usual = Declaration.usual(["h", "h2", "sigma_N1", "sigma_P", "r1[snow]", "r1", "r2"], Settings())
    named = {name: list(usual.named(name)) for name in ("h", "sigma", "r", "r[snow]")}
    assert named == {"h": ["h"], "sigma": ["sigma_N1", "sigma_P"], "r": ["r1", "r2"], "r[snow]": ["r1[snow]"]}


def test_a_name_alone_is_tested_against_no_effect_by_one_test_whatever_is_true(tmp_path):
    result = cli("design", write_config(tmp_path / "a.yaml", RATIO), "--detect", "ratio", "--jobs", 1)
    assert "ratio is shown to differ from 1" in result.stdout
    [row] = fwsim.design(RATIO, detect={"ratio": None}, jobs=1).to_pylist()
    assert row["rate"] == pytest.approx(stats.norm.cdf(0.5 * 32**0.5 - 1.96), abs=3 * row["mcse"])
    assert row["false_positive_rate"] == pytest.approx(0.05, abs=0.03)  # though the truth's candidate has no ratio


@pytest.mark.parametrize("from_a_run", [False, True])
def test_a_derived_quantity_is_judged_by_each_replicates_own_truth(tmp_path, from_a_run):
    config = RATIO | {"replicates": 1000}
    if from_a_run:
        fwsim.run(config | {"fit": {"derived": True}}, tmp_path, jobs=1, progress=False)
    found = find_design(load_study(config), DesignOptions(0.55, precision={"herd": 0.4}), tmp_path, jobs=1)
    [row] = found.table.to_pylist()
    is_narrow = stats.norm.sf(np.log(1.96 * 32**-0.5 / 0.4))
    assert row["rate"] == pytest.approx(0.95 * is_narrow, abs=3 * row["mcse"])
    assert row["coverage"] == pytest.approx(0.95, abs=0.04)
    assert bool(found.reused) == from_a_run
    assert "The question needs `derived: true` under fit, so that is used." in cautions(found)


def test_what_a_question_cannot_reach_is_said():
    config = RATIO | {"replicates": 40, "truths": [{"ratio": 2}, {"ratio": 1, "weight": 3}]}
    said = " ".join(cautions(find_design(load_study(config), DesignOptions(margin={"bare": 1}), jobs=1)))
    assert "leaves out the truths that have no such parameter: 1 of the 2 possible truths, with 75% of the" in said
    assert "No fit gave an interval" in said
    config = RATIO | {"replicates": 40, "ranges": {"sample_size": [5, 9]}}
    said = " ".join(cautions(find_design(load_study(config), DesignOptions(detect={"ratio": 1}), jobs=1)))
    assert "The range of sample_size has no effect" in said
    assert not any(
        words in said for words in ("leaves out the truths", "No fit gave", "no rate of false", "question needs")
    )


FIELD = {"model": "predator-field", "replicates": 100, "grid": {"sample_size": [40]}, "fit": {"regimes": False}}


def test_the_power_to_detect_predation_does_not_jump_when_regimes_vanish():
    rows = [
        fwsim.design(
            FIELD | {"simulate": {"productivity_low": 0.55, "productivity_high": high}}, detect={"predation": 0}, jobs=1
        ).to_pylist()[0]
        for high in (0.55, 0.56)
    ]
    assert all(row["rate"] > 0.8 and row["false_positive_rate"] <= 0.2 for row in rows)


def test_what_is_not_fitted_or_has_no_interval_is_refused():
    with pytest.raises(InputError, match="no interval for sigma, only for predation"):
        fwsim.design(FIELD, precision={"sigma": 0.3})
    with pytest.raises(InputError, match="regimes_predation, must be fitted"):
        fwsim.design(FIELD)


PLUG_IN = f"""
from {__name__} import Ratio, Scenario

class Own(Scenario):
    ratio: float = DEFAULT

class Edited(Ratio):
    settings = Own

    def simulate(self, settings, seed, replicates):
        return super().simulate(settings.model_copy(update={{"sample_size": SIZE}}), seed, replicates)
"""


def test_an_edit_to_a_plug_in_changes_the_answer(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    rates = []
    for default, size in ((3, 100), (1.01, 100), (1.01, 10**8)):
        (tmp_path / "edited.py").write_text(PLUG_IN.replace("DEFAULT", str(default)).replace("SIZE", str(size)))
        monkeypatch.delitem(sys.modules, "edited", raising=False)
        config = RATIO | {"model": "edited:Edited", "replicates": 40}
        rates += fwsim.design(config, detect={"ratio": 1}, store=tmp_path / "store", jobs=1)["rate"].to_pylist()
    assert np.round(rates).tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    "outputs", [["--out", "a.csv", "--plans", "A.csv"], ["--out", "q.json"], ["--plans", "results/q/design/a.csv"]]
)
def test_no_output_takes_the_place_of_another_file(tmp_path, outputs):
    config = write_config(tmp_path / "q.json", RATIO)
    assert cli("design", "q.json", "--detect", "ratio", *outputs).exit_code == 2
    assert list(tmp_path.iterdir()) == [config]


def test_a_plan_that_went_elsewhere_is_not_said_to_be_written(monkeypatch, caplog):
    found = find_design(load_study(RATIO | {"replicates": 20}), DesignOptions(0.1, detect={"ratio": 1}), jobs=1)
    caplog.set_level(logging.INFO, "fwsim")
    for is_written in (False, True):
        monkeypatch.setattr(saving, "write_file", lambda *_, is_written=is_written: is_written)
        saving.save_plan(found, "plan.yaml")
        assert ("Wrote" in caplog.text) == is_written


def test_a_saved_plan_keeps_a_truth_that_takes_a_setting_away(tmp_path):
    config = RATIO | {"replicates": 20, "simulate": {"ratio": 3}, "truths": [{"ratio": None}, {"weight": 2}]}
    fwsim.design(config, detect={"ratio": 1}, target=0.1, save_plan=tmp_path / "plan.yaml", jobs=1)
    plan = load_study(tmp_path / "plan.yaml")
    assert [each.settings.ratio for each in plan.scenarios] == [1.5, 3]
    assert weights_of(plan.as_config()) == pytest.approx({"1": 1 / 3, "2": 2 / 3}, rel=1e-5)


def test_weights_are_read_from_the_labels_of_an_older_plan():
    old = {"1 weight 0.75": {}, "2 weight 2.5e-05": {}}
    assert weights_of({"grid": {"truth": old}}) == {"1 weight 0.75": 0.75, "2 weight 2.5e-05": 2.5e-5}
    assert weights_of({"grid": {"truth": old | {"mine": {}}}}) == {}


@pytest.mark.parametrize(
    ("weights", "message"),
    [({1: 1}, "2 has no weight"), ({1: 1, 2: 1, 3: 1}, "no such level"), ({1: 1, 2: -1}, "weights.*must be")],
)
def test_weights_that_do_not_match_the_truths_are_refused(weights, message):
    with pytest.raises(InputError, match=message):
        load_study(RATIO | {"grid": {"truth": {1: {"ratio": 2}, 2: {"ratio": 3}}}, "weights": weights})


def test_a_job_answers_the_question_as_it_was_sent(tmp_path, monkeypatch):
    sent = []
    monkeypatch.setattr(slurm, "require_slurm", lambda: None)
    monkeypatch.setattr(slurm, "submit_command", lambda *given, **_: (sent.append(given[2]), "log"))
    config = RATIO | {"replicates": 40, "ranges": {"ratio": [1.4, 2]}, "cost": {"step": 2}}
    path = write_config(tmp_path / "q.yaml", config)
    here = cli("design", path, "--detect", "ratio", "--jobs", 1, "--store", "here")
    for replicates in (40, 40, 41):
        write_config(path, config | {"replicates": replicates})
        cli("design", path, "--detect", "ratio", "--jobs", 1, "--submit")
    path.unlink()
    assert sent[0] == sent[1] != sent[2]
    assert cli(*sent[0]).stdout == here.stdout != ""


def test_a_design_that_is_too_large_is_refused_at_once():
    config = RATIO | {"grid": {"sample_size": list(range(2, 1100))}, "truths": [{"ratio": 2 + n} for n in range(1000)]}
    with pytest.raises(InputError, match="1,098 scenarios under 1,000 truths"):
        fwsim.design(config, detect={"ratio": 1})
