import pickle
import re
import time

import pytest

import fwsim
from fwsim.models.registry import load_model
from tests.models.equations.ricker import RICKER, study
from tests.support import cli


def refusal(path, text):
    path.write_text(text)
    done = cli("fit", path, "unread.csv")
    assert done.exit_code == 2
    return done.stderr


def renamed(old, new):
    return re.sub(rf"\b{old}\b", new, RICKER)


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("b * snow", "b * snwo", 12, "states.N.next: the name 'snwo' is not known. Did you mean 'snow'?"),
        ("N - harvest", "N - harvest * left", 10, "circular: left needs left"),
        ("  left: N - harvest", "  left: N - lost\n  lost: harvest * left", 10, "left needs lost, which needs left"),
        ("  left: N - harvest", "  left: N - lost\n  lost: harvest", 10, "Move lost up"),
        ("poisson(q * N", "poisson(N", 6, "parameters.q: no state or observation uses it"),
        ("poisson(q * N", "poisson(0 * q + N", 6, "no state or observation uses it"),
        ("poisson(q * N", "poisson(seen * q * N", 15, "circular: seen needs seen"),
        ("poisson(q * N * effort)", "gamma(q * N, effort)", 15, "Write one of: lognormal(median, sd)"),
        ("lognormal(N, 0.1)", "lognormal(N)", 14, "Write lognormal(median, sd)"),
        ("lognormal(N, 0.1)", "lognormal(N, 0)", 14, "an SD must be above 0"),
        ("lognormal(N, 0.1)", "exact(2 * N)", 14, "the name of a state alone"),
        ("sd: sigma}", "sd: sigma, start: lognormal(400, 1)}", 12, "Put the whole distribution in quotes"),
        ("sd: sigma}", "sigma: sigma}", 12, "states.N.sigma: this key is not known"),
        (", sd: sigma}", "}", 12, "states.N.sd: this is required"),
        ("[50, 1e4]", "500", 4, "give a lower and an upper bound"),
        ("[50, 1e4]", "[1e4, 50]", 4, "must be below the upper"),
        ("[50, 1e4]", "[50, inf]", 4, "finite"),
        ("[snow, harvest", "[snow, K, harvest", 8, "K is already a parameter"),
        ("[snow, harvest", "[snow, seen, harvest", 15, "this is also an input"),
        ("{b: 0}", "{B: 0}", 17, "Did you mean 'b'?"),
        ("{b: 0}", "{sigma: 0}", 17, "no SD above 0"),
        ("{b: 0}", "{}", 18, "the same model as calm"),
        ("observe:", "observes:", 13, "Did you mean 'observe'?"),
        ("N - harvest", "len('text')", 10, "cannot be used"),
    ],
)
def test_a_fault_is_refused_with_its_line(ricker, old, new, line, message):
    assert old in RICKER
    said = refusal(ricker, RICKER.replace(old, new))
    assert f"ricker.yaml, line {line}: " in said
    assert message in said


@pytest.mark.parametrize("name", ["k", "weight", "status", "delta", "sample_size", "start_N", "r_lower", "_q", "2q"])
def test_a_name_that_is_taken_is_refused_with_its_line(ricker, name):
    assert f"line 6: parameters.{name}: " in refusal(ricker, renamed("q", name))


@pytest.mark.parametrize("name", ["lambda", "copy", "model_x", "keys", "self", "ρ", "R", "q.max", "exp"])
def test_an_awkward_name_is_a_setting_like_any_other(ricker, counts, name, recwarn):
    ricker.write_text(renamed("q", name))
    config = study(ricker, grid={name: [0.05]})
    del config["simulate"]["q"]
    assert fwsim.simulate(config, replicates=1)["seen"].to_pylist() == list(counts.seen)
    assert not recwarn


def test_awkward_names_head_the_columns_of_a_fit(ricker, counts):
    ricker.write_text(re.sub(r"\bsigma\b", "σ", renamed("q", "copy")).replace("K", "R"))
    fit = fwsim.fit(ricker, counts, candidates="snowy", intervals="wald").to_pylist()[0]
    assert fit["R"] == pytest.approx(500, rel=0.2)
    assert fit["r_lower"] < fit["r"] < 3
    assert fit["copy"] == pytest.approx(0.05, rel=0.15)
    assert fit["σ_upper"] > fit["σ"]


@pytest.mark.parametrize(
    "lets",
    [
        [f"x{i + 1}: x{i} * x{i} + x{i}" for i in range(150)],
        [f"x{i + 1}: x{i}" for i in range(300)],
        [f"x{i + 1}: {'+'.join(f'exp(x0*{i}.{j}1)' for j in range(40))}+x{i}" for i in range(30)],
    ],
    ids=["deep", "many", "large"],
)
def test_equations_past_a_limit_are_refused_quickly(ricker, lets):
    load_model(str(ricker))  # imports are not timed
    start = time.process_time()
    said = refusal(ricker, RICKER.replace("let:\n", "let:\n  x0: N\n" + "".join(f"  {each}\n" for each in lets)))
    assert "limit" in said
    assert time.process_time() - start < 2


def test_a_config_and_its_equations_are_not_taken_for_each_other(ricker):
    assert "names it, as `model: ricker.yaml`" in cli("run", ricker).stderr
    assert "this is a study's config" in refusal(ricker, "model: foodweb\n")


def test_a_worker_gets_the_model_without_its_file(ricker):
    model = load_model(str(ricker))
    settings = model.settings(**study(ricker)["simulate"])
    ricker.unlink()
    copy, its_settings = pickle.loads(pickle.dumps((model, settings)))
    assert its_settings == settings
    assert copy.stored == model.stored
