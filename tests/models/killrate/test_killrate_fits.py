import numpy as np
import pytest
from scipy import integrate, stats

from fwsim.models.killrate.candidates import RESPONSES, Layout
from fwsim.models.killrate.likelihood import minimise
from fwsim.models.killrate.plain import Fitted, expected_rates
from fwsim.models.killrate.problem import Experiment, pose
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.terms import Candidate
from fwsim.numerics.scalar_marquardt import Searches
from tests.models.killrate import independent

TRIALS = {"sampling": "trials", "prey": [2, 4, 8, 16, 32, 64], "predator": [1, 2, 4, 4, 1, 2], "sample_size": 36}


def loglik_of(data, candidate, likelihood="least_squares"):
    def loglik(values):
        mean = independent.rates(candidate, values, data["prey"], data["other_prey"], data["predator"])
        if likelihood == "poisson":
            return stats.poisson.logpmf(data["kills"], mean * data["effort"]).sum()
        return independent.normal_loglik(data["rate"], mean)

    return loglik


@pytest.mark.parametrize("likelihood", ["least_squares", "poisson"])
def test_no_independent_search_does_better(simulated, fit, likelihood):
    data = simulated(sampling="counts", effort=8, density_sd=0.5)
    fits = fit(data, likelihood=likelihood, intervals="none")
    assert len(fits) == 16
    for candidate, row in fits.items():
        loglik = loglik_of(data, candidate, likelihood)
        assert loglik({name: row[name] for name in independent.ranges_for(row)}) == pytest.approx(
            row["loglik"], abs=1e-8
        )
        assert row["loglik"] > independent.maximise(loglik, independent.ranges_for(row), starts=3)[0] - 1e-4
        assert row["k"] == len(independent.ranges_for(row)) + (likelihood == "least_squares")


@pytest.mark.parametrize(
    "truth",
    [
        {"response": "predator_hyperbolic", "a": 1e-3, "h": 0.6, "m": 0.6},
        {"response": "predator_inverse2", "c": 2, "d": 3e-8, "m": 0.8},
    ],
)
def test_limits_lie_where_an_independent_profile_crosses(simulated, fit, truth):
    data, name = simulated(sample_size=30, rate_sd=0.08, density_sd=0.5, **truth), truth["response"]
    row, loglik = fit(data, candidates=name)[name], loglik_of(data, name)
    ranges = independent.ranges_for(row)
    critical = 30 * np.log1p(stats.f.ppf(0.95, 1, 27) / 27)
    for held in ranges:
        for side in ("lower", "upper"):
            fixed, rest = {held: row[f"{held}_{side}"]}, {key: span for key, span in ranges.items() if key != held}
            best, _ = independent.maximise(lambda values, fixed=fixed: loglik(values | fixed), rest, starts=3)
            assert 2 * (row["loglik"] - best) == pytest.approx(critical, abs=0.01)


def test_constant_gives_the_t_interval(simulated, fit):
    data = simulated()
    row, expected = fit(data)["constant"], stats.ttest_1samp(data["rate"], 0).confidence_interval()
    assert (row["c_lower"], row["c_upper"]) == pytest.approx(expected, rel=1e-3)
    assert row["pseudo_r2"] == 0


def test_pseudo_r2_is_the_squared_correlation(simulated, fit):
    data = simulated()
    row = fit(data)["prey_hyperbolic"]
    fitted = independent.rates("prey_hyperbolic", row, data["prey"])
    assert row["pseudo_r2"] == pytest.approx(np.corrcoef(fitted, data["rate"])[0, 1] ** 2)


@pytest.mark.parametrize("seed", range(4))
def test_units_change_no_conclusion(simulated, fit, seed):
    data, factors = simulated(seed), {"prey": 1e-6, "other_prey": 1e3, "predator": 1e-4, "rate": 365}
    rescaled = fit({name: values * factors[name] for name, values in data.items()})
    for candidate, row in fit(data).items():
        assert rescaled[candidate]["delta"] == pytest.approx(row["delta"], abs=1e-6)
        assert rescaled[candidate]["unidentified"] == row["unidentified"]
        assert rescaled[candidate]["at_bound"] == row["at_bound"]


def test_what_the_data_cannot_show_is_flagged(fit):
    prey = np.arange(1.0, 13)
    convex = fit({"prey": prey, "rate": prey**1.3})["prey_hyperbolic"]
    assert (convex["at_bound"], convex["unidentified"]) == ("h", "h")
    falling = fit({"prey": prey, "rate": 5 - prey / 10})["prey_hyperbolic"]
    assert (falling["at_bound"], falling["unidentified"]) == ("a", "a")
    steep = fit({"prey": prey, "other_prey": prey, "rate": prey**-1.3})["prey_inverse1"]
    assert steep["unidentified"] == "c d"


