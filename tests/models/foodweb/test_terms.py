"""The further terms of the food web, against right values, a likelihood written out by hand, and TMB."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fwsim
from fwsim.models.foodweb.model import FoodWeb
from fwsim.models.foodweb.settings import FoodWebFitting, FoodWebSettings
from fwsim.models.foodweb.survey_results import fit_surveys
from tests.support import CASES, REFERENCE, cli

SERIES = CASES / "series"
WEATHER = REFERENCE / "equations" / "weather.csv"


def fit(table, **options):
    table = SERIES / f"{table}.csv" if isinstance(table, str) else table
    return fwsim.fit("foodweb", table, **options).to_pandas().set_index("candidate")


def printed(*arguments):
    done = cli("fit", "foodweb", *arguments)
    return " ".join(done.stdout.split()), " ".join(done.stderr.split())


@pytest.mark.parametrize(
    ("case", "options", "loglik", "estimates"),
    [
        ("territorial", {"self_limitation": True}, 73.78, {}),
        ("seasons", {"vary": "r=season(12)", "candidates": "typeI + r:season(12)"}, 144.31, {"c1": 0.00328}),
        ("harvest", {"prey_removed": "catch", "removal_timing": "end"}, 73.42, {"r1": 1.769, "c1": 0.00231}),
        ("lag", {"recruit_lag": 2}, 109.06, {"epsilon1": 0.655, "mu": 0.701, "transitions": 57}),
        ("prey_index", {"index": "N1", "data_models": "kills"}, -67.26, {"r1": 1.836}),
    ],
)
def test_cases(case, options, loglik, estimates):
    row = fit(case, **{"candidates": "typeI"} | options).iloc[0]
    assert row.loglik == pytest.approx(loglik, abs=0.01)
    assert row[list(estimates)].tolist() == pytest.approx(list(estimates.values()), rel=2e-3)


def test_unrelated_series_are_independent_ricker_maps():
    fits, table = fit("unrelated", candidates="extended"), pd.read_csv(SERIES / "unrelated.csv")
    expected = 0
    for counts in (table.N1.to_numpy(), table.P.to_numpy()):
        residuals = np.polyfit(counts[:-1], np.diff(np.log(counts)), 1, full=True)[1][0]
        expected -= 39 / 2 * (np.log(2 * np.pi * residuals / 39) + 1)
    assert fits.delta.idxmin() == "independent"
    assert (fits.loglik["independent"], fits.k["independent"]) == (pytest.approx(expected, abs=1e-4), 6)
    assert fits.loglik[["bottom_up", "top_down"]].min() > expected - 1e-3


def test_a_territorial_predator_is_not_called_ratio_dependent():
    assert fit("territorial", candidates="all", intervals="none").delta.idxmin() == "ratio"
    assert fit("territorial", candidates="all", intervals="none", self_limitation=True).delta.idxmin() == "typeI"


def weather(series=1):
    return pd.read_csv(WEATHER).query("series == @series").drop(columns="series").reset_index(drop=True)


def test_tmbs_optima_for_weather_are_reached():
    options = {"vary": ["r=snow", "c=snow"], "prey_removed": "harvest", "self_limitation": True, "intervals": "none"}
    options |= {"counting_error": "estimated", "fixed": {"abundance_sd": 0.1}, "data_models": "kills"}
    options["bounds"] = {"mu": (1e-3, 5), "epsilon": (1e-3, 1), "b": (1e-7, 0.1)}  # as in weather.yaml
    ours = fit(WEATHER, by="series", candidates=["typeI + r:snow + c:snow", "typeII + r:snow + c:snow"], **options)
    theirs = pd.read_csv(REFERENCE / "equations" / "weather_optima.csv").query("candidate != 'plain'")
    np.testing.assert_allclose(ours.loglik, theirs.loglik, atol=0.05)


def test_every_term_at_once_matches_a_likelihood_written_out():
    """Exact counts, so nothing is integrated out."""
    random, table = np.random.default_rng(4), weather()
    table = table.assign(
        cull=random.integers(-3, 9, 40), zone=np.tile(["low", "high"], 20), rain=random.gamma(5, size=40)
    )
    vary = ["r=lag(snow,1)", "s=zone", "c=snow", "h=log(rain)", "epsilon=season(5)", "mu=time"]
    options = {"vary": vary, "prey_removed": "harvest", "predator_removed": "cull", "self_limitation": True}
    options |= {"index": ["N1", "P"], "overdispersed": "kills", "data_models": "kills", "intervals": "none"}
    name = "typeII + " + " + ".join(each.replace("=", ":") for each in vary)
    v = fit(table, candidates=name, **options).iloc[0]

    snow, angle = table.snow - table.snow.mean(), 2 * np.pi * table.time / 5
    N, P = table.N1 / v.q_N1 - table.harvest, table.P / v.q_P - table.cull
    r, s = v.r1 * np.exp(v["r1[lag(snow,1)]"] * snow.shift()), v.s1 * v["s1[zone=high/low]"] ** (table.zone == "high")
    c, h = v.c1 * np.exp(v["c1[snow]"] * snow), v.h1 * (table.rain / stats.gmean(table.rain)) ** v["h1[log(rain)]"]
    epsilon = v.epsilon1 * np.exp(v["epsilon1[sin(5)]"] * np.sin(angle) + v["epsilon1[cos(5)]"] * np.cos(angle))
    mu = v.mu * np.exp(v["mu[time]"] * (table.time - 20.5))
    g = c * P / (1 + c * h * N)
    eaten = N * (1 - np.exp(-g))
    next_N, next_P = r * N * np.exp(-s * N - g), (epsilon * eaten + P * np.exp(-mu)) * np.exp(-v.b * P)
    mean, size = (eaten / P * table.effort)[1:], 1 / v.kill_phi
    parts = [
        stats.norm.logpdf(np.log(table.N1[2:]), np.log(v.q_N1 * next_N[1:-1]), v.sigma_N1),
        stats.norm.logpdf(np.log(table.P[2:]), np.log(v.q_P * next_P[1:-1]), v.sigma_P),
        stats.nbinom.logpmf(table.kills1[1:], size, size / (size + mean)),
    ]
    assert v.loglik == pytest.approx(sum(part.sum() for part in parts), abs=1e-5)
    assert (v.k, v.n_obs, v["centre[snow]"]) == (19, 2 * 38 + 39, pytest.approx(table.snow.mean()))


def test_overdispersed_items_are_dirichlet_multinomial():
    config = {"model": "foodweb", "replicates": 1, "simulate": {"prey": 3, "diet_items": 40, "sample_size": 20}}
    table = fwsim.simulate(config).to_pandas()
    names, random = ["items1", "items2", "items3"], np.random.default_rng(1)
    table.loc[1:, names] = [random.multinomial(40, random.dirichlet([3, 5, 2])) for _ in range(19)]
    options = {"candidates": "typeI", "intervals": "none", "data_models": "integrated"}
    v = fit(table, overdispersed="diet", **options).iloc[0]
    dynamics = {name: v[name] for name in v.index if name.rstrip("123") in ("epsilon", "mu", "r", "s", "c")}
    counts_alone = fit(table, fixed=dynamics, **options | {"data_models": "abundance"}).loglik.iloc[0]
    eaten = np.column_stack([table[f"N{i}"] * -np.expm1(-v[f"c{i}"] * table.P) for i in (1, 2, 3)])[:-1]
    shapes = eaten / eaten.sum(axis=1, keepdims=True) / v.diet_phi
    items = stats.dirichlet_multinomial.logpmf(table[names][1:].to_numpy(int), shapes, 40).sum()
    assert v.loglik == pytest.approx(counts_alone + items, abs=1e-3)
    assert v.diet_phi > 0.03


@pytest.mark.parametrize("error", ["poisson", "negative_binomial"])
def test_whole_counts_match_a_particle_filter(error):
    table = pd.read_csv(SERIES / "small_counts.csv")[3:23].assign(survey_effort=np.tile([1, 1.5], 10))
    values = {"epsilon1": 0.2, "mu": 0.5, "r1": 2, "s1": 0.03, "c1": 0.05, "sigma_N1": 0.4, "sigma_P": 0.4}
    phi = {"count_phi": 0.1} if error == "negative_binomial" else {}
    row = fit(table, counting_error=error, candidates="typeI", fixed=values | phi).iloc[0]

    random, loglik = np.random.default_rng(0), 2 * np.log(5)  # the flat prior, as a uniform 5 wide in each log
    state = np.exp(np.log(table[["N1", "P"]].iloc[0].to_numpy(float)) + random.uniform(-3, 2, (200_000, 2)))
    for counts, effort in zip(table[["N1", "P"]].to_numpy(), table.survey_effort, strict=True):
        mean = effort * state
        weight = (stats.nbinom.pmf(counts, 10, 10 / (10 + mean)) if phi else stats.poisson.pmf(counts, mean)).prod(1)
        loglik += np.log(weight.mean())
        N, P = state[random.choice(len(state), 20_000, p=weight / weight.sum())].T
        medians = 2 * N * np.exp(-0.03 * N - 0.05 * P), 0.2 * N * -np.expm1(-0.05 * P) + P * np.exp(-0.5)
        state = np.column_stack(medians) * np.exp(0.4 * random.standard_normal((len(N), 2)))
    assert row.loglik_sampled == pytest.approx(loglik, abs=0.2)
    assert row.loglik == pytest.approx(loglik, abs=0.4)


def test_with_gaps_the_engine_scores_exact_counts_as_the_tuned_kernel_does():
    series = FoodWeb().simulate(FoodWebSettings(sigma=0.25, sample_size=30, diet_sd=0.02), 1, range(1, 9)).data
    series.log_abundance[:, [4, 11], 0] = series.log_abundance[:, 20] = np.nan
    fitting = FoodWebFitting(data_models="integrated", intervals="profile", candidates="typeI")
    [tuned], [engine] = FoodWeb().fit(series, fitting), fit_surveys(series, "integrated", fitting)
    np.testing.assert_allclose(engine.loglik, tuned.loglik, atol=1e-4)
    np.testing.assert_array_equal(engine.n_obs, tuned.n_obs)
    np.testing.assert_allclose(engine.estimates["r1"].lower, tuned.estimates["r1"].lower, rtol=2e-3)


def test_a_factors_levels_do_not_depend_on_which_comes_first():
    table = weather().assign(zone=np.tile(["a", "b", "c", "b"], 10))
    options = {"vary": "r=zone", "candidates": "typeI + r:zone", "data_models": "abundance"}
    one = fit(table, **options).iloc[0]
    other = fit(pd.concat([table[1:2], table.drop(index=1)]), **options).iloc[0]  # b is now met first
    for ours, theirs in (("r1[zone=b]", "r1"), ("r1[zone=c]", "r1[zone=c]"), ("r1[zone=c/b]", "r1[zone=c/b]")):
        for end in ("", "_lower", "_upper"):
            assert one[ours + end] == pytest.approx(other[theirs + end], rel=2e-3)


def test_a_terms_p_value_is_a_regressions():
    table = weather()
    row = fit(table, vary="r=snow", candidates="independent", data_models="abundance").loc["independent + r:snow"]
    growth, design = np.diff(np.log(table.N1)), np.c_[np.ones(40), table.N1, table.snow][:-1]
    with_snow, without = (optimize.lsq_linear(own, growth).cost for own in (design, design[:, :2]))
    assert row["p[r:snow]"] == pytest.approx(stats.f.sf((without / with_snow - 1) * 35, 1, 35), rel=1e-3)


def test_steps_without_a_covariate_are_left_out_of_every_candidate(tmp_path):
    table = weather()
    table.loc[[7, 30], "snow"] = np.nan
    table.to_csv(tmp_path / "gaps.csv", index=False)
    assert set(fit(table, vary="r=snow", data_models="abundance").n_obs) == {2 * 37}
    _, remarks = printed(tmp_path / "gaps.csv", "--vary", "r=snow", "--data-models", "abundance")
    assert "leaves out 2 steps with no value of snow: from time 8 and 31" in remarks


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": ["r=snow", "r=twice"]}, "change together"),
        ({"vary": "r2=snow"}, "there is no r2"),
        ({"vary": "h=snow", "candidates": "typeI"}, "no candidate has h"),
        ({"vary": "r=season(1)"}, "2 or more"),
        ({"vary": "r=lag(snow, 0)"}, "1 to 100 steps"),
        ({"vary": "r=lag(snow, 38)"}, "steps have a value for every term"),
        ({"fixed": {"mu": -0.1}}, "unless the predator limits itself"),
        ({"save_equations": "model.txt"}, "must end in .yaml"),
    ],
)
def test_impossible_terms_are_refused(options, message):
    with pytest.raises(fwsim.InputError, match=message):
        fit(weather().assign(twice=2 * weather().snow), **options)


def test_an_index_has_a_scale_only_where_the_data_give_one():
    fits = fit("prey_index", index="N1", candidates="typeI").set_index("data_model")
    assert np.isnan(fits.q_N1["abundance"])
    assert fits.q_N1_lower["kills"] < 0.1 < fits.q_N1_upper["kills"]
    common = SERIES / "prey_index.csv", "--index", "N1", "--candidates", "typeI"
    assert "Nothing in this fit gives the scale" in printed(*common, "--data-models", "abundance")[1]
    assert "Nothing in this fit gives the scale" not in printed(*common)[1]


def test_a_fit_that_all_but_matches_a_few_counts_is_degenerate():
    fits = fit("extinction", candidates="typeI,ratio")
    assert fits.status.to_dict() == {"typeI": "ok", "ratio": "degenerate"}
    assert fits.r1_lower["typeI"] < 2.2 < fits.r1_upper["typeI"]


def test_long_gaps_and_zeros_break_no_fit():
    jars, random = pd.read_csv(SERIES / "jars.csv"), np.random.default_rng(1)
    tables = [jars.assign(N1=random.poisson(jars.N1), P=random.poisson(jars.P + 0.3), jar=i) for i in range(12)]
    fits = fit(pd.concat([jars.assign(jar=-1), *tables]), by="jar", intervals="none")
    assert set(fits.status) == {"ok"}
    assert (fits.loglik["typeII"].to_numpy() >= fits.loglik["typeI"].to_numpy() - 1e-6).all()
    assert (fits.loglik - fits.loglik_sampled).max() < 6


def test_laplaces_value_is_doubted_only_where_sampling_disagrees(tmp_path):
    weather().to_csv(tmp_path / "weather.csv", index=False)
    sound = printed(tmp_path / "weather.csv", "--counting-error", "estimated", "--fixed", "abundance_sd=0.1")
    assert "importance sampling" not in " ".join(sound)
    table = pd.read_csv(SERIES / "jars.csv")
    pd.concat([table, table.assign(time=table.time + 100)]).to_csv(tmp_path / "jars.csv", index=False)
    conclusion, remarks = printed(tmp_path / "jars.csv", "--candidates", "typeI", "--intervals", "wald")
    assert "importance sampling does not confirm" in conclusion
    assert "Laplace's approximation to the log-likelihood" in remarks


@pytest.mark.parametrize(
    ("case", "options", "needs_a_table"),
    [
        ("prey_index", {"index": "N1"}, False),
        ("harvest", {"counting_error": "negative_binomial", "candidates": "independent"}, False),
        ("seasons", {"vary": "r=season(12)"}, True),
        ("harvest", {"prey_removed": "catch", "removal_timing": "end"}, True),
    ],
)
def test_saved_equations_give_the_same_fit(case, options, needs_a_table, tmp_path):
    table = pd.read_csv(SERIES / f"{case}.csv")[3:]
    fits = fit(table, **{"candidates": "typeI"} | options, intervals="none", save_equations=str(tmp_path / "web.yaml"))
    assert (tmp_path / "web_table.csv").exists() == needs_a_table
    source = {"data": tmp_path / "web_table.csv", "site": "stretch"} if needs_a_table else {"data": table}
    again = fwsim.fit(str(tmp_path / "web.yaml"), **source).to_pandas()
    assert again.loglik[0] == pytest.approx(fits.query("delta == 0").loglik.iloc[-1], abs=0.02)
    with pytest.raises(fwsim.InputError, match="exists"):
        fit(table, save_equations=str(tmp_path / "web.yaml"))
