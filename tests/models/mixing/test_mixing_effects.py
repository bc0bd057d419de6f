"""Fixed and continuous effects, from simulation to comparison. The fits share two compiled samplers."""

import h5netcdf
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fwsim
from fwsim.errors import InputError
from fwsim.models.mixing import comparison
from fwsim.report.figures.frame import Frame
from fwsim.report.figures.series import series
from fwsim.report.summaries import View
from fwsim.study.config import load_study
from tests.support import cli

SOURCES = {"fish": {"mean": [-16, 14]}, "krill": {"mean": [-24, 5]}}
QUICK = {"chains": 2, "warmup": 200, "draws": 400, "mode_starts": 0}
DESIGN = {"levels": 2, "shift": 0.15, "gradient": -0.3, "sample_size": 30}


def config(**changes):
    simulate = {"sources": SOURCES, "shares": [0.5, 0.5], "source_samples": 100} | changes
    return {"model": "mixing", "replicates": 1, "simulate": simulate, "fit": QUICK}


def consumers(**changes):
    return fwsim.simulate(config(**changes)).to_pandas().query("source == 'consumer'")


def fit(data, *options):
    quick = [part for key, value in QUICK.items() for part in ("--" + key.replace("_", "-"), value)]
    result = cli("fit", "mixing", data, "--fixed", "level", "--continuous", "covariate", *quick, *options)
    assert result.exit_code == 0, result.stderr
    return " ".join(result.stdout.split())


def test_simulated_shares_change_as_stated():
    exact = {name: {"mean": float(name == "b"), "sd": 0} for name in "abc"}  # a consumer's value is its share of b
    design = {"levels": 3, "shift": 0.2, "gradient": -0.25, "sample_size": 3, "changing_source": "b"}
    shares = consumers(sources=exact, shares=[0.5, 0.3, 0.2], **design).d13C.to_numpy().reshape(3, 3)
    assert shares[:, 1] == pytest.approx([0.3, 0.4, 0.5])
    assert shares[0, 2] - shares[0, 0] == pytest.approx(-0.25)


def test_simulated_subgroups_differ_by_the_stated_sd():
    exact = {"a": {"mean": 1, "sd": 0}, "b": {"mean": 0, "sd": 0}}
    table = consumers(sources=exact, groups=3, subgroups=100, sample_size=1, group_sd=3, subgroup_sd=0.4)
    within = (special.logit(table.d13C) / np.sqrt(2)).groupby(table.group).std()
    assert within.mean() == pytest.approx(0.4, rel=0.12)


def test_simulated_tracers_have_the_stated_correlation():
    table = fwsim.simulate(config(correlation=0.6, residual_sd=1, sample_size=3000, source_samples=3000)).to_pandas()
    found = [rows.d13C.corr(rows.d15N) for _, rows in table.groupby("source")]
    assert found == pytest.approx([0.6] * 3, abs=0.04)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shift": 0.1}, "Set levels to 2 or more"),
        ({"levels": 2, "shift": 0.6}, "takes the share of fish to 1.1"),
        ({"subgroups": 2}, "nested in groups"),
        ({"gradient": 0.1, "sample_size": 1}, "needs 2 or more consumers"),
        ({"levels": 2, "changing_source": "kril"}, "Did you mean 'krill'"),
    ],
)
def test_an_impossible_design_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load_study(config(**changes))


def test_a_study_estimates_the_shift_and_the_gradient(tmp_path):
    [summary] = fwsim.summarize(fwsim.run(config(**DESIGN), tmp_path, replicates=4, jobs=1, progress=False))
    bias = summary.bias.to_pandas().set_index("parameter")
    assert bias.true_value.to_dict() == {"share1": 0.5, "share2": 0.5, "shift": 0.15, "gradient": -0.3}
    assert bias.bias.abs().max() < 0.04
    assert summary.outcomes.to_pandas().set_index("outcome")["mean"]["shift_seen"] == 1
    [plate] = series(Frame(View(summary, {}, None)), summary.folder)
    assert (plate.name, plate.figure.axes[0].get_xlabel()) == ("data", "d13C")


