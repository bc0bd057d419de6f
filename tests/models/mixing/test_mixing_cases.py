"""Tables that were once misread or refused. The right values come from an independent fitter."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from fwsim.models.mixing.contrasts import Contrast
from tests.support import ROOT, cli

CASES = ROOT / "tests" / "cases" / "isotopes"
QUICK = {"--chains": 2, "--warmup": 300, "--draws": 600, "--mode-starts": 0}


@pytest.fixture
def fit(tmp_path):
    """Returns what was printed, what was warned of, and --out. A table is a case's name, or a data frame."""

    def path_of(table, name):
        if isinstance(table, str):
            return table if table == "none" else CASES / f"{table}.csv"
        table.to_csv(tmp_path / f"{name}.csv", index=False)
        return tmp_path / f"{name}.csv"

    def run(*options, consumers="consumers", sources="sources", discrimination="discrimination"):
        files = [path_of(consumers, "consumers"), "--sources", path_of(sources, "sources")]
        files += ["--discrimination", path_of(discrimination, "discrimination"), "--out", tmp_path / "out.csv"]
        quick = [part for pair in QUICK.items() if pair[0] not in options for part in pair]
        result = cli("fit", "mixing", *files, *quick, *options)
        assert result.exit_code == 0, result.stderr
        assert max(map(len, result.stdout.splitlines())) <= 80
        return " ".join(result.stdout.split()), " ".join(result.stderr.split()), pd.read_csv(tmp_path / "out.csv")

    return run


def case(name):
    return pd.read_csv(CASES / f"{name}.csv")


def test_the_conclusion_comes_first_and_matches_the_table(fit):
    printed, _, out = fit()
    crab = out.iloc[0]
    diet = f"The diet is crab {crab['median']:.0%} ({crab.lower:.0%} to {crab.upper:.0%}), mussel"
    assert printed.startswith(f"The checks find no misfit (p = {crab.p_fit:.2g}). {diet}")
    assert "The main source is crab." in printed
    assert "used d13C and d15N as tracers" in printed


def test_a_lone_consumer_is_a_row_with_a_status(fit):
    printed, warned, out = fit("--by", "site", consumers="lone_consumer")
    assert out.groupby("site").status.first().to_dict() == {"A": "ok", "B": "ok", "C": "too_few_rows"}
    assert "1 of 3 groups could not be fitted: site = C" in printed
    assert "--error process" in warned


def test_unused_columns_that_look_like_inputs_are_named(fit):
    consumers = case("lone_consumer").rename(columns={"site": "Pack"}).assign(d34S=1.0)
    sources, offsets = case("sources").rename(columns={"n": "sample size"}), case("discrimination").assign(ConcC=0.4)
    printed, warned, _ = fit(consumers=consumers, sources=sources, discrimination=offsets)
    assert "'Pack' was not used. If it sorts the consumers into groups, name it with" in warned
    assert "no such tracer: d34S" in warned
    assert "'sample size' was not used. If it is the number of samples, call it n" in warned
    assert "'ConcC' was not used" in warned
    assert "Not used: Pack and d34S" in printed


def test_raw_sources_are_not_pooled_or_split_in_silence(fit):
    values = {"crab": (-12, 6), "mussel": (-20, 8), "Mussel": (-17, 15)}
    rows = [(name, site, c + i, n - i) for name, (c, n) in values.items() for site in "ABC" for i in (-0.5, 0.5)]
    sources = pd.DataFrame(rows, columns=["source", "site", "d13C", "d15N"])
    options = ["--tracer", "d13C", "--tracer", "d15N"]
    printed, warned, _ = fit(*options, consumers="lone_consumer", sources=sources, discrimination="none")
    assert "'Mussel' differs from 'mussel' only in case or spacing" in warned
    assert "The sources are pooled over it. To keep them apart, name it with --sources-by" in warned
    assert "This may rest on a misreading of the table" in printed


def test_a_group_column_with_one_value_is_no_cause_for_doubt(fit):
    assert "misreading" not in fit(consumers=case("consumers").assign(group=1))[0]


def test_groups_whose_labels_differ_in_spacing_are_remarked_on(fit):
    consumers = case("lone_consumer").replace({"A": "north bay", "B": "North  Bay"})
    assert "only in case or spacing" in fit("--by", "site", consumers=consumers)[1]


def test_the_remarks_of_many_groups_are_gathered_and_counted(fit):
    inside = case("consumers")[:4]
    groups = [inside.assign(site=i, d15N=inside.d15N + 20 * (i < 3)) for i in range(13)]
    printed, warned, _ = fit("--by", "site", "--draws", 100, consumers=pd.concat(groups))
    assert "In 3 of 13 groups (site = 0; site = 1; site = 2)" in warned
    assert "Among 13 groups, the source with the largest median share is crab in 10" in printed


