"""The analyses that papers report: interactions, curves, several random effects, log errors, domes, Juliano's test."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import yaml
from matplotlib.figure import Figure
from scipy import integrate, optimize, stats

import fwsim
from tests.models.killrate import independent
from tests.support import CASES, cli

TRIALS = CASES / "trials"
HYPERBOLIC = "prey_hyperbolic"
QUICK = {"candidates": "typeII", "checks": "none"}
DESIGN = {"sampling": "trials", "prey": [2, 4, 8, 16, 32, 64], "duration": 24, "a": 0.05, "h": 1.2}


def analysed(data, **options):
    result = fwsim.analyse("killrate", data, **QUICK | options)
    return " ".join(result.conclusion.split()), {row["candidate"]: row for row in result.table.to_pylist()}


def test_an_interaction_is_found_where_neither_main_effect_is():
    said, fits = analysed(TRIALS / "interaction.csv", likelihood="beta_binomial", vary="a=species*cover")
    row = fits["prey_hyperbolic + a:cover*species"]
    assert (row["loglik"], fits["prey_hyperbolic + a:cover + a:species"]["loglik"]) == pytest.approx(
        (-158.72, -203.80), abs=0.02
    )
    assert "the effect of cover on the attack rate a depends on species (p < 0.0001)" in said
    table = pd.read_csv(TRIALS / "interaction.csv")
    merged = table.assign(both=table.cover + table.species)
    cells = analysed(merged, likelihood="beta_binomial", vary="a=both")[1]["prey_hyperbolic + a:both"]
    [name] = [name for name in row if name.startswith("a[cover=") and "," in name and name.endswith("]")]
    same = "a[both={}{}]".format(*(part.partition("=")[2] for part in name[2:-1].split(",")))
    for end in ("", "_lower", "_upper"):
        assert row[name + end] == pytest.approx(cells[same + end], rel=1e-3)


def test_no_interaction_or_curve_is_claimed_where_there_is_none(simulated):
    treatments = {"site": ["x", "y"], "temp": [10, 20, 30]}
    data = simulated(**DESIGN, treatments=treatments, effects={"a=site": 3, "a=temp": 0.05}, sample_size=108)
    said, _ = analysed(data, likelihood="binomial", vary=["a=site*temp", "a=poly(temp,2)"], intervals="none")
    assert "no clear sign that the effect of temp on the attack rate a is curved" in said
    assert "or that the effect of site on the attack rate a depends on temp" in said
    assert "highest where" not in said


def test_a_curve_has_a_peak_whose_limits_lie_where_an_independent_profile_crosses():
    said, fits = analysed(TRIALS / "hump.csv", likelihood="beta_binomial", vary="poly(temp,2)")
    row = fits["prey_hyperbolic + a:poly(temp,2) + h:poly(temp,2)"]
    assert row["loglik"] == pytest.approx(-136.41, abs=0.02)
    x = np.array([-10, 0, 10])
    assert row["a"] * np.exp(row["a[temp]"] * x + row["a[temp^2]"] * x**2) == pytest.approx(
        [0.51, 1.91, 0.27], abs=0.01
    )
    assert "a is highest where temp is 19 " in said
    assert "h is lowest where temp is 20.9 " in said

    row = analysed(TRIALS / "hump.csv", likelihood="binomial", vary="a=poly(temp,2)")[1][
        "prey_hyperbolic + a:poly(temp,2)"
    ]
    table = pd.read_csv(TRIALS / "hump.csv")
    for end in ("_lower", "_upper"):

        def loglik(v, peak=row[f"peak[a:temp]{end}"]):
            values = {"a": v["a"] * np.exp(-v["bend"] * (table.temp.to_numpy() - peak) ** 2), "h": v["h"]}
            return independent.trial_loglik(HYPERBOLIC, values, table.prey.to_numpy(), table.kills.to_numpy(), 1)

        best, _ = independent.maximise(loglik, {"a": (-1, 2), "h": (-4, -2), "bend": (-6, -2)}, starts=1)
        assert 2 * (row["loglik"] - best) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)


def test_a_peak_beyond_the_data_is_said_to_be(simulated):
    effects = {"a=temp": 0.25, "a=poly(temp,2)": -0.008}
    data = simulated(**DESIGN, treatments={"temp": [10, 15, 20, 25, 30]}, effects=effects, sample_size=900)
    assert "beyond the values that were tried" in analysed(data, likelihood="binomial", vary="a=poly(temp,2)")[0]


@pytest.mark.parametrize(
    ("changes", "vary", "message"),
    [
        ({}, "a=poly(cover,2)", "holds labels"),
        ({"temp": [10, 20] * 6}, "a=poly(temp,2)", "2 values"),
        ({"site": list("xxxxxxxxxyyy")}, "a=cover*site", "too few combinations"),
    ],
)
def test_terms_that_the_design_cannot_support_are_refused(changes, vary, message):
    data = {"prey": [4, 8, 16] * 4, "kills": [2, 3, 5] * 4, "cover": list("aaabbbaaabbb")} | changes
    with pytest.raises(fwsim.InputError, match=message):
        analysed(data, likelihood="binomial", vary=vary)


def test_a_heading_with_a_star_is_still_a_column():
    data = {"prey": [4, 8, 16] * 4, "kills": [2, 3, 5, 3, 4, 7] * 2, "L*W": range(12)}
    assert len(analysed(data, likelihood="binomial", vary="a=L*W", intervals="none")[1]) == 2


def test_both_random_columns_are_used_and_nesting_is_read(tmp_path):
    options = {"likelihood": "binomial", "vary": "a=diet", "intervals": "none"}
    table, name = pd.read_csv(TRIALS / "two_random.csv"), "prey_hyperbolic + a:diet"
    alone = analysed(table, random="animal", **options)[1][name]
    assert (alone["loglik"], alone["block_sd"]) == pytest.approx((-159.29, 0.743), abs=0.02)
    both = analysed(table, random=["day", "animal"], **options)[1][name]
    assert (both["loglik"], both["block_sd[animal]"], both["block_sd[day]"]) == pytest.approx(
        (-159.29, 0.743, 0), abs=0.05
    )
    assert both["p[a:diet]"] > 0.7
    table["pen"], table["place"] = (
        part(table.animal.str[1:].astype(int)) for part in (lambda n: n // 3, lambda n: n % 3)
    )
    nested = analysed(table, random="pen/place", **options)[1][name]
    assert nested["loglik"] == pytest.approx(
        analysed(table, random=["pen", "animal"], **options)[1][name]["loglik"], abs=1e-3
    )
    with pytest.raises(fwsim.InputError, match="same blocks"):
        analysed(table.assign(name=table.animal), random=["animal", "name"], **options)


def test_correlated_effects_are_recovered_and_carried_into_a_study(simulated, tmp_path):
    animals = {"size": 12, "a_sd": 0.7, "h_sd": 0.4, "correlation": -0.7}
    data = simulated(**DESIGN, sample_size=480, blocks={"animal": animals})
    row = analysed(data, likelihood="binomial", random="a+h=animal")[1][HYPERBOLIC]
    for name, true in {"block_sd[a:animal]": 0.7, "block_sd[h:animal]": 0.4, "block_cor[animal]": -0.7}.items():
        assert row[f"{name}_lower"] < true < row[f"{name}_upper"]
    assert row["block_cor[animal]_upper"] < 0
    pd.DataFrame(data).query("animal <= 5").to_csv(tmp_path / "in.csv", index=False)
    options = "--likelihood binomial --candidates typeII --checks none --intervals none --random a+h=animal"
    assert (
        cli("fit", "killrate", tmp_path / "in.csv", *options.split(), "--save-config", tmp_path / "s.yaml").exit_code
        == 0
    )
    config = yaml.safe_load((tmp_path / "s.yaml").read_text())
    assert (config["fit"]["random"], set(config["simulate"]["blocks"]["animal"])) == (
        ["a=animal", "h=animal"],
        set(animals),
    )


@pytest.mark.parametrize("likelihood", ["lognormal", "gamma"])
def test_rates_whose_scatter_grows_have_the_likelihood_that_scipy_gives(likelihood):
    table = pd.read_csv(TRIALS / "constant_cv.csv")
    fits = analysed(table, likelihood=likelihood, candidates="typeII,typeIII")[1]

    def loglik(v):
        rate, spread = independent.rates(HYPERBOLIC, v, table.prey.to_numpy()), v["spread"]
        law = (
            stats.lognorm(spread, scale=rate)
            if likelihood == "lognormal"
            else stats.gamma(spread**-2, scale=rate * spread**2)
        )
        return law.logpdf(table.rate).sum()

    best, values = independent.maximise(loglik, {"a": (0, 3), "h": (-3, 0), "spread": (-2, 0)}, starts=1)
    assert (fits[HYPERBOLIC]["loglik"], fits[HYPERBOLIC]["h"]) == pytest.approx((best, values["h"]), abs=1e-4)
    assert fits["prey_sigmoidal"]["delta"] == pytest.approx(35, abs=1)
    with pytest.raises(fwsim.InputError, match="rate of 0 is impossible"):
        analysed(table.assign(rate=[0, *table.rate[1:]]), likelihood=likelihood)


def test_a_dome_is_fitted_and_said_to_fall():
    said, fits = analysed(TRIALS / "dome.csv", likelihood="poisson", duration=1, candidates="types")
    assert (fits["dome"]["loglik"], fits["dome"]["delta"]) == pytest.approx((-107.46, 0), abs=0.02)
    assert fits["dome"]["peak_density"] == pytest.approx(fits["dome"]["d"] ** -0.5)
    assert "peaks and then falls" in said
    assert "maximum feeding rate" not in said
    assert "falls" not in analysed(TRIALS / "joint.csv", likelihood="binomial", candidates="dome")[0]


@pytest.mark.parametrize(("candidate", "power"), [("dome", 1), ("hassell", 2)])
def test_domes_and_hassells_curve_follow_their_differential_equations(simulated, candidate, power):
    data = simulated(**DESIGN | {"a": 0.05 / power}, response=candidate, d=0.3 if power == 2 else 0.002, sample_size=48)
    row = analysed(data, likelihood="binomial", candidates=candidate, intervals="none")[1][candidate]

    def loss(_, n):
        return -row["a"] * n**power / (1 + row["a"] * row["h"] * n**power + row["d"] * n ** (3 - power))

    left = integrate.solve_ivp(loss, (0, 24), data["prey"], rtol=1e-10, atol=1e-12).y[:, -1] / data["prey"]
    assert row["loglik"] == pytest.approx(stats.binom.logpmf(data["kills"], data["prey"], 1 - left).sum(), abs=1e-4)


def test_frairs_forms_are_its_own_formulas(simulated):
    data = simulated(**DESIGN | {"a": 0.02}, response="hassell", d=0.3, sample_size=48)
    options = {"likelihood": "binomial", "intervals": "none", "candidates": "typeI,frair_typeI,frair_hassIIInr"}
    fits = analysed(data, **options)[1]
    assert fits["frair_typeI"]["a"] == pytest.approx(data["kills"].sum() / data["prey"].sum() / 24, rel=1e-4)
    assert (fits["frair_typeI"]["status"], fits["frair_typeI"]["weight"]) == ("twin", None)
    row = fits["frair_hassIIInr"]
    values = {"a": row["a"] * data["prey"] / (1 + row["d"] * data["prey"]), "h": row["h"]}
    assert row["loglik"] == pytest.approx(independent.trial_loglik(HYPERBOLIC, values, data["prey"], data["kills"], 24))
    uneven = data | {"effort": np.resize([12, 24, 24, 24, 24], 48)}
    assert analysed(uneven, **options)[1]["frair_typeI"]["status"] == "ok"


@pytest.mark.parametrize("likelihood", ["binomial", "beta_binomial"])
def test_julianos_test_is_a_logistic_regression(simulated, likelihood):
    data = simulated(**DESIGN | {"a": 0.002}, response="typeIII", rho=0.03, sample_size=120)
    result = fwsim.analyse("killrate", data, likelihood=likelihood, intervals="none", **QUICK)
    row, prey = result.table.to_pylist()[0], data["prey"]
    model = sm.GLM(data["kills"] / prey, np.vander(prey, 3, True), sm.families.Binomial(), var_weights=prey)
    expected = model.fit() if likelihood == "binomial" else model.fit(scale="X2", use_t=True)
    for place, name in enumerate(["juliano_linear", "juliano_quadratic"], 1):
        assert row[name] == pytest.approx(expected.params[place], rel=1e-5)
        assert np.log(row[f"p[{name}]"]) == pytest.approx(np.log(expected.pvalues[place]), rel=1e-3)
    assert row["juliano_linear"] > 0 > row["juliano_quadratic"]
    uneven = fwsim.fit("killrate", data | {"effort": prey}, likelihood=likelihood, intervals="none", **QUICK)
    assert "juliano_linear" not in uneven.column_names


@pytest.mark.parametrize("candidate", [HYPERBOLIC, "prey_sigmoidal", "free_exponent"])
def test_derived_quantities_are_those_of_each_treatments_curve(simulated, candidate):
    data = simulated(**DESIGN, treatments={"temp": [10, 20]}, effects={"a=temp": 0.08, "h=temp": -0.04}, sample_size=96)
    row = analysed(data, likelihood="binomial", vary="temp", candidates=candidate)[1][f"{candidate} + a:temp + h:temp"]
    a, h = (row[name] * np.exp(5 * row[f"{name}[temp]"]) for name in "ah")
    power = row.get("theta") or (2 if candidate == "prey_sigmoidal" else 1)
    half = optimize.brentq(lambda n: a * n**power / (1 + a * h * n**power) - 0.5 / h, 0, 1e4)
    assert (row["max_rate[temp=20]"], row["half_saturation[temp=20]"]) == pytest.approx((1 / h, half))
    assert row.get("a_over_h[temp=20]") == (pytest.approx(a / h) if candidate == HYPERBOLIC else None)
    assert row["half_saturation[temp=20]_lower"] < half < row["half_saturation[temp=20]_upper"] < np.inf


def test_the_limits_of_half_saturation_lie_where_an_independent_profile_crosses(simulated):
    data = simulated(**DESIGN, sample_size=48)
    row = analysed(data, likelihood="binomial")[1][HYPERBOLIC]
    assert (row["max_rate_lower"], row["max_rate_upper"]) == pytest.approx((1 / row["h_upper"], 1 / row["h_lower"]))
    for half in (row["half_saturation_lower"], row["half_saturation_upper"]):

        def loglik(v, half=half):
            return independent.trial_loglik(HYPERBOLIC, v | {"a": 1 / (half * v["h"])}, data["prey"], data["kills"], 24)

        assert 2 * (row["loglik"] - independent.maximise(loglik, {"h": (-2, 2)}, 1)[0]) == pytest.approx(
            3.841, abs=0.01
        )


def test_a_maximum_that_was_never_neared_has_no_upper_limit(simulated):
    said, fits = analysed(simulated(**DESIGN | {"a": 0.02}, response="typeI", sample_size=36), likelihood="binomial")
    assert (fits[HYPERBOLIC]["max_rate_upper"], fits[HYPERBOLIC]["unidentified"]) == (np.inf, "h")
    assert "extrapolation" in said
    assert "extrapolation" not in analysed(simulated(**DESIGN, sample_size=36), likelihood="binomial")[0]


def test_predictions_are_the_fitted_curve_of_each_treatment(simulated):
    data = simulated(**DESIGN, treatments={"temp": list("abcdefghij")}, effects={"a=temp": [2] * 9}, sample_size=120)
    result = fwsim.analyse("killrate", data, likelihood="binomial", vary="a=temp", intervals="none", **QUICK)
    name, table = "prey_hyperbolic + a:temp", result.predictions.to_pandas()
    row, own = {each["candidate"]: each for each in result.table.to_pylist()}[name], table[table.candidate == name]
    assert own.query("kind == 'curve'").temp.nunique() == 10
    curve = own.query("kind == 'curve' and temp == 'j'")
    a, h = row["a[temp=j]"], row["h"]
    assert -np.log1p(-curve.estimate / curve.prey).to_numpy() == pytest.approx(a * (24 - h * curve.estimate.to_numpy()))
    fitted, residuals = own.query("kind == 'fitted'"), own.query("kind == 'residual'")
    assert fitted.observed.tolist() == data["kills"].tolist()
    sd = np.sqrt(fitted.estimate * (1 - fitted.estimate / fitted.prey))
    assert residuals.estimate.to_numpy() == pytest.approx(((fitted.observed - fitted.estimate) / sd).to_numpy())
    assert ((curve.lower < curve.estimate) & (curve.estimate < curve.upper)).all()


def test_the_lobsters_and_the_crabs_are_as_their_sources_say(shared):
    options = {"prey": "Initial", "kills": "Killed", "likelihood": "beta_binomial", "random": "lobster_id"}
    path = shared("data/lobsters/foraging_assay_data.csv")
    slope, levels = (
        min(row["aicc"] for row in analysed(path, vary=vary, intervals="none", **options)[1].values())
        for vary in ("temp", "factor(temp)")
    )
    assert 15 < slope - levels < 25
    options = {"prey": "Density", "kills": "eaten", "likelihood": "beta_binomial", "intervals": "none"}
    path = shared("data/green_crabs/crab_consumption_raw2.csv")
    with_it, without = (
        next(name for name, row in analysed(path, vary=vary, **options)[1].items() if row["delta"] == 0)
        for vary in ("Clam*Sediment", "Clam + Sediment")
    )
    assert with_it == "prey_hyperbolic + a:Clam*Sediment"
    assert "h:Clam" in without


def test_a_slope_on_its_bound_does_not_open_the_interval_of_mortality(shared):
    columns = {"prey": "N0", "kills": "NE", "predator": "P0", "duration": "Time", "likelihood": "beta_binomial"}
    table = pd.read_csv(shared("data/treatments/archer_2019.csv")).query("Setting == 'laboratory'")
    own = table[(table.Predator == "Limnophora_riparia") | (table.P0 == 0)]
    row = analysed(own, vary="a=poly(Temperature,2)", **columns)[1]["prey_hyperbolic + a:poly(Temperature,2)"]
    assert row["mortality_upper"] < 2 * row["mortality"]


def test_every_point_of_a_figure_has_its_curve_and_controls_have_no_treatment(simulated):
    design = {"treatments": {"temp": [10, 20]}, "controls": 0.2, "mortality": 0.01, "sample_size": 60}
    data = simulated(**DESIGN | design) | {"mass": np.random.default_rng(1).lognormal(size=60)}
    options = {"likelihood": "binomial", "vary": ["a=temp", "h=log(mass)"], "intervals": "none"}
    figure = fwsim.analyse("killrate", data, **QUICK | options).figure(panels="kills")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [
        "temp = 10, predator = 1",
        "temp = 20, predator = 1",
        "predator = 0",
    ]
    points = [line for line in figure.axes[0].lines if line.get_linestyle() == "None"]
    assert sorted(len(line.get_xdata()) for line in points) == [12, 24, 24]


def test_a_set_passes_over_what_cannot_be_fitted_and_one_predator_is_no_alarm(simulated):
    data = simulated(**DESIGN, more_prey=[8, 4, 2, 32, 16, 4], sample_size=24)
    options = {"likelihood": "binomial", "candidates": "types", "intervals": "none"}
    said, fits = analysed(data | {"Npredator": np.ones(24)}, **options)
    assert (len(fits), "misreading" in said) == (3, False)
    assert "misreading" in analysed(data | {"Npredator": np.resize([1, 2], 24)}, **options)[0]


def test_the_gammarus_curves_are_redrawn_from_predictions_in_ten_lines(shared):
    options = {"prey": "density", "kills": "eaten", "likelihood": "beta_binomial", "vary": "spp"}
    rows = fwsim.analyse("killrate", shared("data/frair/gammarus.csv"), **QUICK | options).predictions.to_pandas()
    axes = Figure().subplots()
    for species, own in rows[rows.candidate == rows.candidate[0]].groupby("spp"):
        curve, data = own[own.kind == "curve"], own[own.kind == "fitted"]
        axes.fill_between(curve.density, curve.lower, curve.upper, alpha=0.25)
        axes.plot(curve.density, curve.estimate, label=species)
        axes.scatter(data.density, data.observed)

    means = pd.read_csv(shared("data/frair/gammarus.csv")).groupby(["spp", "density"]).eaten.agg(["mean", "sem"])
    assert len(axes.lines) == 2
    for line in axes.lines:
        own = means.loc[line.get_label()].query("sem > 0")
        assert (np.abs(np.interp(own.index, *line.get_data()) - own["mean"]) < 3 * own["sem"]).all()
