"""Whether a fit knows that it is wrong, and whether what it says is true."""

import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fwsim
from fwsim.errors import InputError
from fwsim.models.killrate.fitted import fitted_of
from fwsim.models.killrate.records import Arenas, Records
from fwsim.models.killrate.replicas import Refits, simulated_like
from fwsim.models.killrate.residuals import Residuals
from fwsim.models.killrate.settings import KillRateOptions
from fwsim.models.killrate.terms import Candidate
from tests.printed import conclusion_in
from tests.support import ROOT, cli

CASES = ROOT / "tests" / "cases" / "trials"
BINOMIAL, BETA = "--likelihood binomial", "--likelihood beta_binomial"
TRIALS = {"sampling": "trials", "prey": [2, 4, 8, 16, 32, 64], "duration": 24, "a": 0.05, "h": 1.2, "sample_size": 60}


@pytest.fixture
def run(tmp_path):
    """The opening paragraph, all that is printed, and the rows with the best first."""

    def run(data, options=""):
        path = CASES / f"{data}.csv" if isinstance(data, str) else tmp_path / "in.csv"
        if not isinstance(data, str):
            pd.DataFrame(data).to_csv(path, index=False)
        done = cli("fit", "killrate", path, *shlex.split(options), "--out", tmp_path / "out.csv")
        assert done.exit_code == 0, done.output
        opening = conclusion_in(done.stdout)
        return opening, done.output, pd.read_csv(tmp_path / "out.csv").sort_values("delta")

    return run


@pytest.mark.parametrize(
    ("case", "options", "failed", "said"),
    [
        ("hump", f"{BETA} --vary temp", "curvature:temp", "Try --vary 'poly(temp,2)'"),
        (
            "interaction",
            f"{BETA} --vary a=species --vary a=cover",
            "interaction:cover*species",
            "Try --vary 'cover*species'",
        ),
        ("constant_cv", "", "scatter", "Try --likelihood lognormal"),
        ("dome", "--likelihood negative_binomial --duration 1 --candidates shapes", "curve", "from 21.2 to 4.33"),
        ("two_random", f"{BINOMIAL} --vary a=diet", "overdispersion", "Try --likelihood beta_binomial"),
    ],
)
def test_a_misfit_comes_first_and_nothing_is_then_clear(run, case, options, failed, said):
    opening, _, rows = run(case, options)
    assert "does not fit" in opening.split("): ")[0]
    assert said in opening
    assert "clearly" not in opening
    assert failed in rows.failed_checks.iloc[0].split()
    assert rows.p_fit.notna().sum() == 1
    assert case != "dome" or "level" not in opening


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("hump", f"{BETA} --vary temp --vary 'poly(temp,2)'"),
        ("interaction", f"{BETA} --vary a=species --vary a=cover --vary 'cover*species'"),
        ("dome", "--likelihood negative_binomial --duration 1 --candidates types"),
    ],
)
def test_the_option_that_a_check_names_mends_it(run, case, options):
    assert run(case, f"{options} --intervals none")[2].p_fit.min() > 0.05


def test_checks_repeat_and_can_be_skipped(run):
    assert run("joint", BINOMIAL)[1] == run("joint", BINOMIAL)[1]
    opening, _, rows = run("hump", f"{BETA} --vary temp --checks none")
    assert rows.p_fit.isna().all()
    assert "check" not in opening


def test_an_outlier_is_named_by_its_line(run, simulated):
    data = simulated(**TRIALS)
    data["kills"] = np.where(np.arange(60) == 5, 55, data["kills"])
    opening, _, rows = run(data, BINOMIAL)
    assert "outlier" in rows.failed_checks.iloc[0]
    assert "line 7 has 55" in opening


def test_an_unused_column_is_tried_unless_it_restates_the_kills(run, simulated):
    data = simulated(**TRIALS, treatments={"light": [1, 2, 3]}, effects={"h=light": 0.5})
    data["x"] = data["prey"] - data["kills"]
    opening, printed, _ = run(data, BETA)
    assert "Try --vary light" in opening
    assert "column:x" not in printed