def test_sixty_of_sixty_consumers_outside_the_sources_is_not_chance(fit):
    printed, warned, out = fit(consumers="outside", sources="outside_sources", discrimination="none")
    assert "A source may be missing, or the discrimination wrong" in warned
    assert "harmless" not in warned
    assert "the shares may mean little" in printed
    assert "The model does not fit" in warned
    assert printed.startswith("The model does not fit these consumers")
    assert "main source" not in printed
    assert (out.p_fit[0] < 0.05, "mean" in out.failed_checks[0].split()) == (True, True)


def test_checks_can_be_skipped(fit):
    printed, _, out = fit("--checks", "none")
    assert printed.startswith("The diet is")
    assert "predictive check" not in printed
    assert out[["check_p", "p_fit", "failed_checks"]].isna().all(axis=None)


def test_the_widest_gap_among_many_alike_levels_is_seldom_a_clear_change():
    alone, together = [], []
    for means in np.random.default_rng(0).normal(size=(400, 10)):
        gaps = [(one - other) / np.sqrt(2) for one, other in itertools.combinations(means, 2)]
        contrasts = [Contrast("", "", "", "", gap, gap - 1.96, gap + 1.96, np.nan) for gap in gaps]
        alone.append(any(each.is_clear for each in contrasts))
        together.append(any(each.stands_out(len(gaps)) for each in contrasts))
    assert np.mean(alone) > 0.5
    assert 0.01 < np.mean(together) < 0.06


def test_one_row_of_discrimination_serves_all_sources(fit):
    printed, warned, out = fit(discrimination="one_discrimination")
    assert list(out["mean"]) == pytest.approx([0.571, 0.351, 0.078], abs=0.02)
    assert "one row for all sources" in printed
    assert "does not fit" not in printed + warned


def test_a_group_can_lack_a_source(fit, tmp_path):
    outputs = ["--diet-out", tmp_path / "diets.csv", "--contrasts-out", tmp_path / "contrasts.csv"]
    _, warned, out = fit("--by", "period", *outputs, consumers="periods", sources="periods_sources")
    assert list(out["mean"]) == pytest.approx([0.584, 0.416, 0.315, 0.311, 0.375], abs=0.02)
    assert "no smelt where period = before" in warned
    assert pd.read_csv(tmp_path / "diets.csv").diet3[0] == 0
    crab = pd.read_csv(tmp_path / "contrasts.csv").iloc[0]
    assert list(crab[:4]) == ["period = after", "crab", "period = before", "crab"]
    assert (crab["median"], crab.probability) == pytest.approx((0.315 - 0.584, 0), abs=0.02)


def test_rafts_nested_in_bays(fit, tmp_path):
    printed, _, out = fit("--random", "bay", "--random", "bay/raft", "--plot", tmp_path / "p.png", consumers="nested")
    crab = out.query("bay == 'north' and source == 'crab'").set_index("raft")["mean"]
    assert [crab[1], crab[2]] == pytest.approx([0.581, 0.314], abs=0.02)
    assert "nested in bay" in printed


def test_sources_are_combined_after_the_fit_and_the_draws_agree(fit, tmp_path):
    options = ["--combine", "crabs=shore crab+rock crab", "--draws-out", tmp_path / "draws.csv"]
    printed, _, out = fit(*options, sources="two_crabs_sources", discrimination="two_crabs_discrimination")
    assert list(out.source) == ["crabs", "mussel", "smelt"]
    assert list(out.loc[0, ["mean", "lower", "upper"]]) == pytest.approx([0.571, 0.536, 0.608], abs=0.02)
    draws = pd.read_csv(tmp_path / "draws.csv")
    assert list(draws.iloc[-1, :3]) == [2, 600, 1200]
    assert draws["share[crabs]"].mean() == pytest.approx(out["mean"][0])
    assert (draws["share[crabs]"] > draws["share[mussel]"]).all()
    assert "crabs >0.999 >0.999" in printed


def test_one_wild_consumer_is_named(fit):
    consumers = case("consumers")
    consumers.loc[3, "d15N"] += 4
    assert "line 5: the model does not fit this consumer" in fit(consumers=consumers)[1]


