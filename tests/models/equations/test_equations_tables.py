import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.stats import norm

import fwsim
from fwsim.study.config import load_study
from tests.models.equations.ricker import RICKER, study
from tests.support import REFERENCE, ROOT, cli

LESLIE = ROOT / "configs/equations/leslie.yaml"


def fit(model, table, **options):
    return fwsim.fit(model, table, **({"intervals": "none"} | options)).to_pandas().set_index("candidate")


def saved(table, folder):
    table.to_csv(folder / "counts.csv", index=False)
    return folder / "counts.csv"


@pytest.mark.parametrize("name", ["chain", "index", "weather"])
def test_the_reference_optima_are_reached(name, tmp_path):
    folder, out = REFERENCE / "equations", tmp_path / "fits.csv"
    options = ["--by", "series", "--intervals", "wald", "--out", out]
    assert cli("fit", folder / f"{name}.yaml", folder / f"{name}.csv", *options).exit_code == 0
    both = pd.read_csv(out).merge(pd.read_csv(folder / f"{name}_optima.csv"), on=["series", "candidate"])
    assert len(both) >= 20
    assert (both.loglik_x > both.loglik_y - 0.25).mean() >= 0.95
    assert (both.loglik_x - both.loglik_y).abs().median() < 0.01


def test_the_published_kill_rates_give_the_published_medians(shared):
    folder = shared("data/leslie_kill_rates")
    fits, published = fit(LESLIE, folder / "series.csv", by="series"), pd.read_csv(folder / "published.csv")
    assert (fits.status == "ok").all()
    assert fits.C.median() == pytest.approx(published.C_est.median(), abs=0.03)
    assert fits.D.median() == pytest.approx(published.D_est.median(), abs=0.08)


@pytest.fixture(scope="module")
def rates():
    return fwsim.simulate(ROOT / "configs/leslie.yaml", replicates=1).to_pandas().loc[:, "time":]


def leslie_loglik(table, p):
    N, P, rate = table.N.to_numpy(), table.P.to_numpy(), table.rate.to_numpy()
    mean = p.C * N / (p.D + N)
    prey = np.log(N) + p.r - np.where(np.isnan(rate), mean, rate) * P / N - np.log1p(p.gamma * N)
    predator = np.log(P) + p.s - np.log1p(p.Q * P / N)
    counts = norm.logpdf(np.log(N[1:]), prey[:-1], p.sigma_N) + norm.logpdf(np.log(P[1:]), predator[:-1], p.sigma_P)
    return counts.sum() + np.nansum(norm.logpdf(rate, mean, p.sigma_rate))


@pytest.mark.parametrize("empty", [slice(0), slice(None, None, 3), slice(None)], ids=["none", "some", "all"])
def test_the_mean_of_an_empty_cell_stands_in_where_a_state_reads_it(rates, empty):
    table = rates.copy()
    table.iloc[empty, table.columns.get_loc("rate")] = np.nan
    found = fit(LESLIE, table).iloc[0]
    assert found.loglik == pytest.approx(leslie_loglik(table, found), abs=1e-6)


def test_a_data_model_needs_no_column_that_it_leaves_out(rates):
    fits = fit(LESLIE, rates, data_models=["no-rate", "all"])
    assert list(fits.k) == [8, 9]
    assert list(fits.n_obs) == [198, 298]
    assert fit(LESLIE, rates.drop(columns="rate"), data_models="no-rate").loglik.item() == fits.loglik.iloc[0]


def test_fixed_values_and_bounds_are_obeyed(ricker, counts):
    fits = fit(ricker, counts, fixed={"b": -0.5, "q": 0.04}, bounds={"K": "100:300"})
    assert list(fits.k) == [3, 3]
    assert list(fits.q) == [0.04, 0.04]
    assert fits.b["snowy"] == -0.5
    assert np.isnan(fits.b["calm"])  # it holds its own
    assert list(fits.K) == [300, 300]
    assert all("K" in each.split() for each in fits.at_bound)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--fixed k=1", "--fixed k: there is no such parameter. Did you mean 'K'?"),
        ("--fixed sigma=0", "an SD must be above 0"),
        ("--fixed r=1 --bounds r=1:2", "it is also fixed"),
        ("--candidates calm --fixed b=1", "holds it at a value of its own"),
        ("--candidates snow", "Did you mean 'snowy'?"),
        ("--data-models no-sen", "Did you mean 'no-seen'?"),
        ("--data-models no-seen+N", "leaves no column"),
        ("--time year", "there is no column 'year'"),
    ],
)
def test_an_option_is_obeyed_or_refused(ricker, counts, options, message):
    done = cli("fit", ricker, saved(counts, ricker.parent), *options.split())
    assert done.exit_code == 2
    assert message in done.stderr


@pytest.mark.parametrize(
    ("column", "value", "messages"),
    [
        ("N", 0, ["counts.csv, line 7, column 'N'", "above 0", "ricker.yaml, line 14"]),
        ("seen", 2.5, ["counts.csv, line 7, column 'seen'", "whole number"]),
        ("effort", 0, ["counts.csv, line 7", "nothing can be counted where effort is 0"]),
        ("effort", np.nan, ["counts.csv, line 7, column 'effort'", "observe.seen needs it"]),
        ("snow", np.nan, ["counts.csv, line 7, column 'snow'", "ricker.yaml, line 12"]),
        ("harvest", 5000, ["ricker.yaml, line 12: states.N.next: N goes negative", "counts.csv, line 7"]),
        ("time", 5.2, ["counts.csv, line 7", "under half a step"]),
    ],
)
def test_a_cell_that_the_equations_cannot_take_is_refused_with_both_lines(ricker, counts, column, value, messages):
    table = counts.astype(float)
    table.loc[5, column] = value
    done = cli("fit", ricker, saved(table, ricker.parent))
    assert done.exit_code == 2
    assert [each for each in messages if each not in done.stderr] == []