def test_interference_that_no_candidate_has_is_found(run, simulated):
    design = TRIALS | {"prey": [4, 16, 64] * 3, "predator": [1] * 3 + [2] * 3 + [6] * 3, "duration": 6}
    data = simulated(response="ratio_hyperbolic", **design)
    assert "predators" in run(data, f"{BINOMIAL} --candidates shapes")[2].failed_checks.iloc[0]


def test_the_score_of_a_term_is_that_of_a_regression(fit):
    random = np.random.default_rng(1)
    prey, x = np.arange(1.0, 31), random.normal(size=30)
    records = Records(prey[None, None], (10 + prey + x + random.normal(size=30))[None, None])
    row = fit({"prey": prey, "rate": records.kills[0, 0]}, candidates="constant")["constant"]
    fitted = fitted_of(records, row, KillRateOptions())
    residuals = Residuals(records, fitted, Refits.of(records, Candidate.named("constant"), fitted))
    r = stats.pearsonr(prey + 9 * x, records.kills[0, 0]).statistic
    assert residuals.explained([(prey + 9 * x)[None]]) == pytest.approx(-stats.chi2.logsf(30 * r**2, 1), rel=1e-2)


def test_means_are_simulated_arena_by_arena():
    one = np.ones((1, 1, 1))
    records = Records(20 * one, 5 * one, one[0], se=one, arenas=Arenas(count=np.array([8.0])))
    row = {"candidate": "prey_linear", "a": np.log(2), "rho": 0.2}
    copies = simulated_like(records, fitted_of(records, row, KillRateOptions(likelihood="beta_binomial")), 4000)
    variance = stats.betabinom.var(20, 2, 2) / 8
    assert (copies.kills.mean(), copies.kills.var(), (copies.se**2).mean()) == pytest.approx(
        (10, variance, variance), rel=0.06
    )


def test_a_study_records_the_checks_only_when_asked(tmp_path):
    def outcomes(name, **fit):
        config = {"model": "killrate", "replicates": 20, "simulate": TRIALS | {"rho": 0.2}, "fit": fit}
        found = fwsim.summarize(fwsim.run(config, tmp_path / name, jobs=1, progress=False))[0].outcomes.to_pandas()
        return found[found.outcome == "found[misfit]"]["mean"] if len(found) else found

    assert outcomes("wrong", likelihood="binomial", checks="all").min() > 0.9
    assert outcomes("right", likelihood="beta_binomial", checks="all").max() < 0.25
    assert outcomes("unasked", likelihood="binomial").empty


def test_a_treatment_leads_with_its_joint_test(run):
    opening, _, rows = run("joint", f"{BINOMIAL} --vary group")
    fullest = rows.set_index("candidate").loc["prey_hyperbolic + a:group + h:group"]
    assert fullest["p[group]"] == pytest.approx(stats.chi2.sf(20.03, 2), rel=0.01)
    order = ["no misfit", "Feeding depends on group", "cannot tell which parameter", "The best candidate"]
    assert sorted(order, key=opening.index) == order
    assert "no clear sign" not in opening


def test_each_contrast_has_its_own_p(run):
    _, printed, rows = run("first_row_p", f"{BINOMIAL} --vary a=habitat")
    assert next(line for line in printed.splitlines()[::-1] if "=sand/bare]" in line).split()[-1] == "0.63"
    # Holding a ratio at 1 is the same as merging its two levels.
    table = pd.read_csv(CASES / "first_row_p.csv").replace({"habitat": {"weed": "sand"}})
    merged = run(table, f"{BINOMIAL} --vary a=habitat")[2].set_index("candidate").loglik[rows.candidate.iloc[0]]
    expected = stats.chi2.sf(2 * (rows.loglik.iloc[0] - merged), 1)
    assert rows["p[a[habitat=weed/sand]]"].iloc[0] == pytest.approx(expected, rel=1e-3, abs=0)


def test_an_interval_holds_both_peaks(run):
    opening, _, rows = run("two_peaks", f"{BETA} --vary temp")
    best = rows.iloc[0]
    assert best.loglik == pytest.approx(-166.62, abs=0.02)
    assert best["a[temp]_lower"] < -0.22 < 0.22 < best["a[temp]_upper"]
    assert "a peak on each side of 0" in opening