def test_two_modes_are_found_weighed_and_told(fit):
    """The sources' means are nearly alike, and the consumers' variance suits a diet that is mostly either one."""
    values = 0.9 * stats.zscore(np.arange(2000.0))
    sources = pd.DataFrame({"source": ["a", "b"], "Meand13C": [0.04, 0], "SDd13C": 1})
    options = ["--error", "process", "--mode-starts", 32]
    printed, warned, out = fit(
        *options, consumers=pd.DataFrame({"d13C": values}), sources=sources, discrimination="none"
    )

    share = np.linspace(0, 1, 2001)
    exact = special.softmax(stats.norm.logpdf(values[:, None], 0.04 * share, np.hypot(share, 1 - share)).sum(axis=0))
    assert exact[1000] < 1e-30
    assert 0.1 < exact[share > 0.5].sum() < 0.3
    assert (out["mean"][0], out.status[0]) == (pytest.approx(exact @ share, abs=0.03), "ok")
    assert "The posterior has two modes" in printed
    assert re.search(r"the share of a is near 0\.1\d \(probability 0\.[78]", warned)

    # Without jumps, each chain stays in the mode where it began.
    _, warned, _ = fit(
        *options[:2], "--chains", 6, consumers=pd.DataFrame({"d13C": values}), sources=sources, discrimination="none"
    )
    assert "have not mixed well enough to weigh them" in warned
    assert "probability" not in warned


def test_a_source_with_no_year_serves_every_year(fit):
    printed, _, out = fit("--by", "Year", consumers="years", sources="years_sources", discrimination="tdf")
    assert list(out.query("source == 'clam'")["mean"]) == pytest.approx([0.47, 0.46], abs=0.02)
    assert "for every Year shrimp" in printed


def test_a_first_level_that_is_pulled_is_named_and_can_be_freed(fit):
    tables = {"consumers": "many_levels", "sources": "clam_sources", "discrimination": "tdf"}
    options = ["--fixed", "id", "--error", "process", "--checks", "none"]
    printed, warned, out = fit(*options, **tables)
    first, twin = out.query("source == 'shrimp'")["mean"][:2]
    assert twin - first > 0.2
    assert "The prior pulls the diet where id = a00" in printed
    assert "above all its share of shrimp. To treat every level alike, give --coding alike" in warned

    printed, warned, out = fit(*options, "--coding", "alike", **tables)
    first, twin = out.query("source == 'shrimp'")["mean"][:2]
    assert (first, twin) == pytest.approx((0.76, 0.76), abs=0.03)
    assert "pulls" not in printed + warned

    typical = case("many_levels")
    typical.loc[0, ["d13C", "d15N"]] = typical[["d13C", "d15N"]].mean()
    assert "pulls" not in fit(*options, **tables | {"consumers": typical})[1]


@pytest.mark.parametrize("sources_differ", [False, True])
def test_the_diet_table_splits_its_error_as_linear_algebra_does(fit, tmp_path, sources_differ):
    """Three sources and two tracers fix the shares, so each error passes to them through one matrix."""
    shares, scatter = np.array([0.4, 0.35, 0.25]), 0.36 * stats.zscore(np.random.default_rng(1).normal(size=(30, 2)))
    sources = case("clam_sources").assign(n=10)
    means = sources[["Meand13C", "Meand15N"]].to_numpy()
    year = pd.DataFrame(shares @ means + scatter, columns=["d13C", "d15N"])
    consumers = pd.concat([year.assign(year=2001 + i, d13C=year.d13C + i / 1000) for i in range(4)])
    if sources_differ:
        sources = pd.concat(
            [
                sources.assign(year=2001 + i, Meand13C=means[:, 0] + i / 1000, Meand15N=means[:, 1] + i / 1000)
                for i in range(4)
            ]
        )
    options = [
        "--by",
        "year",
        "--diet-out",
        tmp_path / "diets.csv",
        "--prey",
        "worm",
        "--prey",
        "clam",
        "--prey",
        "shrimp",
    ]
    fit(*options, "--draws", 1500, consumers=consumers, sources=sources, discrimination="none")
    row = pd.read_csv(tmp_path / "diets.csv").iloc[0]
    assert [row[f"diet{i}_source"] for i in (1, 2, 3)] == ["worm", "clam", "shrimp"]

    slopes = np.linalg.inv(np.vstack([means.T, np.ones(3)]))[:, :2]  # of the shares, in the consumers' mean
    of_consumers, of_sources = 0.36**2 / 30, shares @ shares * 0.6**2 / 10 * 9 / 7
    common = 1 / 4 if sources_differ else 1
    ratio = np.linalg.norm(slopes[1] / shares[1] - slopes[0] / shares[0])
    assert row.diet1_vs_diet2_shared_sd == pytest.approx(ratio * np.sqrt(common * of_sources), rel=0.2)
    own = np.linalg.norm(slopes[1]) * np.sqrt(of_consumers + (1 - common) * of_sources)
    assert row.diet1_own_sd == pytest.approx(own, rel=0.2)