def test_a_fit_gives_each_level_along_the_covariate_and_becomes_a_study(tmp_path):
    data, out, draws, study = (tmp_path / name for name in ("data.csv", "out.csv", "draws.nc", "study.yaml"))
    fwsim.simulate(config(**DESIGN), data)
    outputs = ["--out", out, "--draws-out", draws, "--save-config", study, "--plot", tmp_path / "fit.svg"]
    printed = fit(data, "--at", "covariate=0,1", *outputs, "--predictions", tmp_path / "predictions.csv")
    assert "pulls" not in printed
    predictions = dict(list(pd.read_csv(tmp_path / "predictions.csv").groupby("kind")))
    curve = predictions["curve"].query("source == 'fish' and level == 1")
    assert list(curve.estimate.iloc[[0, -1]]) == pytest.approx([0.65, 0.35], abs=0.05)
    fitted = predictions["fitted"].query("variable == 'd13C' and level == 1")
    assert list(fitted.estimate.iloc[[0, -1]]) == pytest.approx([-24 + 8 * 0.65, -24 + 8 * 0.35], abs=0.4)
    assert predictions["residual"].estimate.agg(["mean", "std"]).tolist() == pytest.approx([0, 1], abs=0.1)
    assert "The largest clear change with level is in fish" in printed

    fish = pd.read_csv(out).query("source == 'fish'")
    assert list(fish.level) == [1, 2, 1, 1, 2, 2, *[1] * 28, *[2] * 28]
    assert list(fish["median"][:4]) == pytest.approx([0.5, 0.65, 0.65, 0.35], abs=0.05)
    with h5netcdf.File(draws, decode_vlen_strings=True) as file:
        share = file["posterior/share"]
        assert share.dimensions == ("chain", "draw", "group", "source")
        assert file["posterior/group"][2] == "level = 1, covariate = 0"
        assert share[:, :, :, 0].mean(axis=(0, 1)) == pytest.approx(list(fish["mean"][:6]))
    settings = load_study(study).scenarios[0].settings
    sign = 1 if settings.changing_source == "fish" else -1
    assert (sign * settings.shift, sign * settings.gradient) == pytest.approx((0.15, -0.3), abs=0.07)


def test_the_true_effects_win_a_comparison(tmp_path):
    fwsim.simulate(config(**DESIGN), tmp_path / "data.csv")
    printed = fit(tmp_path / "data.csv", "--compare", "--out", tmp_path / "out.csv")
    ranked = printed.index("Of 4 candidates, level+covariate predicts best")
    assert printed.index("The checks find") < ranked < printed.index("The largest clear change")
    ranking = pd.read_csv(tmp_path / "out.csv").drop_duplicates("candidate").set_index("candidate")
    assert (ranking.index[0], ranking.index[-1]) == ("level+covariate", "none")
    assert ranking.weight.iloc[0] > 0.99
    assert 2 < ranking.p_loo.iloc[0] < 7
    assert ranking.n_high_k.sum() == 0


def test_psis_loo_matches_the_closed_form_for_a_normal_mean():
    generator = np.random.default_rng(1)
    values = generator.normal(size=12)
    means = generator.normal(values.mean(), 12**-0.5, (4000, 1))
    loo = comparison.psis_loo(stats.norm.logpdf(values, means), 1)
    assert loo.elpd == pytest.approx(
        stats.norm.logpdf(values, (values.sum() - values) / 11, (12 / 11) ** 0.5), abs=0.03
    )

    worse, failed = loo._replace(elpd=loo.elpd - np.log(3) / 12), loo._replace(elpd=loo.elpd + 1)
    standings = comparison.standings([worse, loo, failed], [True, True, False])
    assert [each.weight for each in standings] == pytest.approx([0.25, 0.75, 0])


def test_densities_that_never_change_are_exact_and_a_stuck_chain_is_doubted():
    loo = comparison.psis_loo(np.c_[np.full(400, -1.5), np.repeat([-1.0, -2.0], 200)], 1)
    assert loo.elpd == pytest.approx([-1.5, -np.log((np.e + np.e**2) / 2)])
    assert list(loo.pareto_k > loo.highest_good_k) == [False, True]


def test_a_consumer_that_decides_its_own_fit_has_a_high_pareto_k():
    means = np.random.default_rng(1).normal(size=(4000, 1))
    assert comparison.psis_loo(stats.norm.logpdf(0, means, 0.9), 1).pareto_k > 0.7