@pytest.mark.parametrize(
    ("case", "options", "said", "unsaid"),
    [
        ("one_density", f"{BINOMIAL} --checks none", "no shape of response can be told", "best candidate"),
        ("five_rates", "", "AICc's small-sample penalty decides this", "clearly"),
        ("accelerating", BETA, "the fitted kill rate accelerates.", "level"),
        ("other_prey", f"{BINOMIAL} --duration hours", "the fitted kill rate levels off", "small-sample penalty"),
        ("first_row_p", f"{BINOMIAL} --vary h=habitat --vary a=habitat --intervals none", "depends on", "interval"),
    ],
)
def test_the_opening_is_true(run, case, options, said, unsaid):
    opening = run(case, options)[0]
    assert said in opening
    assert unsaid not in opening


def test_without_intervals_nothing_is_said_of_them(run, simulated):
    data = simulated(**TRIALS, treatments={"side": ["left", "right"]})
    assert "how large it could be" in run(data, f"{BINOMIAL} --vary a=side")[0]
    assert "how large it could be" not in run(data, f"{BINOMIAL} --vary a=side --intervals none")[0]
    groups = pd.concat([pd.DataFrame(data).assign(jar=i) for i in range(7)])
    assert "identif" not in run(groups, f"{BINOMIAL} --by jar --intervals none --checks none")[1]


def test_interference_is_not_claimed_for_a_candidate_that_wins_by_its_shape(run, simulated):
    data = simulated(**TRIALS | {"predator": [1, 2, 3, 1, 2, 3]})
    opening, _, rows = run(data, f"{BINOMIAL} --candidates prey_linear,predator_hyperbolic")
    assert rows.weight.iloc[0] > 0.99
    assert "number of predators" not in opening


def test_an_option_is_obeyed_or_refused(run):
    assert "--other-prey has no effect" in run("other_prey", f"{BINOMIAL} --duration hours --other-prey other")[1]
    assert "the limit is 5" in cli("fit", "killrate", CASES / "seven_prey.csv", "--likelihood", "poisson").output


def test_survivors_are_not_taken_for_kills_unawares(run):
    opening = run("survivors", f"{BETA} --prey offered --kills prey_remaining")[0]
    assert opening.startswith("The column 'prey_remaining' is taken as prey killed")
    assert "clearly" not in opening
    opening, _, rows = run("survivors", f"{BINOMIAL} --prey offered --survivors prey_remaining")
    row = rows.set_index("candidate").loc["prey_hyperbolic"]
    assert (row.a, row.h) == pytest.approx((1.433, 0.0709), rel=1e-3)
    assert "--survivors" not in opening


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"survivors": "left"}, "more prey survive than were offered"),
        ({"survivors": "left", "kills": "left"}, "Give one of the three"),
        ({"survivors": ["left", "left"]}, "once for each --prey"),
    ],
)
def test_impossible_survivors_are_refused(fit, options, message):
    with pytest.raises(InputError, match=message):
        fit({"prey": [4, 8, 16, 32], "left": [1, 9, 10, 25]}, likelihood="binomial", **options)


def test_the_bootstrap_of_a_mean_is_near_its_exact_interval(fit):
    rates = np.random.default_rng(2).normal(10, 1, 12)
    row = fit({"prey": np.arange(1, 13), "rate": rates}, candidates="constant", intervals="bootstrap")["constant"]
    exact = stats.ttest_1samp(rates, 0).confidence_interval()
    assert (row["c_lower"], row["c_upper"]) == pytest.approx(exact, abs=0.1 * (exact.high - exact.low))


def test_the_bootstrap_leaves_open_what_the_data_cannot_show(run):
    rows = run("accelerating", f"{BINOMIAL} --intervals bootstrap")[2]
    assert rows.unidentified.iloc[0] == "h"
    assert rows.a_lower.iloc[0] < rows.a.iloc[0] < rows.a_upper.iloc[0] < 2 * rows.a.iloc[0]


def test_the_plot_has_simulations_beside_the_data(run, tmp_path):
    prey = shlex.quote(pd.read_csv(CASES / "long_names.csv").columns[1])
    run("long_names", f"{BINOMIAL} --prey {prey} --vary 'a=factor(structure_level)' --plot {tmp_path / 'a.svg'}")
    assert "simulation 3" in (tmp_path / "a.svg").read_text()