def test_a_missing_column_is_named_with_its_line(ricker, counts):
    with pytest.raises(fwsim.InputError, match=r"line 15: observe.seen: .* has no column 'seen'. Did you mean 'seem'"):
        fit(ricker, counts.rename(columns={"seen": "seem"}))


def test_one_bad_group_costs_only_itself(ricker, counts):
    groups = [counts.assign(wood="oak"), counts[:3].assign(wood="ash"), counts.assign(wood="elm", harvest=1e4)]
    fits = fit(ricker, pd.concat(groups), by="wood")
    assert list(fits.status) == ["ok", "ok", "too_few_rows", "impossible"]
    assert list(fits.loglik[:2]) == list(fit(ricker, counts).loglik)


def test_a_skipped_time_is_an_empty_row_unless_an_input_is_needed_there(ricker, counts):
    with pytest.raises(fwsim.InputError, match="skips the next time, so harvest is not known"):
        fit(ricker, counts.drop([7, 8]))
    ricker.write_text(RICKER.replace("N - harvest", "N").replace("b * snow", "0 * snow + b / N"))
    emptied = counts.astype(float)
    emptied.loc[[7, 8], ["N", "seen", "effort"]] = np.nan
    skipped = fit(ricker, counts.drop([7, 8]), candidates="calm")
    assert skipped.loglik.item() == pytest.approx(fit(ricker, emptied, candidates="calm").loglik.item(), abs=1e-6)
    assert skipped.transitions.item() == 29


def test_sites_share_their_parameters(ricker, counts):
    one = fit(ricker, counts)
    two = fit(ricker, pd.concat([counts.assign(lake="a"), counts.assign(lake="b")]), site="lake")
    np.testing.assert_allclose(two.loglik, 2 * one.loglik, atol=1e-3)


def test_a_site_with_no_observations_is_named(ricker, counts):
    table = pd.concat([counts.assign(lake="a"), counts[:3].assign(lake="b", N=np.nan, seen=np.nan)])
    done = cli("fit", ricker, saved(table, ricker.parent), "--site", "lake")
    assert done.exit_code == 2
    assert "line 32: a series starts here" in done.stderr


def test_dates_in_any_order_give_the_same_fit(ricker, counts):
    dated = counts.assign(time=[f"03/04/{1990 + year}" for year in counts.time])[::-1]
    assert list(fit(ricker, dated, date_order="dmy").loglik) == list(fit(ricker, counts).loglik)


def test_repeats_are_each_an_observation(ricker, counts):
    """Two Poisson counts tell as much as their sum does, at the sum of their efforts."""
    first = counts.assign(seen=counts.seen // 3, effort=0.5)
    second = counts.assign(seen=counts.seen - first.seen, effort=1.5, N=np.nan, snow=np.nan)
    split, whole = fit(ricker, pd.concat([first, second])), fit(ricker, counts)
    assert list(split.n_obs) == list(whole.n_obs + 30)
    np.testing.assert_allclose(split[["r", "K", "q", "sigma"]], whole[["r", "K", "q", "sigma"]], rtol=5e-3)
    with pytest.raises(fwsim.InputError, match="column 'snow': another row has the same time and another value"):
        fit(ricker, pd.concat([first, second.assign(snow=9)]))


def test_no_effort_is_no_observation(ricker):
    table = fwsim.simulate(study(ricker, effort=[2, 0, 0]), replicates=1).to_pandas()
    emptied = table.assign(seen=table.seen.where(table.effort > 0), effort=table.effort.where(table.effort > 0))
    pd.testing.assert_frame_equal(fit(ricker, table), fit(ricker, emptied), rtol=1e-3)
    assert fit(ricker, table).n_obs["calm"] == 30 + 10 - 1


def test_a_misfit_is_told_beside_the_answer(ricker, counts):
    assert "does not fit" not in cli("fit", ricker, saved(counts, ricker.parent), "--checks", "all").stdout
    counts.loc[9, "seen"] *= 5
    told = " ".join(cli("fit", ricker, saved(counts, ricker.parent), "--checks", "all").stdout.split())
    assert "does not fit" in told.split(":")[0]
    assert "'seen' at time 10 is" in told


def test_a_plot_draws_names_as_text(ricker, counts):
    name = r"seen $\nonsense$"
    ricker.write_text(RICKER.replace("  seen:", f"  {name}:").replace("snowy:", r"_$\wrong$:"))
    plot = ricker.with_name("fits.svg")
    done = cli("fit", ricker, saved(counts.rename(columns={"seen": name}), ricker.parent), "--plot", plot)
    assert done.exit_code == 0
    assert name in plot.read_text()
    assert r"_$\wrong$ (weight" in plot.read_text()


def test_a_saved_config_repeats_the_pilot(ricker, counts):
    config = ricker.parent / "plans" / "next.yaml"
    assert cli("fit", ricker, saved(counts, ricker.parent), "--fixed", "q=0.05", "--save-config", config).exit_code == 0
    written, best = yaml.safe_load(config.read_text()), fit(ricker, counts, fixed={"q": 0.05}).loc["snowy"]
    assert written["model"] == "../ricker.yaml"
    assert written["fit"] == {"fixed": {"q": 0.05}}
    assert written["simulate"]["b"] == pytest.approx(best.b, rel=1e-3)
    assert written["simulate"]["snow"] == pytest.approx(list(counts.snow), rel=1e-5)
    assert written["simulate"]["effort"] == 2
    assert 0.02 < np.std([truth.settings["b"] for truth in load_study(config).truths if truth.settings["b"]]) < 0.08
