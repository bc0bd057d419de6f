import subprocess
import sys
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from fwsim.models.bayes.coordinates import clamp
from fwsim.models.bayes.draws import NoStartError, two_humps
from fwsim.models.bayes.nuts import sample
from fwsim.models.bayes.settings import Sampling
from tests.support import ROOT

SAMPLING = Sampling(chains=2, warmup=230, draws=4010)
TRACES = []


@dataclass(frozen=True)
class CutNormal:
    """A normal within (0, 3), with no density above a wall that the coordinates know nothing of."""

    is_correlated: bool = False

    def shapes(self, data):
        return {"x": (1,)}

    def evaluate(self, free, data):
        TRACES.append(None)
        (mean, wall), (x, log_jacobian) = data, clamp(free["x"][0], 0.0, 3.0)
        return jnp.where(x < wall, log_jacobian - (x - mean) ** 2 / 2, -jnp.inf), {"x": x}


def draw(mean=1.0, wall=9.0, seed=1, on_steps=None):
    return sample(CutNormal(), (mean, wall), SAMPLING, seed, on_steps)


def test_draws_follow_the_target_and_progress_counts_every_step():
    steps = []
    draws = draw(on_steps=steps.append)
    assert draws.values["x"].shape == (2, 4010)
    assert draws.values["x"].dtype == np.float64
    assert stats.kstest(draws.values["x"].ravel(), stats.truncnorm(-1, 2, loc=1).cdf).statistic < 0.035
    assert (draws.divergences, sum(steps)) == (0, 2 * 4240)


def test_the_seed_decides_the_draws_and_new_data_compile_nothing():
    first, traced = draw().values["x"], len(TRACES)
    assert np.array_equal(first, draw().values["x"])
    assert not np.array_equal(first, draw(seed=2).values["x"])
    assert draw(mean=2.0).values["x"].mean() > first.mean() + 0.3
    assert len(TRACES) == traced


def test_divergences_are_counted_and_an_empty_posterior_is_refused():
    assert draw(wall=1.0).divergences > 100
    with pytest.raises(NoStartError):
        draw(wall=-1.0)


@dataclass(frozen=True)
class TwoPeaks:
    """30% lies in a narrow peak, across a valley that no chain would cross."""

    is_correlated: bool = False

    def shapes(self, data):
        return {"x": (3,)}

    def evaluate(self, free, data):
        near, far = jnp.sum((free["x"] / 0.2) ** 2), jnp.sum(((free["x"] - data) / 0.16) ** 2)
        return jnp.logaddexp(np.log(0.7 / 0.2**3) - near / 2, np.log(0.3 / 0.16**3) - far / 2), {"x": free["x"][0]}


def test_a_second_peak_is_found_and_weighed_on_any_number_of_threads():
    one, two = (sample(TwoPeaks(), np.array([2.5, 0, 0]), SAMPLING, 1, mode_starts=32, threads=n) for n in (1, 2))
    assert np.array_equal(one.values["x"], two.values["x"])
    assert one.peaks == 2
    assert np.ravel(two_humps(one.values["x"])) == pytest.approx([0, 0.7, 2.5, 0.3], abs=0.02)
    assert two_humps(draw().values["x"]) is None


@pytest.mark.parametrize("flags", [None, "--xla_cpu_enable_fast_math=false"])
def test_the_environment_is_left_as_it_was(flags):
    script = f"""
import os
os.environ.pop("XLA_FLAGS", None) if {flags!r} is None else os.environ.update(XLA_FLAGS={flags!r})
from fwsim.models.bayes import nuts
assert os.environ.get("XLA_FLAGS") == {flags!r}
nuts.compiled(abs, effort=0)(-1)
assert os.environ.get("XLA_FLAGS") == {flags!r}
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_only_fitting_needs_numpyro(tmp_path):
    script = f"""
import sys
sys.modules["jax"] = sys.modules["numpyro"] = None
from click.testing import CliRunner
from fwsim.cli import main
for model in ("mixing", "continuous"):
    config = {str(ROOT / "configs")!r} + f"/{{model}}.yaml"
    assert CliRunner().invoke(main, ["fit", model, "--help"]).exit_code == 0
    assert CliRunner().invoke(main, ["simulate", config, "--replicates", "1", "--out", "data.csv"]).exit_code == 0
    for command in (["fit", model, "data.csv", "--by", "series"], ["run", config]):
        result = CliRunner().invoke(main, command)
        assert result.exit_code == 1 and "pip install numpyro" in result.stderr, result.output
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
