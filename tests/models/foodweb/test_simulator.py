import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from fwsim.models.foodweb import plain, rejection, survivors
from fwsim.models.foodweb.model import FoodWeb
from fwsim.models.foodweb.responses import RESPONSES
from fwsim.models.foodweb.settings import FoodWebSettings
from fwsim.numerics.streams import normals

MODEL = FoodWeb()


def simulate(replicates, **values):
    return MODEL.simulate(FoodWebSettings(**values), 3, replicates)


def plain_run(scenario, replicate, origin=0):
    """The plain equations, on the noise that the kernel reads from this place in the replicate's stream."""
    blocks, species = np.arange(origin, origin + scenario.steps // 4 + 1), scenario.prey + 1
    draws = normals(survivors.dynamics_of(scenario, 3).key, (replicate, blocks, 0), 4 * species)
    noise = draws.reshape(-1, species, 4).transpose(0, 2, 1).reshape(-1, species)[: scenario.steps - 1]
    with np.errstate(all="ignore"):
        return plain.run(
            scenario.form, MODEL.truth(scenario).parameters, np.array(scenario.start), noise * scenario.process_sd
        )


@settings(max_examples=40)
@given(
    response=st.sampled_from(list(RESPONSES)),
    prey=st.sampled_from([1, 2, 5]),
    sigma=st.floats(1e-3, 1),
    log_factor=st.floats(-12, 3),
    replicate=st.integers(1, 10**7),
)
def test_runs_follow_the_plain_equations(response, prey, sigma, log_factor, replicate):
    values = {"response": response, "prey": prey, "sigma": sigma, "sigma_P": sigma / 2, "steps": 11, "sample_size": 11}
    values |= {"c1": FoodWebSettings(**values).c1 * np.exp(log_factor), "diet_scale": "logit", "diet_sd": 1e-5}
    scenario = FoodWebSettings(**values, extinction="keep")
    series, states = MODEL.simulate(scenario, 3, range(replicate, replicate + 1)).data, plain_run(scenario, replicate)
    np.testing.assert_allclose(series.log_abundance[0], np.log(states), rtol=1e-9, atol=1e-9)
    if prey > 1:
        killed = plain.kills(scenario.form, MODEL.truth(scenario).parameters, states[:-1])[0]
        np.testing.assert_allclose(
            series.log_diet[0, 1:], np.log(killed / killed.sum(axis=1, keepdims=True)), atol=1e-4
        )


@pytest.mark.parametrize("steps", [60, 61, 62, 63])
def test_the_survivor_is_the_first_run_in_the_stream_to_survive(steps):
    scenario = FoodWebSettings(sigma=0.5, steps=steps, sample_size=steps)
    attempts, origins = rejection.find_survivors(survivors.dynamics_of(scenario, 3), np.arange(1, 21), 10**8)
    assert attempts.max() > 3
    for replicate in range(1, 21):
        origin, count = 0, 1
        while (low := (plain_run(scenario, replicate, origin) < 1).any(axis=1)).any():
            origin, count = origin + (low.argmax() + 3) // 4, count + 1
        assert (count, origin) == (attempts[replicate - 1], origins[replicate - 1])


def test_survivors_are_distributed_as_in_plain_rejection_sampling():
    scenario, rng = FoodWebSettings(sigma=0.4, steps=80, sample_size=10), np.random.default_rng(0)
    start, noise = np.tile(scenario.start, (20_000, 1)), rng.normal(0, 0.4, (79, 20_000, 3))
    with np.errstate(all="ignore"):
        runs = plain.run(scenario.form, MODEL.truth(scenario).parameters, start, noise)
    survived = (runs >= 1).all(axis=(0, 2))
    ours = MODEL.simulate(scenario, 3, range(1, 4001))
    assert 1 / ours.attempts.mean() == pytest.approx(survived.mean(), rel=0.07)
    for species in range(3):
        assert (
            stats.ks_2samp(ours.data.log_abundance[:, -1, species], np.log(runs[-1, survived, species])).pvalue > 0.002
        )


@pytest.mark.parametrize(
    ("response", "sigma", "share"),
    [("typeI", 0.25, 0.61), ("typeI", 0.5, 0.011), ("typeII", 0.1, 0.13), ("typeII", 0.5, 0.00017)],
)
def test_survival_matches_the_reference(response, sigma, share):
    attempts = simulate(range(1, 801), response=response, sigma=sigma, sample_size=10).attempts
    assert 1 / attempts.mean() == pytest.approx(share, rel=0.15)


def test_a_replicate_does_not_depend_on_its_batch_and_a_short_sample_ends_a_long_one():
    values = {"sigma": 0.25, "abundance_sd": 0.1, "diet_every": 3}
    many, one = (
        simulate(range(1, 40), sample_size=30, **values).data,
        simulate(range(33, 34), sample_size=10, **values).data,
    )
    np.testing.assert_array_equal(one.log_abundance[0], many.log_abundance[32, -10:])
    np.testing.assert_array_equal(one.log_diet[0, 1:], many.log_diet[32, -9:])
    assert np.flatnonzero(np.isfinite(one.log_diet[0, :, 0])).tolist() == [3, 6, 9]


@pytest.mark.parametrize("prey", [2, 5])
def test_observation_errors_have_the_stated_sd(prey):
    def series(**values):
        return simulate(
            range(1, 201), response="typeI", prey=prey, extinction="keep", steps=30, sample_size=30, **values
        ).data

    exact = series(diet_scale="logit", diet_sd=1e-5)
    assert np.std(series(abundance_sd=0.2).log_abundance - exact.log_abundance) == pytest.approx(0.2, rel=0.02)
    shares = np.exp(series(diet_sd=0.002).log_diet[:, 1:])
    np.testing.assert_allclose(shares.sum(axis=2), 1)
    assert np.std(shares - np.exp(exact.log_diet[:, 1:]), axis=(0, 1)) == pytest.approx(0.002, rel=0.04)
    errors = (series(diet_scale="logit", diet_sd=0.3).log_diet - exact.log_diet)[:, 1:]
    assert np.std(errors[..., 0] - errors[..., -1]) == pytest.approx(0.3, rel=0.04)
    assert np.isfinite(series(diet_sd=0.5).log_diet[:, 1:]).all()


def test_kept_runs_die_out_without_underflow():
    kept = simulate(range(1, 65), sigma=0.5, extinction="keep", steps=3000, sample_size=3000)
    assert not kept.survived.any()
    assert kept.data.log_abundance.min() < -800
    assert np.isfinite(kept.data.log_abundance).all()
    # A lone predator declines at its mortality, however small it has become.
    starved = simulate(range(1, 2), c1=1e-20, c2=1e-20, mu=2, sigma=1e-4, extinction="keep", sample_size=100).data
    np.testing.assert_allclose(np.diff(starved.log_abundance[0, :, -1]), -2, atol=1e-3)