@pytest.mark.parametrize("candidate", ["prey_linear", "prey_hyperbolic", "ratio_sigmoidal", "predator_hyperbolic"])
def test_trials_follow_the_differential_equation(simulated, fit, candidate):
    data = simulated(response=candidate, a=0.3, h=0.2, m=0.5, effort=[3, 6, 12, 12, 3, 6], **TRIALS)
    offered, predator = data["prey"], data["predator"]
    row = fit(data, kills="kills", duration=3, likelihood="binomial")[candidate]
    values = {name: row[name] for name in independent.ranges_for(row)}

    def loss(_, left):
        return -predator * independent.rates(candidate, values, left, predator=predator)

    share = 1 - integrate.solve_ivp(loss, (0, 3), offered, rtol=1e-11, atol=1e-12).y[:, -1] / offered
    assert row["loglik"] == pytest.approx(stats.binom.logpmf(data["kills"], offered, share).sum(), abs=1e-6)
    records = Records(offered[None, None], data["kills"][None, None], 3 * predator[None], None, predator[None])
    assert expected_rates(records, RESPONSES[candidate], values, True)[0] * 3 * predator == pytest.approx(
        share * offered
    )


@pytest.mark.parametrize(
    ("likelihood", "prey"), [("least_squares", 1), ("poisson", 1), ("poisson", 3), ("binomial", 1)]
)
def test_the_kernel_keeps_to_the_definition_when_each_data_set_has_its_own_design(likelihood, prey):
    random = np.random.default_rng(1)
    offered = random.integers(5, 60, (3, prey, 12)).astype(float)
    records = Records(offered, np.floor(offered / 3), *random.uniform(1, 4, (3, 3, 12)))
    for response in Layout(likelihood, prey, True, True).choose(None):
        problem = pose(Experiment(records, likelihood), Candidate(response))
        point = problem.starts[:, 0]
        means = problem.means(
            minimise(problem.form, problem.sample, np.arange(3), Searches.untied(point, point, point[:, None]))
        )
        for i in range(3):
            values = {each.name: each.value(x) for each, x in zip(problem.coordinates, point[i], strict=True)}
            plain = Fitted(response, problem.coordinates, values, likelihood).mean(records.sets(slice(i, i + 1)))
            assert means[i] == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize("likelihood", ["poisson", "negative_binomial"])
def test_twins_never_split_the_weight(simulated, fit, likelihood):
    data = simulated(sampling="counts", prey=[1000, 3000, 9000, 17000], predator=2, sample_size=24)
    alone = fit({name: data[name] for name in ("prey", "kills", "effort")}, likelihood=likelihood)
    assert {name: row["weight"] for name, row in fit(data, likelihood=likelihood).items()} == pytest.approx(
        {name: row["weight"] for name, row in alone.items()}
    )
    named = fit(data, likelihood=likelihood, candidates="interference")
    assert [name for name, row in named.items() if row["status"] != "twin"] == ["prey_linear", "prey_hyperbolic"]
    assert named["prey_linear"]["weight"] + named["prey_hyperbolic"]["weight"] == pytest.approx(1)


@pytest.mark.parametrize("likelihood", ["least_squares", "poisson"])
def test_the_joint_response_matches_an_independent_fit(fit, likelihood):
    random = np.random.default_rng(3)
    prey, predator = random.lognormal(3, 1, (2, 40)), random.lognormal(1, 0.5, 40)

    def mean(v):
        found = [v[f"a{i}"] * prey[i - 1] / predator ** v[f"m{i}"] for i in (1, 2)]
        return np.array(found) / (1 + v["h1"] * found[0] + v["h2"] * found[1])

    kills = random.poisson(50 * mean({"a1": 0.1, "a2": 0.05, "h1": 0.5, "h2": 0.8, "m1": 0.3, "m2": 0.9}))

    def loglik(values):
        if likelihood == "poisson":
            return stats.poisson.logpmf(kills, 50 * mean(values)).sum()
        return sum(map(independent.normal_loglik, kills / 50, mean(values)))

    data = {"x": prey[0], "y": prey[1], "kx": kills[0], "ky": kills[1], "p": predator, "effort": np.full(40, 50)}
    row = fit(data, prey=["x", "y"], kills=["kx", "ky"], predator="p", likelihood=likelihood)["predator_hyperbolic"]
    ranges = dict.fromkeys(["a1", "a2", "h1", "h2"], (-6, 2)) | dict.fromkeys(["m1", "m2"], (0, 5))
    best, values = independent.maximise(loglik, ranges, starts=3)
    assert row["loglik"] == pytest.approx(best, abs=1e-5)
    assert {name: row[name] for name in values} == pytest.approx(values, rel=1e-3)
    assert (row["n_obs"], row["k"]) == (80, 6 if likelihood == "poisson" else 8)
    rest = {name: span for name, span in ranges.items() if name != "a2"}
    held, _ = independent.maximise(lambda values: loglik(values | {"a2": row["a2_upper"]}), rest, starts=2)
    critical = stats.chi2.ppf(0.95, 1) if likelihood == "poisson" else 80 * np.log1p(stats.f.ppf(0.95, 1, 74) / 74)
    assert 2 * (best - held) == pytest.approx(critical, abs=0.01)
