"""The general fitter's numbers, against its plain twin and against likelihoods written afresh."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from fwsim.models.feeding.terms import Covariate
from fwsim.models.killrate.blocks import parse_random
from fwsim.models.killrate.candidates import DEPLETING
from fwsim.models.killrate.fitted import Uncertain, fitted_of
from fwsim.models.killrate.fitter import layout_of
from fwsim.models.killrate.plain import Fitted
from fwsim.models.killrate.problem import Experiment, pose
from fwsim.models.killrate.reader import read_records
from fwsim.models.killrate.records import Arenas, Records
from fwsim.models.killrate.settings import KillRateFitting, KillRateOptions
from fwsim.models.killrate.terms import Candidate
from fwsim.numerics.scalar_marquardt import Searches
from fwsim.tables import read_table
from tests.models.killrate import independent
from tests.support import ROOT

CASES = ROOT / "tests" / "cases" / "trials"
TRIALS = {"sampling": "trials", "prey": [2, 4, 8, 16, 32, 64], "duration": 24, "a": 0.06, "h": 1.0}
TWO_PREY = {"prey": ["n1", "n2"], "kills": ["e1", "e2"]}
HYPERBOLIC = "prey_hyperbolic"


@pytest.mark.parametrize(
    ("name", "options", "loglik", "values"),
    [
        ("half_eaten", {"kills": "eaten"}, -45.387, {"a": 0.1441, "h": 1.221}),
        (
            "controls",
            {"kills": "dead", "predator": "predators"},
            -95.157,
            {"a": 0.07707, "h": 1.457, "mortality": 0.007293},
        ),
        ("two_prey", TWO_PREY, -93.417, {"a1": 0.1323, "a2": 0.05, "h1": 0.8665, "h2": 0.5946}),
    ],
)
def test_cases_agree_with_an_independent_fitter(fit, name, options, loglik, values):
    row = fit(CASES / f"{name}.csv", likelihood="binomial", duration=24, **{"prey": "offered"} | options)[HYPERBOLIC]
    assert row["loglik"] == pytest.approx(loglik, abs=0.002)
    assert {name: row[name] for name in values} == pytest.approx(values, rel=5e-4)


def test_every_subset_of_the_terms_is_ranked_and_tested(fit):
    columns = {"prey": "offered", "kills": "eaten", "duration": 24}
    fits = fit(CASES / "treatments.csv", likelihood="binomial", vary=["h=temp", "a=temp"], **columns)
    logliks = {"": -115.070, " + a:temp": -98.546, " + h:temp": -107.697, " + a:temp + h:temp": -98.536}
    assert {terms: fits[HYPERBOLIC + terms]["loglik"] for terms in logliks} == pytest.approx(logliks, abs=0.002)
    best, both = fits["prey_hyperbolic + a:temp"], fits["prey_hyperbolic + a:temp + h:temp"]
    assert (best["delta"], best["a"], best["a[temp=warm]"], best["h"]) == pytest.approx(
        (0, 0.04955, 0.1416, 1.215), rel=5e-4
    )
    assert both["p[a:temp]"] == pytest.approx(stats.chi2.sf(2 * (107.697 - 98.536), 1), rel=0.01)


def random_experiment(prey, has_controls, has_means):
    random, size = np.random.default_rng(2), 14
    offered = random.integers(3, 60, (1, prey, size)).astype(float)
    offered[0, -1, 3] = 0
    predator, duration = random.integers(1, 5, (1, size)).astype(float), random.uniform(1, 2, size)
    predator[0, :3] *= not has_controls
    covariates = {"kind": Covariate.of(list("xyz" * 5)[:size]), "mass": Covariate.of(random.uniform(1, 9, size))}
    blocks = {"animal": np.arange(size) % 4, "day": np.arange(size) // 5}
    arenas = Arenas(covariates, blocks, duration, np.full(size, 5.0) if has_means else None)
    se = np.where(np.arange(size) % 3, offered / 20, np.nan) if has_means else None
    kills = offered * random.uniform(0.1, 0.7, offered.shape)
    return Records(offered, kills, predator * duration, random.uniform(1, 4, (1, size)), predator, None, se, arenas)


@pytest.mark.parametrize(
    ("likelihood", "prey", "has_controls", "has_means", "random"),
    [
        ("least_squares", 1, False, True, ["animal"]),
        ("lognormal", 1, False, False, None),
        ("gamma", 2, False, False, None),
        ("poisson", 2, True, True, None),
        ("negative_binomial", 1, True, True, ["h=animal"]),
        ("binomial", 1, False, False, ["a=animal"]),
        ("binomial", 3, False, True, None),
        ("beta_binomial", 1, True, True, None),
        ("beta_binomial", 2, True, False, None),
    ],
)
def test_the_kernel_and_its_gradient_keep_to_the_plain_twin(likelihood, prey, has_controls, has_means, random):
    records = random_experiment(prey, has_controls, has_means)
    vary = ["a=kind", "h=poly(log(mass),2)", "w=mass"] + ["mortality=mass"] * has_controls
    candidates = ["extended"] + ["frair_typeI", "frair_hassIIInr"] * (likelihood in DEPLETING and prey == 1)
    fitting = KillRateFitting(likelihood=likelihood, candidates=candidates, vary=vary)
    experiment = Experiment(records, likelihood, parse_random(random))
    for candidate in {each.response: each for each in fitting.choose(layout_of(records, fitting))}.values():
        hold_to_the_twin(pose(experiment, candidate), records, (2e-3, 0.02) if random else (1e-4, 1e-3))


@pytest.mark.parametrize(
    ("likelihood", "prey", "random"),
    [("binomial", 1, ["animal", "day"]), ("negative_binomial", 2, ["a+h=animal", "day"])],
)
def test_several_random_effects_and_their_gradient_keep_to_the_plain_twin(likelihood, prey, random):
    records = random_experiment(prey, has_controls=False, has_means=False)
    experiment = Experiment(records, likelihood, parse_random(random))
    hold_to_the_twin(pose(experiment, Candidate.named("prey_hyperbolic + a:mass")), records, (1e-3, 5e-3))


def hold_to_the_twin(problem, records, tolerances):
    size, found, experiment = len(problem.coordinates), problem.coordinates, problem.experiment
    point = problem.starts[0, 0] + np.random.default_rng(3).uniform(-0.25, 0.25, size)
    if problem.form.is_straight:
        point[0] -= 1.5  # so that no share eaten passes 1
    step = 1e-3 if problem.crossing else 1e-4
    points = point + step * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
    at = problem.search(np.zeros(len(points), np.int64), Searches.untied(points, points, points[:, None]))
    values = {each.name: each.value(x) for each, x in zip(found, point, strict=True)}
    in_the_mean = [each for each in found if each.is_in_the_mean]
    twin = Fitted(problem.candidate.response, in_the_mean, values, experiment.likelihood, problem.random)
    assert experiment.loglik_constant[0] - at.loss[0] == pytest.approx(twin.loglik(records), abs=tolerances[0])
    slopes = (at.loss[1 : size + 1] - at.loss[size + 1 :]) / (2 * step)
    assert at.local[0, -1] == pytest.approx(slopes, rel=1e-3, abs=tolerances[1])


@pytest.mark.parametrize("candidate", ["beddington_deangelis", "crowley_martin", "free_exponent"])
@pytest.mark.parametrize("unit", ["count", "density"])
def test_further_responses_follow_their_differential_equations(simulated, fit, candidate, unit):
    design = TRIALS | {"predator": [1, 2, 4, 4, 1, 2], "sample_size": 48, "predator_unit": unit}
    data = simulated(response=candidate, w=0.5, theta=1.4, controls=0.25, mortality=0.01, rho=0.05, **design)
    row = fit(data, likelihood="beta_binomial", candidates=candidate, predator_unit=unit)[candidate]
    offered, predator = data["prey"], data["predator"]
    others = (row.get("w") or 0) * np.maximum(predator - (unit == "count"), 0)

    def loss(_, left):
        found = row["a"] * left ** row.get("theta", 1)
        busy = (1 + found * row["h"]) * (1 + others) if candidate == "crowley_martin" else 1 + found * row["h"] + others
        return -predator * found / busy - row["mortality"] * left

    left = integrate.solve_ivp(loss, (0, 24), offered, rtol=1e-10, atol=1e-12).y[:, -1] / offered
    shapes = np.array([1 - left, left]) * (1 / row["rho"] - 1)
    assert row["loglik"] == pytest.approx(stats.betabinom.logpmf(data["kills"], offered, *shapes).sum(), abs=1e-4)


def test_switching_follows_its_differential_equation_and_is_found(simulated, fit):
    design = {
        "prey": [4, 8, 16, 32, 40],
        "more_prey": [40, 32, 16, 8, 0],
        "more_values": {"a2": 0.03},
        "sample_size": 60,
    }
    data = simulated(response="switching", b=2, **TRIALS | design)
    row, offered = fit(data, likelihood="binomial")["switching"], np.array([data["prey1"], data["prey2"]])
    a, h = (np.array([[row[f"{stem}1"]], [row[f"{stem}2"]]]) for stem in "ah")

    def loss(_, flat):
        left = flat.reshape(2, -1)
        found = a * left.sum(axis=0) * left ** row["b"] / (left ** row["b"]).sum(axis=0)
        return (-found / (1 + (found * h).sum(axis=0))).ravel()

    left = integrate.solve_ivp(loss, (0, 24), offered.ravel(), rtol=1e-10, atol=1e-12).y[:, -1].reshape(2, -1)
    logliks = stats.binom.logpmf([data["kills1"], data["kills2"]], offered, 1 - left / np.maximum(offered, 1))
    assert row["loglik"] == pytest.approx(logliks[offered > 0].sum(), abs=1e-4)
    assert 1 < row["b_lower"] < 2 < row["b_upper"]
    assert row["p[switching]"] < 1e-4


def test_limits_of_a_negative_binomial_fit_lie_where_an_independent_profile_crosses(simulated, fit):
    design = {"sampling": "counts", "phi": 0.2, "treatments": {"site": list("xyz")}, "effects": {"a=site": [2, 0.5]}}
    data = simulated(**TRIALS | design, sample_size=54)
    row = fit(data, likelihood="negative_binomial", vary="a=site", candidates=HYPERBOLIC)["prey_hyperbolic + a:site"]
    site = np.searchsorted(list("xyz"), data["site"])

    def loglik(v):
        mean = 24 * independent.rates(HYPERBOLIC, v | {"a": np.array([v["x"], v["y"], v["z"]])[site]}, data["prey"])
        return stats.nbinom.logpmf(data["kills"], 1 / v["phi"], 1 / (1 + v["phi"] * mean)).sum()

    ranges = dict.fromkeys(["x", "y", "z", "h", "phi"], (-6, 1))
    assert row["loglik"] == pytest.approx(independent.maximise(loglik, ranges, starts=1)[0], abs=1e-5)
    ratio = stats.chi2.ppf(0.975, 50) / 54
    of_a_mean, of_a_variance = 54 * np.log1p(stats.f.ppf(0.95, 1, 50) / 50), 54 * (ratio - 1 - np.log(ratio))
    for name, held, relative_to in [
        ("a[site=z/y]_lower", "z", "y"),
        ("a[site=y]_upper", "y", None),
        ("phi_lower", "phi", None),
    ]:

        def profile(v, name=name, held=held, relative_to=relative_to):
            return loglik(v | {held: row[name] * v.get(relative_to, 1)})

        best, _ = independent.maximise(profile, {key: span for key, span in ranges.items() if key != held}, starts=1)
        assert 2 * (row["loglik"] - best) == pytest.approx(of_a_variance if held == "phi" else of_a_mean, abs=0.01)


def test_the_interval_of_a_normal_sd_is_exact(fit):
    rates = np.array([3.1, 2.2, 4.0, 2.9, 3.6, 2.4, 3.3, 2.7])
    row = fit({"prey": np.arange(1, 9), "rate": rates, "se": [0] * 8}, se="se", n=1, candidates="constant")["constant"]
    expected = np.sqrt(8 * rates.var() / stats.chi2.ppf([0.975, 0.025], 7))
    assert (row["rate_sd_lower"], row["rate_sd_upper"]) == pytest.approx(expected, rel=1e-3)


def test_a_block_effect_is_integrated_out(simulated, fit):
    data = simulated(**TRIALS, sample_size=48, block_size=6, block_sd=0.6, block_effect="a")
    row = fit(data, likelihood="binomial", random="a=block", candidates=HYPERBOLIC)[HYPERBOLIC]
    effects, total = np.linspace(-4, 4, 81), 0
    for _, rows in pd.DataFrame(data).groupby("block"):
        each = [{"a": row["a"] * np.exp(row["block_sd"] * effect), "h": row["h"]} for effect in effects]
        logliks = [
            independent.trial_loglik(HYPERBOLIC, values, rows.prey.array, rows.kills.array, 24) for values in each
        ]
        total += special.logsumexp(logliks + stats.norm.logpdf(effects) + np.log(0.1))
    assert row["loglik"] == pytest.approx(total, abs=1e-3)
    assert row["block_sd_lower"] < 0.6 < row["block_sd_upper"]


@pytest.mark.parametrize(
    ("likelihood", "tolerance"),
    [
        ("least_squares", 1e-3),
        ("poisson", 1e-3),
        ("binomial", 1e-3),
        ("negative_binomial", 0.03),
        ("beta_binomial", 0.03),
    ],
)
def test_means_with_their_errors_give_the_fit_to_the_raw_data(simulated, fit, likelihood, tolerance):
    noise = {"sampling": "counts", "phi": 0.1} if likelihood in ("poisson", "negative_binomial") else {"rho": 0.1}
    raw = pd.DataFrame(simulated(**TRIALS | noise, sample_size=60)).drop(columns=["rate", "effort"])
    means = raw.groupby("prey", as_index=False).kills.agg(kills="mean", se="sem", n="size")
    options = {"likelihood": likelihood, "duration": 24, "candidates": "prey_linear,prey_hyperbolic"}
    exact, summarised = fit(raw, **options), fit(means, se="se", n="n", **options)
    for name in ("n_obs", "a", "h", "a_lower", "h_upper"):
        assert summarised[HYPERBOLIC][name] == pytest.approx(exact[HYPERBOLIC][name], rel=tolerance)
    assert summarised["prey_linear"]["delta"] == pytest.approx(exact["prey_linear"]["delta"], rel=3 * tolerance)


def test_units_change_no_conclusion(simulated, fit):
    design = {"sampling": "counts", "phi": 0.1, "predator": [1, 2, 4, 4, 1, 2], "treatments": {"temp": [10, 20]}}
    data = simulated(**TRIALS | design, sample_size=36)
    options = {
        "likelihood": "negative_binomial",
        "vary": "a=temp",
        "candidates": "extended",
        "predator_unit": "density",
    }
    factors = {"prey": 1e4, "predator": 1e-3, "effort": 60, "temp": 1e3}
    rescaled = fit(data | {name: data[name] * factor for name, factor in factors.items()}, **options)
    for candidate, row in fit(data, **options).items():
        assert rescaled[candidate]["delta"] == pytest.approx(row["delta"], abs=1e-3)
        assert rescaled[candidate]["unidentified"] == row["unidentified"]


def test_a_band_is_the_interval_of_a_mean(fit):
    data, options = {"prey": [40] * 8, "kills": [10, 14, 12, 9, 13, 15, 11, 12]}, {"likelihood": "binomial"}
    records = read_records(read_table(data), KillRateOptions(**options))
    fitted = fitted_of(records, fit(data, **options)["prey_linear"], KillRateOptions(**options))
    expected = 40 * special.expit(special.logit(0.3) + np.array([0, -1.96, 1.96]) / np.sqrt(320 * 0.3 * 0.7))
    assert np.array(Uncertain.of(records, fitted).band(records))[:, 0, 0] == pytest.approx(expected, rel=1e-3)
