"""Findings are held to tables whose right reading is known."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import fwsim
from fwsim.models import Estimate, Fits, Model, Settings, Simulated, Truth
from fwsim.models.meanings import Meaning
from fwsim.numerics import performance
from fwsim.report.figures import trends
from fwsim.report.figures.canvas import StyledFigure
from fwsim.report.figures.frame import Frame
from fwsim.report.marked import MarkedView
from fwsim.study.summaries import evidence
from tests.support import ROOT, cli, small_config


class Script(Settings):
    sample_size: int = 10
    site: int = 0
    truth: str = "rich"
    wins: list[float] = [0.5]  # how often the rich candidate wins, for each data model
    factor: float = 1
    on_bound: float = 0
    width: float = 1.96
    fails: float = 0


class Scripted(Model):
    """Its fits do what the settings say. Scenarios draw independently, the worst case for chance findings."""

    settings, fit_settings, criterion = Script, Settings, "BIC"

    def simulate(self, settings, seed, replicates):
        random = np.random.default_rng([seed, settings.site, settings.sample_size, replicates.start])
        return Simulated((settings, random, len(replicates)))

    def fit(self, data, fitting):
        script, random, n = data
        for name, wins in zip(["counts", "diet", "kills", "all"], script.wins, strict=False):
            error, on_bound = 0.5 * random.normal(size=n), random.random(n) < script.on_bound
            a = np.where(on_bound, 1e-6, script.factor * np.exp(error))
            reach = np.exp(0.5 * script.width)
            estimates = {"a": Estimate(a, a / reach, a * reach, on_bound), "b": Estimate(error)}
            status = np.where(random.random(n) < script.fails, "broke", "ok")
            yield Fits("simple", 0.0, 2, 10, estimates, status, name, {"share": error > 1})
            yield Fits("rich", np.where(random.random(n) < wins, 9.0, 0.0), 3, 10, estimates, data_model=name)

    def truth(self, settings):
        return Truth(settings.truth, {"a": 1, "b": 0})

    def parameters(self, settings, fitting):
        return ["a", "b"]

    def outcomes(self, settings, fitting):
        return {"share": "share of large errors"}

    def write(self, data):
        return [{"x": [0]}] * data[2]


@pytest.fixture
def study(tmp_path):
    def run(replicates=400, grid=None, shard=None, **settings):
        config = {"model": f"{__name__}:Scripted", "replicates": replicates, "grid": grid, "simulate": settings}
        return fwsim.run(config, tmp_path / "study", jobs=1, progress=False, shard=shard)

    return run


def said(folder, *options):
    done = cli("summarize", folder, *options)
    assert done.exit_code == 0, done.output
    return " ".join(done.stdout.split())


def curve(*rates):
    return {"sample_size": {10 * place: {"wins": [rate]} for place, rate in enumerate(rates, 1)}}


@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        ((0.3, 0.6, 0.95, 0.99), "(clearly over 80% from sample_size=30)"),
        ((0.3, 0.8, 0.95), "from sample_size=30 or perhaps 20"),
        ((0.3, 0.97, 0.5, 0.97), "only at sample_size=20 and 40). A larger sample can do worse"),
        ((0.3, 0.81), "never clearly over 80%"),
        ((0.3, 0.5), "always under 80%"),
    ],
)
def test_the_sample_size_named_is_one_that_the_rates_support(study, rates, expected):
    assert expected in said(study(grid=curve(*rates)))


def test_a_large_grid_with_nothing_in_it_yields_no_findings(study):
    folder = study(30, {"site": list(range(60)), "sample_size": [10, 20, 30]}, wins=[0.5, 0.5])
    gains = fwsim.summarize(folder)[0].differences.to_pandas().query("criterion == 'BIC'")
    assert (gains.difference.abs() > 1.96 * gains.mcse).sum() > 3  # each of which would pass on its own
    text = said(folder)
    assert "make no clear difference to the true model's rate" in text
    for claim in ("do worse", "is biased", "misjudge", "Distrust", "RMSE"):
        assert claim not in text
    assert cli("summarize", folder).stdout.count("\n") <= 60


def test_the_simplest_truth_is_not_credited_with_a_sample_size(study):
    text = said(study(grid=curve(0.02, 0.01), truth="simple"))
    assert "It is the simplest candidate" in text
    assert "*0.9" in text
    assert "over 80%" not in text


def test_a_loss_or_a_bias_at_one_level_names_it(study):
    text = said(study(grid={"site": {1: {"wins": [0.5, 0.5]}, 2: {"wins": [0.5, 0.1], "factor": 3}}}))
    assert "points in 1 of 2 scenarios (at site=2)" in text
    assert "is biased (worst at site=2)" in text


def test_each_further_kind_of_data_is_judged(study):
    text = said(study(wins=[0.4, 0.4, 0.1, 0.9]))
    assert "diet data make no clear difference to the true model's rate" in text
    assert "kills data lower the true model's rate" in text
    assert "all data raise the true model's rate" in text
    assert "also beat diet data" in text


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"factor": 3}, ["times too high) is biased"]),
        ({"on_bound": 0.94}, ["on a bound) cannot be estimated", "the mean bias of a", "^-1", "median"]),
        ({"width": 0.84}, ["Distrust the 95% intervals of a", "!0."]),
        ({"fails": 0.3}, ["failed fits leave out", "?0."]),
        ({"truth": "another"}, ["not a candidate"]),
        ({}, ["No parameter is clearly biased", "none is clearly far short", "Bias, estimate - truth"]),
    ],
)
def test_flaws_are_named_and_marked(study, settings, expected):
    text = said(study(**settings))
    assert [each for each in expected if each not in text] == []


@pytest.mark.parametrize("replicates", [1, 2])
def test_a_study_that_has_barely_begun_claims_nothing(study, replicates):
    text = said(study(replicates, curve(1, 1, 1), shard=(1, 2), factor=9))
    assert "leave out the 1 scenario with no results" in text
    assert "too few fits to judge bias" in text
    assert "never clearly over 80%" in text


def test_a_study_whose_fits_all_fail_says_so(study):
    assert "failed fits leave out as many as 100%" in said(study(5, fails=1, truth="simple"))


def test_figures_mark_what_misleads_and_keep_shares_within_bounds(study):
    [summary] = fwsim.summarize(study(30, {"sample_size": [1901, 1902, 1903]}, on_bound=0.9))
    frame = Frame(MarkedView(summary, {}, "BIC"))
    assert "pulled by a bound" in next(trends.bias(frame)).figure.legends[0].get_texts()[-1].get_text()
    shares = summary.outcomes.to_pandas()
    assert (shares["mean"] < 1.96 * shares.mcse).any()
    [axes] = next(trends.outcomes(frame, {"share": "share of large errors"})).figure.axes
    assert axes.collections[0].get_paths()[0].vertices[:, 1].min() == 0


@pytest.mark.parametrize("last", [1901, 1904, 1920])
def test_any_plot_of_years_has_whole_ticks(last):
    axes = StyledFigure().add_subplot()
    axes.plot([1900, last], [0, 1])
    axes.figure.render("svg")
    assert (axes.get_xticks() % 1 == 0).all()


class WithRate(Scripted):
    """Its derived rate is always 20% too high, and its intervals always hold the truth."""

    def fit(self, data, fitting):
        for fits in super().fit(data, fitting):
            yield replace(fits, estimates={**fits.estimates, "rate": Estimate(np.full(data[2], 2.4), 1, 3)})

    def truth(self, settings):
        return Truth(settings.truth, {"a": 1, "b": 0, "rate": 2})

    def parameters(self, settings, fitting):
        return ["a", "b", "rate"]

    def meaning(self, name):
        return {"a": Meaning("attack rate", "per day"), "rate": Meaning("kill rate", is_derived=True)}.get(name)


def test_derived_quantities_lead_and_parameters_have_their_names(tmp_path):
    config = {"model": f"{__name__}:WithRate", "replicates": 100, "simulate": {"factor": 3}}
    folder = fwsim.run(config, tmp_path, jobs=1, progress=False)
    derived, parameters = (each for each in fwsim.summarize(folder)[0].findings if "is biased" in each)
    assert "averaged by BIC weight, rate (kill rate) is off by a factor of 1.2 (RMSE)" in derived
    assert "interval 100% of the time; rate (kill rate, 20% high) is biased" in derived
    assert "a (attack rate, " in parameters
    assert "kill rate" not in parameters
    assert "| rate | best | 2 | 0.182 (0.000) | 1.000" in said(folder, "--table", "derived", "--format", "markdown")
    assert "a attack rate per day" in said(folder, "--full")


def test_the_tests_of_shares_are_the_exact_ones():
    assert evidence.share_limits(0.3, 40, among=5) == pytest.approx(tuple(binomtest(12, 40).proportion_ci(0.99)))
    for won in range(12):
        difference, mcse = performance.mean(np.repeat([1.0, -1.0, 0.0], [won, 1, 20]))
        row = {"difference": difference, "mcse": mcse, "n_used": won + 21}
        assert evidence.is_clear_change_in_rate(row, 1) == (binomtest(won, won + 1).pvalue < 0.05)


def test_the_users_newest_study_comes_first_and_the_lines_are_few(tmp_path):
    mine = fwsim.run(ROOT / "configs/typeII_low.yaml", tmp_path / "mine", replicates=30, jobs=1, progress=False)
    for name in ("a", "b", "z"):
        for path in shutil.copytree(mine, tmp_path / name).glob("replicates/*"):
            os.utime(path, (0, ord(name)))
    shutil.copytree(ROOT / "results/paper", tmp_path / "paper", copy_function=shutil.copy)  # as a later clone dates it
    shutil.rmtree(tmp_path / "paper/replicates", ignore_errors=True)
    text = cli("summarize", tmp_path).stdout
    places = [text.index(str(tmp_path / name)) for name in ("mine", "z", "b", "a", "paper")]
    assert places == sorted(places)
    assert text.count("\n") <= 120
    assert pd.read_parquet(tmp_path / "a/bias.parquet").unidentified.max() > 0.5
    for folder in (mine, tmp_path / "paper"):
        assert cli("summarize", folder).stdout.count("\n") <= 60 < cli("summarize", folder, "--full").stdout.count("\n")
    assert "typeI, when it is true, in 94%" in said(tmp_path / "paper")
    assert "simplest candidate" in said(tmp_path / "paper")


def test_tables_for_a_manuscript_have_no_marks(tmp_path):
    text = said(fwsim.run(small_config(), tmp_path, jobs=1, progress=False), "--format", "markdown")
    assert "| on bound |" in text
    assert "^" not in text
