"""`extinction: resample`, against its plain twin and against rejection."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fwsim
from fwsim.models.foodweb import particles, plain, simulator, survivors
from fwsim.models.foodweb.model import FoodWeb
from fwsim.models.foodweb.settings import FoodWebSettings
from fwsim.models.settings import SettingError
from fwsim.numerics.streams import normals
from tests.numerics.test_streams import plain_philox

MODEL = FoodWeb()
# In many systems of this scenario, every particle dies in the crash that follows the start.
CRASHING = {"sigma": 0.5, "start_P": 5500, "steps": 30, "sample_size": 30}


def simulate(replicates, extinction="resample", **values):
    return MODEL.simulate(FoodWebSettings(extinction=extinction, **values), 3, replicates)


def plain_system(scenario, replicate, first_block, size):
    dynamics, species = survivors.dynamics_of(scenario, 3), scenario.prey + 1
    blocks, numbers = first_block + np.arange(simulator.blocks_in_a_run(dynamics)), np.arange(1, size + 1)
    draws = normals(dynamics.key, (replicate, blocks[:, None], numbers), 4 * species)
    noise = draws.reshape(-1, size, species, 4).transpose(0, 3, 1, 2).reshape(-1, size, species)[: scenario.steps - 1]
    choices = [
        [
            plain_philox(dynamics.key, (replicate, block, number, particles.CHOICE_OF_PARENT))[0]
            for number in numbers.tolist()
        ]
        for block in blocks.tolist()
    ]
    values, start = MODEL.truth(scenario).parameters, np.array(scenario.start)
    with np.errstate(all="ignore"):
        return plain.resampled_run(
            scenario.form, values, start, noise * scenario.process_sd, np.array(choices) / 2**32, scenario.extinct_below
        )


@pytest.mark.parametrize(("steps", "size"), [(60, 16), (61, 32), (62, 32), (63, 48)])
def test_a_system_follows_its_plain_twin(steps, size):
    scenario, replicates = FoodWebSettings(sigma=1, steps=steps, sample_size=steps), np.array([1, 7, 90_000])
    dynamics = survivors.dynamics_of(scenario, 3)
    lines = particles.run_systems(dynamics, replicates, size, first_block=5)
    runs = simulator.replay(dynamics, replicates, simulator.Addresses(np.full(3, 5), lines.particle), steps)
    assert (np.diff(lines.particle) != 0).any()
    for place, replicate in enumerate(replicates.tolist()):
        states, survival = plain_system(scenario, replicate, 5, size)
        np.testing.assert_allclose(runs.log_abundance[place], np.log(states), rtol=1e-7, atol=1e-7)
        assert np.exp(lines.log_survival[place]) == pytest.approx(survival, rel=1e-12)


def test_survivors_and_their_share_are_those_of_rejection():
    values = {"sigma": 0.8, "steps": 150, "sample_size": 150}
    exact, resampled = simulate(range(1, 3001), "redraw", **values), simulate(range(3001, 6001), **values)
    assert np.isfinite(resampled.particle_survival).mean() > 0.8
    assert np.nanmean(resampled.particle_survival) == pytest.approx(1 / exact.attempts.mean(), rel=0.07)
    assert resampled.survived.all()
    assert resampled.data.log_abundance.min() >= 0
    for summary in (np.min, np.mean, np.std, lambda logs, axis: logs[:, -1]):
        ours, theirs = (summary(each.data.log_abundance, axis=1) for each in (resampled, exact))
        assert stats.ks_2samp(ours, theirs).pvalue.min() > 0.001


def test_a_replicate_that_is_soon_found_by_rejection_is_the_same_as_under_redraw():
    exact, resampled = (simulate(range(1, 101), way, sigma=0.25) for way in ("redraw", "resample"))
    is_soon = exact.attempts <= survivors.PLAIN_RUNS
    assert 20 < is_soon.sum() < 95
    np.testing.assert_array_equal(np.isnan(resampled.particle_survival), is_soon)
    np.testing.assert_array_equal(resampled.attempts, np.minimum(exact.attempts, survivors.PLAIN_RUNS))
    np.testing.assert_array_equal(resampled.data.log_abundance[is_soon], exact.data.log_abundance[is_soon])


def test_a_system_that_dies_starts_again_in_any_batch():
    batch = simulate(range(1, 201), **CRASHING)
    restarted = np.flatnonzero(batch.particle_survival == 0)
    assert len(restarted) > 10
    assert batch.survived.all()
    assert batch.data.log_abundance.min() >= 0
    replicate = int(restarted[-1]) + 1
    alone = simulate(range(replicate, replicate + 1), **CRASHING)
    np.testing.assert_array_equal(alone.data.log_abundance[0], batch.data.log_abundance[replicate - 1])


def test_each_particle_counts_against_the_redraw_limit():
    too_few, enough = (simulate(range(1, 9), sigma=1, redraw_limit=limit) for limit in (63, 64))
    assert not too_few.survived.any()
    assert np.isnan(too_few.data.log_abundance).all()
    assert enough.survived.all()


def test_it_admits_rare_survivors_but_not_a_hopeless_scenario():
    with pytest.raises(SettingError, match=r"too few to redraw.*set extinction: resample"):
        MODEL.try_out(FoodWebSettings(sigma=1), 1)
    MODEL.try_out(FoodWebSettings(sigma=1, extinction="resample"), 1)
    with pytest.raises(SettingError, match="runs die too fast to resample") as refusal:
        MODEL.try_out(FoodWebSettings(c1=1e-5, c2=1e-5, extinction="resample"), 1)
    assert "set extinction: resample" not in str(refusal.value)


def test_a_scenario_with_terms_is_redrawn_whole():
    values = {"removed_N1": 40, "sigma": 0.25, "burn_in": 10, "sample_size": 30}
    exact, resampled = (simulate(range(1, 21), way, **values) for way in ("redraw", "resample"))
    assert exact.attempts.max() > 1
    np.testing.assert_array_equal(resampled.data.log_abundance, exact.data.log_abundance)
    with pytest.raises(SettingError, match="can only be redrawn whole"):
        MODEL.try_out(FoodWebSettings(removed_N1=400, extinction="resample"), 1)


def test_a_study_reports_the_share_of_runs_that_survive(tmp_path):
    """The shares are those of tests/reference. In the first scenario most replicates need no particles."""
    config = {"model": "foodweb", "replicates": 800, "grid": {"sigma": [0.1, 0.5]}}
    config["simulate"] = {"sample_size": 10, "extinction": "resample"}
    config["fit"] = {"candidates": ["typeI"], "data_models": ["abundance"]}
    folder = fwsim.run(config, tmp_path / "study", jobs=1, progress=False)
    fwsim.summarize(folder)
    scenarios = pd.read_parquet(folder / "scenarios.parquet")
    assert scenarios.survival.tolist() == pytest.approx([0.13, 0.00017], rel=0.12)
    assert (scenarios.survival_mcse < 0.05 * scenarios.survival).all()
    assert 0 < scenarios.n_resampled[0] < 40 < 780 < scenarios.n_resampled[1]
