"""Findings are held to tables whose right reading is known."""

import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.lines import Line2D
from scipy.stats import binomtest

import fwsim
from fwsim.models import Estimate, Fits, Model, Settings, Simulated, Truth
from fwsim.models.figure_parts import COLOURS
from fwsim.models.meanings import Meaning
from fwsim.numerics import performance
from fwsim.report.figures import trends
from fwsim.report.figures.canvas import StyledFigure
from fwsim.report.figures.frame import Frame
from fwsim.report.findings import caution_words, cautions, estimates, findings, selection
from fwsim.report.findings.estimates import Fault
from fwsim.report.findings.selection import AboveAlong, Below, Extent, Stretch, Unclear
from fwsim.report.findings.words import Count, small_share
from fwsim.report.summaries import View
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


def viewed(folder):
    return View(fwsim.summarize(folder)[0], {}, "BIC")


def along_sizes(*stretch):
    return AboveAlong("sample_size", [Stretch({}, *stretch)], has_other_curves=False)


@pytest.mark.parametrize(
    ("rates", "reach", "words"),
    [
        ((0.3, 0.6, 0.95, 0.99), along_sizes(Extent.FROM, [30, 40]), "clearly over 80% from sample_size=30."),
        ((0.3, 0.8, 0.95), along_sizes(Extent.FROM, [30], 20), "from sample_size=30 (or perhaps from 20)"),
        ((0.3, 0.97, 0.5, 0.97), along_sizes(Extent.SCATTERED, [20, 40]), "only at sample_size=20 and 40."),
        ((0.97, 0.3), along_sizes(Extent.UP_TO, [10]), "up to sample_size=10."),
        ((0.3, 0.81), Unclear(2, {"sample_size": 20}), "never clearly over 80%"),
        ((0.3, 0.5), Below(2), "always under 80%"),
    ],
)
def test_the_sample_size_named_is_one_that_the_rates_support(study, rates, reach, words):
    view = viewed(study(grid=curve(*rates)))
    [picks] = selection.picks(view)
    assert [each.reach for each in picks.rates] == [reach]
    assert words in findings(view)[0]
    has_dip = list(rates) != sorted(rates)
    assert (picks.dip is not None) == ("A larger sample can do worse" in findings(view)[0]) == has_dip


def test_a_large_grid_with_nothing_in_it_yields_no_findings(study):
    folder = study(30, {"site": list(range(60)), "sample_size": [10, 20, 30]}, wins=[0.5, 0.5])
    view = viewed(folder)
    gains = view.summary.differences.to_pandas().query("criterion == 'BIC'")
    assert (gains.difference.abs() > 1.96 * gains.mcse).sum() > 3  # each of which would pass on its own
    assert [gain.changes for gain in (*selection.gains_in_rate(view), *estimates.gains_in_precision(view))] == [[], []]
    assert [(each.faults, each.only_in_smaller_samples) for each in estimates.estimation(view)] == [({}, [])] * 2
    printed = cli("summarize", folder).stdout
    text = " ".join(printed.split())
    assert "make no clear difference to the true model's rate" in text
    for claim in ("do worse", "are biased", "misjudge", "Distrust", "RMSE", "on a bound", "resampling"):
        assert claim not in text
    assert printed.count("\n") <= 60


def test_the_simplest_truth_is_not_credited_with_a_sample_size(study):
    folder = study(grid=curve(0.02, 0.01), truth="simple")
    [picks] = selection.picks(viewed(folder))
    assert (picks.simplest, picks.rates[0].reach) == (Count(2, 2), None)
    text = said(folder)
    assert "It is the simplest candidate" in text
    assert "*0.9" in text
    assert "over 80%" not in text


def test_a_loss_or_a_bias_at_one_level_names_it(study):
    view = viewed(study(grid={"site": {1: {"wins": [0.5, 0.5]}, 2: {"wins": [0.5, 0.1], "factor": 3}}}))
    [[loss]] = [gain.changes for gain in selection.gains_in_rate(view)]
    assert (loss.is_gain, loss.scenarios, loss.shared) == (False, Count(1, 2), {"site": 2})
    [flawed] = estimates.estimation(view)[0].faults[Fault.BIASED]
    assert (flawed.parameter, flawed.place) == ("a", {"site": 2})
    text = " ".join(findings(view))
    assert "points in 1 of 2 scenarios (at site=2)" in text
    assert "times too high at site=2" in text


def test_each_further_kind_of_data_is_judged(study):
    view = viewed(study(wins=[0.4, 0.4, 0.1, 0.9]))
    gains = {gain.data_model: gain for gain in selection.gains_in_rate(view)}
    directions = {name: [change.is_gain for change in gain.changes] for name, gain in gains.items()}
    assert directions == {"diet": [], "kills": [False], "all": [True]}
    assert gains["all"].lead == ("diet", Count(1, 1))
    text = " ".join(findings(view))
    assert "diet data make no clear difference to the true model's rate" in text
    assert "kills data lower the true model's rate" in text
    assert "all data raise the true model's rate" in text
    assert "also beat diet data" in text
    assert text.count("are data models") == text.count("Bayesian information criterion") == 1


