import pytest

import fwsim
from fwsim.study.config import load_study
from fwsim.study.config.examples import examples
from tests.support import ROOT


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.yaml").write_bytes(text.encode(encoding))
    return load_study(tmp_path / "study.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_config_as_people_type_it(tmp_path, encoding):
    text = """# étude
model: FoodWeb
replicates: 10_000
seed: 1e3
grid:
  response: [type II, TypeI]
  sample_size: 20
  site: {no: &poor {mu: .2}, on: {<<: *poor, r1: 2}, 010: }
simulate: {diet_sd: 1e-3}
fit: {candidates: type_ii}
"""
    study = load(tmp_path, text.replace("\n", "\r\n"), encoding)
    assert (study.model_name, study.replicates, study.seed, study.fitting.candidates) == (
        "foodweb",
        10_000,
        1000,
        ["typeII"],
    )
    assert [each.levels["site"] for each in study.scenarios[:3]] == ["no", "on", "010"]
    second = study.scenarios[1]
    assert second.levels == {"response": "typeII", "sample_size": 20, "site": "on"}
    assert (second.settings.mu, second.settings.r1, second.settings.diet_sd, second.settings.c2) == (
        0.2,
        2,
        0.001,
        0.003,
    )
    again = load_study(study.as_config())
    assert [(each.levels, each.settings.model_dump()) for each in again.scenarios] == [
        (each.levels, each.settings.model_dump()) for each in study.scenarios
    ]


BOMB = "".join(f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(12))
MANY = "[" + ", ".join(str(i / 100) for i in range(1, 31)) + "]"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("seed: 1\nseed: 2", "line 3: seed is repeated; it is also on line 2"),
        ("replicate: 5", "line 2: replicate: .* Did you mean 'replicates'"),
        ("sigma: 0.1", "line 2: sigma: this key belongs under simulate or grid"),
        ("simulate:\n  sigmma: 1", "line 3: simulate.sigmma: .* Did you mean 'sigma'"),
        ("simulate:\n  sigma: 0,5", "line 3: .* decimal point"),
        ("simulate:\n  sigma: [1, 2]", "line 3: .* make it an axis"),
        ("simulate:\n  mu: nan", "line 3: simulate.mu: it must be a finite number"),
        ("simulate:\n  c3: 1", "line 3: simulate.c3: there are only 2 prey"),
        ("simulate:\n  s1: 1e-12\n  extinction: keep", "line 3: .* no fit could find it"),
        ("replicates: 0", "line 2: replicates: it must be greater than or equal to 1"),
        ("grid:\n  sigma:\n   - 0.1\n   - -1", "line 5: grid.sigma: it must be greater"),
        ("grid:\n  sigma: [0.1, 1e-1]", "line 3: .* listed twice"),
        ("grid:\n  sigma: []", "line 3: .* no levels"),
        ("grid:\n  response: [typeIV]", "line 3: .*'typeIV' is not known"),
        ("grid:\n  sample_size: [10, 6]", "line 3: .* 6 is too short for typeI, typeII: use 7 or more"),
        ("grid:\n  sample_size: [600]", "line 3: .* more than the 500 steps"),
        ("grid:\n  mu: [0.1]\nsimulate:\n  mu: 0.2", "line 5: .* also an axis"),
        ("grid:\n  mu: [0.1]\n  site: {a: {mu: 1}}", "line 4: .* the axis mu also sets mu"),
        ("grid:\n  status: {a: {mu: 0.1}}", "line 3: .* Rename the axis"),
        ("fit:\n  bounds:\n    mu: [2, 1]", "line 4: fit.bounds.mu: the lower bound"),
        ("fit:\n  bounds:\n    epsilom1: [1, 2]", "line 4: .* Did you mean 'epsilon1'"),
        ("cluster:\n  partition: 'a; reboot'", "line 3: .* not a Slurm name"),
        ("grid:\n\tsigma: 1", "line 3: .* not tabs"),
        ("seed: 1\n---\nseed: 2", "line 4: a second document"),
        ("a: &a [*a]", "line 2: .* no finished"),
        pytest.param("a0: &a0 x\n" + BOMB, "at most 200,000 values", id="aliases"),
        pytest.param("a: " + "[" * 5000, "nested at most 20 deep", id="depth"),
        pytest.param("#" * 1_000_001, "at most 1,000,000 bytes", id="size"),
        pytest.param(f"grid: {{mu: {MANY}, sigma: {MANY}, r1: {MANY}}}", "27,000 scenarios", id="scenarios"),
        ("grid:\n  sigma: [0.1, 3]", r"in sigma=3, only 0 of [\d,]+ trial runs survived .* extinction: keep"),
    ],
)
def test_a_bad_config_is_refused_with_its_line_and_writes_nothing(tmp_path, body, message):
    (tmp_path / "study.yaml").write_text(f"model: foodweb\n{body}\n")
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.run(tmp_path / "study.yaml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("text", ["", "- a", "words", "\x00\x01\x02", "seed: 1", "model: foodwebs", "model: os:path"])
def test_what_is_not_a_config(tmp_path, text):
    with pytest.raises(fwsim.InputError, match=r"study\.yaml"):
        load(tmp_path, text)


def test_the_six_slices_make_up_the_paper():
    def scenarios(name):
        study = load_study(ROOT / "configs" / f"{name}.yaml")
        shared = (study.seed, study.replicates, study.fitting.model_dump_json())
        return [(shared, each.levels, each.settings.model_dump()) for each in study.scenarios]

    slices = [f"{response}_{noise}" for response in ("typeI", "typeII") for noise in ("low", "medium", "high")]
    assert [each for name in slices for each in scenarios(name)] == scenarios("paper")
    assert len(scenarios("paper")) == 60


@pytest.mark.parametrize("name", examples())
def test_every_example_loads_and_says_what_it_is(name):
    assert load_study(examples()[name]).scenarios
    assert examples()[name].read_text().startswith("# ")
