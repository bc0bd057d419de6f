"""A fit's checks of itself: each kind of misfit is found and named, and no sentence is printed where it is false."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fwsim
from fwsim.fitting.path import fit_table
from fwsim.models.checks import Discrepancy, calibrated
from fwsim.numerics.added_variables import Residuals
from tests.support import CASES, replicate_rows

SERIES = CASES / "series"
PLACE = {"response": "typeI", "prey": 1, "r1": 1.8, "s1": 1e-3, "c1": 2e-3, "epsilon1": 0.6, "mu": 0.5, "sigma": 0.1}
PLACE |= {"start_N1": 350, "start_P": 120, "burn_in": 30, "sample_size": 50}


def config(**changes):
    return {"model": "foodweb", "simulate": PLACE | changes}


def simulated(**changes):
    return fwsim.simulate(config(**changes), replicates=1).to_pandas().drop(columns="replicate", errors="ignore")


def analysed(table, **options):
    table = SERIES / f"{table}.csv" if isinstance(table, str) else table
    found = fit_table("foodweb", table, [], None, {"candidates": "typeI", "intervals": "none"} | options, None)
    return found.table.to_pandas().sort_values("delta").iloc[0], found.conclusion


def test_one_p_value_holds_its_level_over_many_checks_of_unlike_scales():
    random, rejected = np.random.default_rng(1), []
    for _ in range(1000):
        shared = random.normal(size=100)
        scores = [shared**2, (shared + random.normal(size=100)) ** 2, *random.lognormal(0, 2, (3, 100))]
        rejected.append(calibrated(Discrepancy("x", each, "") for each in scores).p <= 0.05)
    assert np.mean(rejected) == pytest.approx(0.05, abs=0.02)


def test_an_added_variable_has_the_deviance_of_a_regression():
    random = np.random.default_rng(2)
    y, tried, added = random.normal(size=30), random.normal(size=(30, 2)), random.normal(size=(30, 2))
    y[4] = np.nan
    twice_over = np.c_[tried, 1e9 * tried[:, 0]]
    rows = np.isfinite(y)
    less, more = (
        np.linalg.lstsq(np.c_[np.ones(30), each][rows], y[rows])[1][0] for each in (tried, np.c_[tried, added])
    )
    assert Residuals(y[None], twice_over[None]).deviance(added[None])[0] == pytest.approx(29 * np.log(less / more))


def test_a_true_model_passes_and_says_the_same_each_time():
    row, told = analysed(simulated())
    assert (row.p_fit > 0.05, row.failed_checks, row.p_predation < 0.05) == (True, "", True)
    assert told.startswith("The checks find no misfit")
    assert "is not in the table, such as the weather, could give the same sign" in told
    assert told == analysed(simulated())[1]


def test_checks_can_be_skipped():
    row, told = analysed("seasons", checks="none")
    assert row[["p_fit", "failed_checks", "p_predation"]].isna().all()
    assert "check" not in told
    assert "predation" not in told


@pytest.mark.parametrize(
    ("table", "options", "failed", "remedy", "mended"),
    [
        (
            "seasons",
            {},
            "seasons",
            "--vary 'r=season(12)'",
            {"candidates": "typeI + r:season(12)", "vary": "r=season(12)"},
        ),
        ("lag", {}, "recruit_lag", "--recruit-lag 2", {"recruit_lag": 2}),
        ("prey_index", {"data_models": "kills"}, None, "--index", {"index": "N1"}),
        ({"effects": {"r=time": -0.015}, "sigma": 0.05}, {}, "trend", "--vary r=time", {"vary": "r=time"}),
        (
            {"covariates": {"x": "normal(0, 1)"}, "effects": {"r=x": 0.15}},
            {},
            "unused_column",
            "--vary r=x",
            {"vary": "r=x"},
        ),
        (
            {"kill_effort": 200, "kill_phi": 0.1},
            {"data_models": "kills"},
            "overdispersion",
            "--overdispersed kills",
            {"overdispersed": "kills"},
        ),
    ],
)
def test_a_misfit_is_named_and_its_remedy_mends_it(table, options, failed, remedy, mended):
    table = simulated(**table) if isinstance(table, dict) else table
    row, told = analysed(table, **options)
    assert told.startswith("The best candidate, typeI, does not fit")
    assert failed is None or row.failed_checks.split()[0] == failed
    assert remedy in told
    row, told = analysed(table, **options | mended)
    assert row.p_fit >= 0.05
    assert "does not fit" not in told


def test_an_outlier_is_placed():
    table = simulated()
    table.loc[49, "P"] *= 3
    row, told = analysed(table)
    assert "outlier" in row.failed_checks
    assert "'P' at time 50" in told


def test_an_idle_column_explains_nothing():
    assert analysed(simulated().assign(idle=np.random.default_rng(3).normal(size=50)))[0].failed_checks == ""


def test_a_fit_that_failed_a_check_is_not_clearly_anything():
    options = {"candidates": ["typeI", "typeII"], "data_models": "kills"}
    assert "clearly" in analysed("prey_index", checks="none", **options)[1]
    assert "clearly" not in analysed("prey_index", **options)[1]


def test_unrelated_series_show_no_predation_and_no_clear_response():
    row, told = analysed("unrelated", candidates=["typeI", "ratio"])
    assert row.p_predation > 0.05
    assert "no sign that the predator lowers the prey" in told
    assert "clearly" not in told


def test_with_exact_counts_the_test_of_predation_is_near_a_regression():
    table = pd.read_csv(SERIES / "unrelated.csv")
    design, growth = np.c_[np.ones(39), table.N1[:-1], table.P[:-1]], np.diff(np.log(table.N1))
    slopes, [squares], *_ = np.linalg.lstsq(design, growth)
    t = slopes[2] / np.sqrt(squares / 36 * np.linalg.inv(design.T @ design)[2, 2])
    assert analysed("unrelated")[0].p_predation == pytest.approx(stats.t.cdf(t, 36), abs=0.12)


def test_ratio_dependence_is_doubted_only_where_a_limited_predator_does_as_well():
    assert "no evidence here that the response depends on" in analysed("territorial", candidates=["typeI", "ratio"])[1]
    truly = simulated(response="ratio", c1=1.5, h1=1.0, epsilon1=0.6, mu=0.3, r1=3.0, kill_effort=300)
    row, told = analysed(truly, candidates=["typeI", "ratio"], data_models="kills")
    assert row.candidate == "ratio"
    assert "no evidence" not in told


def test_calibrated_intervals_hold_the_profiles():
    table = simulated(abundance_sd=0.2, sample_size=25)
    plain, wide = (analysed(table, intervals=each, checks="none")[0] for each in ("profile", "calibrated"))
    names = ["r1", "s1", "c1", "epsilon1", "mu"]
    ratios = [(wide[f"{n}_upper"] - wide[f"{n}_lower"]) / (plain[f"{n}_upper"] - plain[f"{n}_lower"]) for n in names]
    assert min(ratios) > 0.999
    assert max(ratios) > 1.02


def test_a_study_records_the_tests_when_asked(tmp_path):
    study = config(sample_size=30) | {"replicates": 3, "fit": {"data_models": "abundance", "checks": "all"}}
    rows = replicate_rows(fwsim.run(study, tmp_path, jobs=1, progress=False))
    assert rows.p_fit.notna().tolist() == (rows.delta == 0).tolist()
    assert rows["found[predation]"].tolist() == (rows.p_predation < 0.05).tolist()
    first = fwsim.simulate(study, replicates=1).to_pandas().drop(columns="replicate", errors="ignore")
    assert rows.p_predation[0] == pytest.approx(analysed(first)[0].p_predation, abs=0.011)


def test_a_design_plans_for_the_power_to_detect_predation():
    study = config() | {"replicates": 6, "grid": {"sample_size": [40]}, "fit": {"data_models": "abundance"}}
    del study["simulate"]["sample_size"]
    with pytest.raises(fwsim.FwsimError, match="Add `checks: predation`"):
        fwsim.design(study, detect={"predation": 0})
    study["fit"]["checks"] = "predation"
    [row] = fwsim.design(study, detect={"predation": 0}, target=0.5, jobs=1).to_pylist()
    assert row["rate"] > 0.5 > row["false_positive_rate"]


def test_a_column_is_tested_on_all_its_parameters_and_each_contrast_by_itself():
    table = simulated(covariates={"winter": ["a", "b", "c"]}, effects={"r=winter": [1.0, 1.3]})
    fits = fwsim.fit("foodweb", table, vary="winter", candidates="typeI", intervals="none", checks="none").to_pandas()
    plain, full = fits.iloc[fits.k.argmin()], fits.iloc[fits.k.argmax()]
    assert stats.chi2.sf(2 * (full.loglik - plain.loglik), 4) < full["p[winter]"] < 1e-4
    row = fits.set_index("candidate").loc["typeI + r:winter"]
    assert row["p[r1[winter=b/a]]"] > 0.05
    assert max(row["p[r1[winter=c/a]]"], row["p[r1[winter=c/b]]"]) < 1e-4
    assert "Growth or predation depends on winter" in analysed(table, vary="winter", checks="none")[1]


@pytest.mark.parametrize(("scale", "is_doubted"), [(1, False), (100, True)])
def test_many_recruits_from_one_kill_are_doubted(scale, is_doubted, caplog):
    table = simulated()
    fwsim.fit("foodweb", table.assign(P=scale * table.P), self_limitation=True, candidates="typeI", checks="none")
    assert ("one kill makes more than one predator" in caplog.text) == is_doubted