@pytest.mark.parametrize(
    ("settings", "faults", "expected"),
    [
        ({"factor": 3}, [Fault.BIASED], ["estimates of a are biased. At worst, a is 3"]),
        ({"on_bound": 0.94}, [Fault.INESTIMABLE], ["cannot pin down a.", "the mean bias of a", "^-1", "not failed"]),
        ({"width": 0.84}, [], ["Distrust the 95% intervals of a", "!0."]),
        ({"fails": 0.3}, [], ["failed fits leave out", "?0."]),
        ({}, [], ["No parameter is clearly biased", "none is clearly far short", "Bias, estimate - truth"]),
    ],
)
def test_flaws_are_named_and_marked(study, settings, faults, expected):
    folder = study(**settings)
    assert list(estimates.estimation(viewed(folder))[0].faults) == faults
    text = said(folder)
    assert [each for each in expected if each not in text] == []
    assert "As is usual" not in text
    assert ("hard to estimate" in said(folder, "--full")) == bool(faults)


def test_a_truth_that_is_no_candidate_is_never_picked(study):
    view = viewed(study(truth="another", wins=[0.9]))
    assert (selection.picks(view), selection.absent_truth(view).favourite) == ([], "rich")
    assert "not a candidate" in findings(view)[0]


def test_a_bound_that_the_model_expects_is_no_fault(study, monkeypatch):
    monkeypatch.setattr(View, "why_bound_is_usual", lambda self, name: "It does no harm." if name == "a" else "")
    view = viewed(study(on_bound=0.94))
    [estimation] = estimates.estimation(view)
    assert (estimation.usual, estimation.faults) == (["a"], {})
    text = " ".join(findings(view))
    assert "As is usual, the data often cannot pin down a. It does no harm." in text
    assert "No other parameter is clearly biased" in text


@pytest.mark.parametrize(
    ("share", "words"), [(0.123, "12%"), (0.004, "0.4%"), (1 / 5_870, "1 in 5,900"), (1 / 1.5e14, "1 in 1.5 x 10^14")]
)
def test_a_rare_survival_can_be_read(share, words):
    assert small_share(share) == words


@pytest.mark.parametrize(("lowest", "is_told"), [(None, False), (1.7e-4, False), (5e-15, True)])
def test_species_that_almost_never_coexist_get_a_warning(lowest, is_told):
    sentences = list(caution_words.on_implausible_survival(cautions.Survival(lowest, False, 1.0)))
    assert any("almost never coexist" in sentence for sentence in sentences) == is_told


def test_resampling_is_told_only_if_it_was_used():
    assert list(caution_words.on_resampling(cautions.Survival(0.1, False, 0.0))) == []
    [sentence] = caution_words.on_resampling(cautions.Survival(0.1, False, 0.25))
    assert sentence.startswith("In 25% of replicates the survivor was found by resampling")


@pytest.mark.parametrize("replicates", [1, 2])
def test_a_study_that_has_barely_begun_claims_nothing(study, replicates):
    text = said(study(replicates, curve(1, 1, 1), shard=(1, 2), factor=9))
    assert "leave out the 1 scenario with no results" in text
    assert "too few fits to judge bias" in text
    assert "never clearly over 80%" in text


def test_a_study_whose_fits_all_fail_says_so(study):
    folder = study(5, fails=1, truth="simple")
    assert cautions.cautions(viewed(folder)).failed_fits.worst_share == 1
    assert "failed fits leave out as many as 100%" in said(folder)


@pytest.mark.parametrize(("wins", "meaning"), [([0.5, 0.9], ("counts", "diet")), ([0.5], ("site = 1", "site = 2"))])
def test_a_colour_means_one_thing_in_every_figure(study, wins, meaning):
    [summary] = fwsim.summarize(study(20, {"site": [1, 2], "sample_size": [10, 20]}, wins=wins))
    coloured = 0
    for figure in summary.figures().values():
        for legend in figure.legends:
            for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
                if isinstance(handle, Line2D) and handle.get_color() in COLOURS[:4]:
                    assert meaning[COLOURS.index(handle.get_color())] in text.get_text().replace("\xa0", " ")
                    coloured += 1
    assert coloured >= 6


def test_figures_mark_what_misleads_and_keep_shares_within_bounds(study):
    [summary] = fwsim.summarize(study(30, {"sample_size": [1901, 1902, 1903]}, on_bound=0.9))
    frame = Frame(View(summary, {}, "BIC"))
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
    derived, parameters = (each for each in fwsim.summarize(folder)[0].findings if "are biased" in each)
    [accuracy] = estimates.derived_quantities(viewed(folder)).accuracies
    assert (accuracy.error_factors, accuracy.coverage) == (pytest.approx((1.2, 1.2)), (1, 1))
    assert "averaged by BIC weight. Estimates of rate (kill rate) are off by a factor of 1.2 (RMSE)" in derived
    assert "100% of the time. Estimates of rate (kill rate) are biased. At worst, rate is 20%" in derived
    assert "a (attack rate, per day)" in parameters
    assert "a: attack rate (per day)." in said(folder)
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
    assert "When typeI is true, BIC picks it in 94%" in said(tmp_path / "paper")
    assert "simplest candidate" in said(tmp_path / "paper")
    assert not re.search(r"and \d+ more", said(tmp_path / "paper"))


def test_tables_for_a_manuscript_have_no_marks(tmp_path):
    text = said(fwsim.run(small_config(), tmp_path, jobs=1, progress=False), "--format", "markdown")
    assert "| on bound |" in text
    assert "^" not in text
