import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

import fwsim
from fwsim.errors import InputError
from fwsim.models.plankton import schedule
from fwsim.models.plankton.candidates import CANDIDATES
from fwsim.models.plankton.settings import PlanktonSettings
from fwsim.models.plankton.simulator import simulate_survey
from tests.models.plankton.quadrature import exact_loglik
from tests.support import ROOT, cli, replicate_rows, write_config


def fit(columns, **options):
    return fwsim.fit("plankton", columns, **options).to_pandas().set_index("candidate")


def as_flags(options):
    return [part for name, value in options.items() for part in (f"--{name}", value)]


def test_a_fit_beats_the_truth_and_its_profile_is_of_the_true_likelihood(columns, prepared):
    row = fit(columns, candidates="b", starts=2, particles=768, iterations=30, profile="kappa", jobs=1).iloc[0]
    exact = exact_loglik(prepared.series, prepared.predator, row)
    assert row.loglik == pytest.approx(exact, abs=3 * row.loglik_se + 0.05)
    assert exact > exact_loglik(prepared.series, prepared.predator, PlanktonSettings().values) + 1
    assert row.kappa_lower < row.kappa < row.kappa_upper
    noise = 0.6  # about two SDs of a point of the profile
    # The other parameters make up for a wrong κ, so the limits are wider than if they were held.
    for limit in (row.kappa_lower, row.kappa_upper):
        assert exact_loglik(prepared.series, prepared.predator, {**row, "kappa": limit}) < exact - 1.92 + noise
    values, logliks = np.transpose(json.loads(row.profile_points)["kappa"])
    drops = exact - np.interp([row.kappa_lower, row.kappa, row.kappa_upper], values, logliks)
    assert drops == pytest.approx([1.92, 0, 1.92], abs=noise)


def test_every_candidate_is_ranked_and_none_ends_below_one_it_contains(columns, hasty):
    fits = fit(
        columns | {"copepods": columns["predator"][::-1] * 50}, **hasty | {"candidates": "all"}, control="copepods"
    )
    assert list(fits.index) == list(CANDIDATES)
    assert set(fits.status) == {"ok"}
    for name, candidate in CANDIDATES.items():
        assert all(fits.loglik[name] >= fits.loglik[simpler] for simpler in candidate.contains)
    ranked = fits.sort_values("aic")
    tied_with_best = ranked.delta <= 4 * np.hypot(ranked.loglik_se, ranked.loglik_se.iloc[0])
    tied_with_above = ranked.aic.diff() <= 4 * np.hypot(ranked.loglik_se, ranked.loglik_se.shift())
    expected = np.select([tied_with_best, tied_with_above], ["with best", "with above"], "")
    assert ranked.mc_tie.fillna("").tolist() == ["", *expected[1:]]
    assert any(expected[1:])


def test_monthly_means_reach_their_maximum(columns, prepared):
    row = fit(columns, candidates="monthly_means").iloc[0]
    prey, months = prepared.series.prey, pd.DatetimeIndex(prepared.series.dates).strftime("mean_%b").str.lower()
    names = [*months.unique(), "sigma_a", "sigma_b"]

    def loglik(logs):
        *means, a, b = np.exp(logs)
        mean = np.array(means)[months.factorize()[0]]
        sd = np.sqrt(a * a * mean + b * b * mean * mean)
        return np.where(prey > 0, stats.norm.logpdf(prey, mean, sd), stats.norm.logcdf(0, mean, sd)).sum()

    assert (row.k, row.loglik_se) == (len(names), 0)
    assert row.loglik == pytest.approx(loglik(np.log(row[names].astype(float))))
    assert row.loglik > -minimize(lambda logs: -loglik(logs), np.zeros(len(names))).fun - 1e-3


def test_units_change_nothing_else(columns, hasty):
    options = hasty | {"candidates": "both_effects"}
    one = fit(columns, **options).iloc[0]
    other = fit(columns | {"prey": columns["prey"] * 1e6, "predator": columns["predator"] * 1e3}, **options).iloc[0]
    assert other.loglik + (columns["prey"] > 0).sum() * np.log(1e6) == pytest.approx(one.loglik, abs=1e-3)
    converted = [other.eta, other.alpha * 1e3, other.kappa / 1e6, other.peak_reduction]
    assert converted == pytest.approx([one.eta, one.alpha, one.kappa, one.peak_reduction], rel=1e-3)


