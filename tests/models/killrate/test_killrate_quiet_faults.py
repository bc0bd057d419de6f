"""Inputs that once gave a wrong answer without a word."""

import re

import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.models.killrate import problem
from fwsim.models.killrate.design import choose_rows
from tests.models.killrate import independent
from tests.support import ROOT, cli

CASES = ROOT / "tests" / "cases"
DURATIONS = CASES / "trials" / "durations.csv"


def test_a_column_called_duration_is_used_and_the_conclusion_comes_first(fit):
    row = fit(DURATIONS, likelihood="binomial")["prey_hyperbolic"]
    assert row["delta"] == 0
    assert (row["a"], row["h"], row["loglik"]) == pytest.approx((0.06445, 0.7161, -53.610), rel=1e-4)
    printed = " ".join(cli("fit", "killrate", DURATIONS, "--likelihood", "binomial").stdout.split())
    assert printed.startswith("The checks find no misfit in prey_hyperbolic")
    assert "The best candidate is clearly prey_hyperbolic" in printed
    assert "prey as prey offered; kills as numbers killed; duration as duration" in printed


@pytest.mark.parametrize(
    ("heading", "option"), [("Time (h)", "--duration"), ("TrialLength", "--duration"), ("Npredator", "--predator")]
)
def test_an_unused_input_names_its_option(fit, caplog, heading, option):
    fit(pd.read_csv(DURATIONS).rename(columns={"duration": heading}), likelihood="binomial")
    assert f"{heading!r} was not used" in caplog.text
    assert f"name it with {option}" in caplog.text
    assert "every trial is taken to last one unit of time" in caplog.text


@pytest.mark.parametrize("likelihood", ["least_squares", "poisson"])
def test_ignoring_depletion_is_said(fit, caplog, likelihood):
    fit(DURATIONS, likelihood=likelihood)
    assert f"{likelihood} likelihood ignores depletion" in caplog.text


@pytest.mark.parametrize(("likelihood", "is_said"), [("poisson", True), ("binomial", False)])
def test_ignored_depletion_opens_the_conclusion(likelihood, is_said):
    result = fwsim.analyse("killrate", DURATIONS, likelihood=likelihood, candidates="prey_hyperbolic", checks="none")
    assert result.conclusion.startswith("These look like feeding trials") == is_said


def test_a_search_that_stops_short_has_a_status(simulated, fit, monkeypatch, caplog):
    data, minimise = simulated(sample_size=30), problem.minimise

    def creep(form, sample, sets, searches):
        start = searches.starts[:, 0]
        return minimise(form, sample, sets, searches._replace(lower=start - 0.01, upper=start + 0.01))

    monkeypatch.setattr(problem, "minimise", creep)
    fits = fit(data, candidates="constant,prey_hyperbolic", intervals="none")
    assert (fits["prey_hyperbolic"]["status"], fits["prey_hyperbolic"]["delta"]) == ("not_converged", None)
    assert "stopped short" in caplog.text


@pytest.mark.parametrize("likelihood", ["least_squares", "poisson"])
def test_rows_without_the_prey_change_nothing(simulated, fit, likelihood):
    data = simulated(sampling="counts", prey=[1000, 3000, 9000, 17000], sample_size=12)
    padded = {name: np.append(values, [35 * (name == "effort")] * 5) for name, values in data.items()}
    with_zeros, without = (fit(each, likelihood=likelihood)["prey_hyperbolic"] for each in (padded, data))
    for name in ("n_obs", "loglik", "aicc", "a", "a_lower", "h_upper", "pseudo_r2"):
        assert with_zeros[name] == pytest.approx(without[name], rel=1e-3)


def test_a_prey_that_was_not_offered_is_no_observation(shared, fit):
    table = pd.read_csv(shared("data/feeding_trials/two_prey/Elliot_2006_i3.csv"))
    prey, kills = ["Nprey1", "Nprey2"], ["Nconsumed1.mean", "Nconsumed2.mean"]
    row = fit(table, prey=prey, kills=kills, duration=1, candidates="prey_hyperbolic")["prey_hyperbolic"]
    offered, eaten = table[prey].to_numpy().T, table[kills].to_numpy().T
    a, h = np.array([[[row["a1"]], [row["a2"]]], [[row["h1"]], [row["h2"]]]])
    mean = a * offered / (1 + (a * h * offered).sum(axis=0))
    assert row["n_obs"] == (offered > 0).sum() < offered.size
    expected = sum(independent.normal_loglik(y[n > 0], m[n > 0]) for y, m, n in zip(eaten, mean, offered, strict=True))
    assert row["loglik"] == pytest.approx(expected, abs=1e-6)


def test_an_estimate_that_leans_on_an_unidentified_one_is_marked(tmp_path):
    pd.DataFrame({"prey": [20] * 8, "kills": [5, 7, 6, 4, 6, 8, 5, 6]}).to_csv(tmp_path / "in.csv", index=False)
    done = cli("fit", "killrate", tmp_path / "in.csv", "--likelihood", "binomial", "--candidates", "prey_hyperbolic")
    assert re.search(r"cannot identify a \(attack rate.*\) and h \(handling time", " ".join(done.stdout.split()))
    pd.DataFrame({"prey": [4, 8, 16, 32] * 2, "kills": [1, 2, 4, 8] * 2}).to_csv(tmp_path / "in.csv", index=False)
    done = cli("fit", "killrate", tmp_path / "in.csv", "--likelihood", "binomial", "--candidates", "prey_hyperbolic")
    assert "The other estimates may move with one that is not identified" in " ".join(done.stdout.split())


def test_a_smaller_experiment_keeps_the_spread_of_its_densities():
    trials = fwsim.simulate(CASES / "plans" / "sorted_densities.yaml", replicates=1).to_pandas()
    for _, experiment in trials.groupby("series"):
        assert dict(experiment.prey.value_counts()) == dict.fromkeys([2, 4, 8, 16, 32, 64], len(experiment) // 6)


@pytest.mark.parametrize("size", [6, 9, 12, 27])
def test_a_smaller_experiment_keeps_every_predator_level(size):
    design = np.array([(prey, predators) for predators in (1, 2, 4) for prey in (2, 4, 8, 16, 32, 64)], float)
    rows = choose_rows(design, size)
    assert len(rows) == size
    assert np.bincount(rows).max() == 1 + size // 18
    for column, levels in zip(design[rows].T, (6, 3), strict=True):
        counts = np.unique(column, return_counts=True)[1]
        assert len(counts) == levels
        assert np.ptp(counts) <= 2


def test_a_fault_in_vary_is_blamed_on_vary(tmp_path):
    # Read as a heading, L*W is then listed twice.
    table = {"prey": [4, 8, 16, 32] * 2, "kills": [1, 2, 4, 8] * 2, "L*W": range(8)}
    pd.DataFrame(table).to_csv(tmp_path / "in.csv", index=False)
    terms = ["--vary", "a=L*W", "--vary", "a=`L*W`"]
    done = cli("fit", "killrate", tmp_path / "in.csv", "--likelihood", "binomial", *terms)
    assert done.exit_code == 2
    assert "--vary" in done.output
    assert "listed twice" in done.output
    assert "--random" not in done.output
