"""The equations, each against something that shares no code with it."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from fwsim.models.plankton import likelihood, plain
from fwsim.models.plankton.benchmarks import Autoregression
from fwsim.models.plankton.candidates import CANDIDATES, SEASONAL_ALPHA, SEASONAL_MU, to_point, to_values
from fwsim.models.plankton.forcing import DAYS, Forcing, Smoothing, daily_drivers, spline_basis
from fwsim.models.plankton.likelihood import Dynamics
from fwsim.models.plankton.problem import Problem
from fwsim.models.plankton.settings import PlanktonSettings
from fwsim.models.plankton.simulator import AverageYear, birth_reduction
from fwsim.models.plankton.survey import Survey, select_series
from fwsim.numerics.particle_filter import Noise, estimate_likelihood, particle_zeros, repeated
from fwsim.numerics.streams import normals
from tests.models.plankton.quadrature import exact_loglik, spline

KEY = (5, 6)
TABLE_2 = PlanktonSettings().values
BIRTH = [-10.0, -3.4, -1.2, 0.32]
SEASONAL = zip([*SEASONAL_MU, *SEASONAL_ALPHA], [-2, -4, -3, -2.5, -1, 0, -2, -1], strict=True)
EVERY = TABLE_2 | {"alpha": 0.3, "h": 0.4} | dict(SEASONAL)
MECHANISTIC = [each for each in CANDIDATES.values() if each.is_mechanistic]


def test_table_2s_spline_peaks_on_the_papers_day():
    days = np.arange(0, 366, 0.01)
    assert days[(spline_basis(days) @ BIRTH).argmax()] == pytest.approx(229, abs=1)
    np.testing.assert_allclose(spline_basis(days) @ BIRTH, spline(BIRTH, days), atol=1e-12)


def test_parameters_are_counted_as_in_table_1():
    counts = {each.letter: len(each.parameters) for each in CANDIDATES.values() if each.letter != "e"}
    assert counts == {"a": 11, "b": 12, "c": 12, "d": 13, "f": 6, "g": 12, "h": 12, "i": 14, "j": 15, "k": 13}


def test_the_predator_is_smoothed_as_in_equation_5():
    dates = np.array(["2001-04-10", "2001-07-19", "2001-10-27", "2002-04-10"], "M8[D]")  # days 100, 200 and 300
    survey = Survey(dates, np.ones(4), np.array([0.001, 2, 0.5, 9]))
    smoothing = Smoothing.derive(survey, survey.predator, window=45)
    assert (smoothing.offset, round(smoothing.intercept, 3), smoothing.absent_days) == (0.0005, 7.601, 50)
    [daily] = smoothing.daily(survey, survey.predator, np.array([2001]))
    for day in (28, 60, 190, 350):
        window = np.interp([day - 23 + i for i in range(1, 46)], [50, 100, 200, 300, 366], [0, 0.001, 2, 0.5, 0])
        assert daily[day] == pytest.approx(math.prod(window + 0.0005) ** (1 / 45) - 0.0005)
    assert smoothing.risk(daily[28]) == pytest.approx(0)


def test_defaults_follow_the_survey():
    survey = Survey(np.datetime64("2001-01-20") + 10 * np.arange(8), np.ones(8), np.arange(8) * 300.0)
    assert Smoothing.derive(survey, survey.predator) == Smoothing(150, -math.log(150), 21, 29)


def test_the_anomaly_has_no_season(prepared):
    anomaly = prepared.forcing(CANDIDATES["predator_anomaly"]).risk
    np.testing.assert_allclose(anomaly.mean(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(np.diff(anomaly, axis=0), np.diff(prepared.predator.risk, axis=0), atol=1e-12)


@pytest.mark.parametrize("candidate", MECHANISTIC, ids=lambda each: each.name)
def test_the_kernel_matches_numpy(prepared, candidate):
    """And so the shared functional response, which `plain` calls."""
    series, forcing, names, n = prepared.series, prepared.forcing(candidate), candidate.parameters, 4
    parameters = repeated(to_point(names, EVERY), 32)
    parameters *= np.linspace(0.7, 1.9, 32).reshape(2, 16)
    states = repeated([7.0], 32)
    Dynamics(series, forcing, names).advance(n, states, parameters, Noise(KEY, 2))
    drivers = daily_drivers(forcing)[0, series.days[n - 1] : series.days[n]]
    shocks = np.kron([[1], [-1]], normals(KEY, (np.arange(16), 2, n), len(drivers)))
    points = parameters.reshape(len(names), -1).T
    expected = [
        plain.grow(to_values(names, point), drivers, 7.0, own) for point, own in zip(points, shocks, strict=True)
    ]
    np.testing.assert_allclose(states.ravel(), expected, rtol=1e-10)


@pytest.mark.parametrize("name", ["both_effects", "consumptive_type2", "seasonal_mortality", "seasonal_attack"])
def test_without_noise_the_steps_solve_equation_1(prepared, name):
    names, forcing = CANDIDATES[name].parameters, prepared.predator
    values = {each: EVERY[each] for each in names} | {"epsilon": 1e-9, "psi": 1e-9}

    def slope(t, v):
        def rate(fixed, seasonal):
            return (
                np.exp(spline([values[each] for each in seasonal], t))
                if seasonal[0] in values
                else values.get(fixed, 0)
            )

        predator, alpha = np.interp(t, DAYS, forcing.density[0]), rate("alpha", SEASONAL_ALPHA)
        spared = 1 - values.get("eta", 0) * np.log1p(predator / forcing.smoothing.offset)
        eaten = alpha * v / (1 + alpha * values.get("h", 0) * v) * predator
        return v * np.exp(spline(BIRTH, t)) * (1 - v / 32.5) * spared - eaten - rate("mu", SEASONAL_MU) * v

    days = prepared.series.days[prepared.series.year_index == 0]
    exact = solve_ivp(
        slope, (prepared.series.pulse_days[0], days[-1]), [math.exp(-3.2)], t_eval=days, rtol=1e-6, atol=0
    ).y[0]
    stepped = Dynamics(prepared.series, forcing, names).simulate(to_point(names, values), 1, KEY)[: len(days), 0]
    # Errors add up along the path, which rises and falls by many orders of magnitude.
    travelled = np.cumsum(abs(np.diff(np.log(exact), prepend=-3.2)))
    assert (abs(np.log(stepped / exact)) / travelled).max() < 0.002


@pytest.mark.parametrize("observed", [0.0, 1.3])
def test_the_observation_density_is_a_censored_normal(observed):
    states, out = particle_zeros(1, 16), particle_zeros(1, 16)[0]
    states.flat = density = np.r_[-2, np.geomspace(1e-4, 50, 15)]
    likelihood.weigh_particles(observed, states, repeated(np.log([0.22, 0.39])), out)
    normal = stats.norm(density, np.sqrt(0.22**2 * abs(density) + 0.39**2 * density**2))
    expected = normal.logpdf(observed) if observed else normal.logcdf(0)
    np.testing.assert_allclose([out[0], likelihood.log_density(observed, density, 0.22, 0.39)], [expected] * 2)


@pytest.mark.parametrize("changes", [{}, {"alpha": 0.02, "eta": 0.07, "kappa": 45, "epsilon": 0.35, "sigma_a": 0.5}])
def test_the_filter_agrees_with_quadrature(prepared, changes):
    values, names = TABLE_2 | {"alpha": 0} | changes, CANDIDATES["both_effects"].parameters
    model = Dynamics(prepared.series, prepared.predator, names)
    found = estimate_likelihood(model, to_point(names, values), 8192, 10, KEY)
    assert found.se < 0.06
    assert found.loglik == pytest.approx(exact_loglik(prepared.series, prepared.predator, values), abs=3 * found.se)


def test_with_exact_samples_the_autoregression_is_a_regression():
    dates = np.array(["2001-05-01", "2001-06-01", "2001-07-01", "2002-05-01"], "M8[D]")
    series = select_series(Survey(dates, np.array([2.0, 3, 2.5, 1]), np.ones(4)), 7, None)
    found = estimate_likelihood(Autoregression(series), [1, 0.8, -0.3, 0, np.log(0.03), -9], 50_000, 4, KEY)
    assert found.loglik == pytest.approx(stats.norm.logpdf(series.prey, [1, 2.6, 2.8, 1]).sum(), abs=0.06)


def test_a_candidate_can_become_each_that_it_contains(prepared):
    for candidate in MECHANISTIC:
        larger = Problem(prepared, candidate, 1)
        for simpler in (Problem(prepared, CANDIDATES[name], 1) for name in candidate.contains):
            point = to_point(simpler.names, EVERY)
            embedded = larger.embed(dict(zip(simpler.names, point, strict=True)))
            expected = simpler.model.simulate(point, 16, KEY)
            np.testing.assert_allclose(larger.model.simulate(embedded, 16, KEY), expected, rtol=1e-3)


def test_every_corner_of_the_bounds_can_be_searched(prepared):
    generator = np.random.default_rng(0)
    for candidate in [*MECHANISTIC, CANDIDATES["autoregressive"]]:
        problem = Problem(prepared, candidate, 1)
        for corner in generator.random((10, len(problem.names))) < 0.5:
            point = np.where(corner, problem.space.lower, problem.space.upper)
            assert estimate_likelihood(problem.model, point, 16, 2, KEY).loglik < np.inf
            assert np.isfinite(problem.space.spread(problem.space.information(point))).all()


def test_effects_under_a_constant_predator(prepared):
    forcing = Forcing.of(np.full((1, len(DAYS)), 0.47), Smoothing(0.0005, 7.601, 45, 50))
    assert birth_reduction(0.089, forcing) == pytest.approx(0.61, abs=0.005)
    # Births of 1 a day bring the prey to its equilibrium, κ (1 − μ / b).
    steady = TABLE_2 | {f"lambda{i}": 0 for i in range(1, 5)} | {"mu": 0.2, "epsilon": 0.002}
    reduction, _ = AverageYear.simulate(steady, prepared.series, forcing, 1).peak_reduction()
    assert reduction == pytest.approx(1 - (1 - 0.2 / 0.39) / 0.8, abs=0.005)