def test_a_collapse_names_the_date_and_the_observation(columns, hasty, caplog):
    columns["date"][23], columns["prey"][23] = str(np.datetime64(columns["date"][22]) + 1), 7e7
    fit(columns, **hasty)
    assert f"collapsed at the observation 7e+07 on {columns['date'][23]}" in caplog.text


def test_an_interrupted_fit_goes_on_to_the_same_result(columns, hasty, tmp_path, monkeypatch):
    columns = {name: each[:18] for name, each in columns.items()}
    options = hasty | {"starts": 3, "intervals": "profile", "profile": "eta", "checks": "none"}
    whole, carry_out, done = fit(columns, **options | {"jobs": 2}), schedule._carry_out, []

    def stop_once(task):
        done.append(task)
        if len(done) == 3:
            raise KeyboardInterrupt
        return carry_out(task)

    monkeypatch.setattr(schedule, "_carry_out", stop_once)
    with pytest.raises(KeyboardInterrupt):
        fit(columns, **options, checkpoint=str(tmp_path))
    next(tmp_path.iterdir()).write_text("[[")
    pd.testing.assert_frame_equal(fit(columns, **options, checkpoint=str(tmp_path)), whole, check_exact=True)
    assert len(done) == len(list(tmp_path.iterdir())) + 2  # the one that was stopped, and the damaged one

    done.clear()
    pd.testing.assert_frame_equal(fit(columns, **options, checkpoint=str(tmp_path)), whole, check_exact=True)
    assert not done
    monkeypatch.undo()
    columns["prey"][5] *= 2
    assert fit(columns, **hasty, checkpoint=str(tmp_path)).equals(fit(columns, **hasty))


def test_the_command_prints_plots_and_saves_a_study(columns, hasty, tmp_path, few_truths):
    pd.DataFrame(columns).rename(columns={"prey": r"$\frac$"}).to_csv(tmp_path / "survey.csv")
    options = hasty | {"candidates": "b,k,e", "intervals": "profile", "profile": "eta", "prey": r"$\frac$"}
    options |= {"plot": tmp_path / "fit.svg", "save-config": tmp_path / "next.yaml"}
    result = cli("fit", "plankton", tmp_path / "survey.csv", *as_flags(options))
    assert result.exit_code == 0, result.stderr
    assert max(map(len, result.stdout.splitlines())) <= 80
    assert "MC SE" in result.stdout
    assert "Each year's growth" in (tmp_path / "fit.svg").read_text()
    resimulated = fwsim.simulate(tmp_path / "next.yaml", replicates=10)["predator"].to_numpy()
    assert resimulated.mean() == pytest.approx(columns["predator"].mean(), rel=0.3)


def test_a_study_and_a_fit_of_its_data_agree(tmp_path, hasty):
    effort = {name: hasty[name] for name in ("candidates", "starts", "particles", "iterations")}
    config = {"model": "plankton", "replicates": 3, "simulate": {"years": 3}, "fit": effort}
    path = write_config(tmp_path / "study.yaml", config)
    rows = replicate_rows(fwsim.run(path, tmp_path / "out", jobs=1, progress=False))
    fwsim.simulate(path, tmp_path / "data.csv")
    fits = fit(tmp_path / "data.csv", by="series", **hasty)
    assert fits.loglik.tolist() == rows.loglik.tolist()
    assert rows.loglik.nunique() == 3
    [summary] = fwsim.summarize(tmp_path / "out")
    assert "peak_reduction" in summary.outcomes["outcome"].to_pylist()


def test_the_example_config_is_table_2(survey):
    table = fwsim.simulate(ROOT / "configs" / "plankton.yaml", replicates=2).to_pandas()
    second = table.query("effect == 'nonconsumptive' and replicate == 2")
    assert second.prey.tolist() == simulate_survey(PlanktonSettings(), 2019, 2).prey.tolist()


@pytest.mark.parametrize(
    ("simulate", "fitting", "message"),
    [
        ({"effect": "consumptive"}, {}, "alpha: .*no default"),
        ({"sample_size": 200}, {}, "samples a year"),
        ({"years": 1}, {}, "both_effects needs 15"),
        ({"years": 200, "sample_size": 100}, {}, "limit is 5,000"),
        ({"pulse_day": 200}, {}, "first day of the season"),
        ({}, {"candidates": ["a", "g"]}, "no control species"),
    ],
)
def test_impossible_studies_are_refused(tmp_path, simulate, fitting, message):
    with pytest.raises(InputError, match=message):
        fwsim.run({"model": "plankton", "simulate": simulate, "fit": fitting}, tmp_path / "out")
