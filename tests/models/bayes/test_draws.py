import numpy as np
import pytest
from scipy import signal, stats

from fwsim.models.bayes.draws import Health, SamplingFault, prior_overlap, summarize


def noise(*shape):
    return np.random.default_rng(1).normal(size=shape)


def test_effective_sample_size_is_that_of_an_autoregression():
    chains = signal.lfilter([1], [1, -0.8], noise(4, 20_000))
    marginal = summarize(chains)
    assert marginal.ess == pytest.approx(chains.size * (1 - 0.8) / (1 + 0.8), rel=0.1)
    assert marginal.rhat < 1.002
    assert marginal.upper == pytest.approx(1.96 / 0.6, rel=0.03)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x + np.array([[1], [0], [0], [0]]),
        lambda x: x * np.array([[4], [1], [1], [1]]),
        lambda x: x + np.linspace(0, 2, x.shape[1]),
        lambda x: 0 * x + np.arange(4)[:, None],
    ],
    ids=["shifted", "wider", "drifting", "stuck"],
)
def test_rhat_sees_chains_that_disagree(spoil):
    assert summarize(spoil(noise(4, 1000))).rhat > 1.05


def test_overlap_is_the_area_under_both_densities():
    assert prior_overlap(stats.norm.cdf(1 + noise(50_000))) == pytest.approx(2 * stats.norm.cdf(-0.5), abs=0.01)


@pytest.mark.parametrize(
    ("rhat", "ess", "divergences", "verdict"),
    [
        (1.005, 900, 0, ""),
        (1.02, 900, 0, "Check"),
        (1.005, 200, 0, "Check"),
        (1.005, 900, 1, "Check"),
        (1.2, 900, 0, "Do not trust"),
        (1.005, 20, 0, "Do not trust"),
        (1.005, 900, 400, "Do not trust"),
    ],
)
def test_warnings_match_the_trouble(rhat, ess, divergences, verdict):
    health = Health(rhat, ess, divergences, 4000)
    assert [each[: len(verdict)] for each in health.warnings()] == [verdict] * bool(verdict)
    assert (health.status == "ok") == (verdict != "Do not trust")


def test_each_diagnostic_is_a_fault_of_its_own():
    assert Health(1.01, 400, 0, 4000).faults == []
    assert Health(1.02, 400, 0, 4000).faults == [SamplingFault.CHAINS_DISAGREE]
    assert Health(1.01, 399, 1, 4000).faults == [SamplingFault.FEW_EFFECTIVE_DRAWS, SamplingFault.DIVERGENCES]
