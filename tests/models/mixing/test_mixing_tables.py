import re

import numpy as np
import pandas as pd
import pytest

from fwsim.fitting.request import FitRequest
from fwsim.models.mixing.diets import DietDraws, Place, combined_sources, reported_levels
from fwsim.models.mixing.hull import distance_from_hull, distances_from_hull
from fwsim.models.mixing.mixture import Factor, Sources
from fwsim.models.mixing.model import Mixing
from fwsim.models.mixing.remarks import cautions
from fwsim.models.mixing.sheets import kruskal_wallis
from fwsim.models.mixing.table_fit import MixingFit
from fwsim.models.settings import SettingError
from tests.support import CASES, cli

FILES = {
    "consumers.csv": "d13C,d15N,site,sex\n-20,10,a,f\n-21,11,a,m\n-19,,a,m\n-18,12,b,f\n-17,14.5,b,m\n-16,30,b,f\n",
    "means.csv": ",Meand13C,SDd13C,Meand15N,SDd15N,n\nfish,-16,1,14,2,3\nkrill,-24,2,5,1,3\n",
    "raw.csv": "Source,d13C,d15N\nfish,-17,12\nkrill,-26,4\nfish,-16,14\nfish,-15,16\nkrill,-24,5\nkrill,-22,6\n",
    "by_site.csv": "source,site,Meand13C,SDd13C,Meand15N,SDd15N,Concd13C,conc_N\n"
    "fish,b,-15,1,14,2,0.5,0.1\nkrill,b,-24,2,5,1,0.4,0.2\nkrill,a,-24,2,5,1,0.4,0.2\nfish,a,-16,1,14,2,0.5,0.1\n",
    "offsets.csv": "Source,Meand15N,SDd15N,Meand13C,SDd13C\nKrill,3,0.3,1,0.1\nfish,4,0.4,2,0.2\n",
    "effects.csv": "d13C,d15N,site,sex,nest,twin,length,age,gap,C/N\n-20,10,a,f,1,x,1,2,1,u\n-21,11,a,m,1,x,2,4,,u\n"
    "-19,9,a,m,2,x,4,8,3,v\n-18,12,b,f,1,y,3,6,4,v\n-17,14.5,b,m,2,y,7,14,5,u\n-16,13,b,f,2,y,5,10,6,v\n"
    "-19,12,c,f,1,z,6,12,7,v\n",
    "site_offsets.csv": "site,Meand13C,SDd13C,Meand15N,SDd15N\nb,1,0.1,3,0.3\na,2,0.2,4,0.4\n",
    "surveys.csv": "site,P\na,1\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def start(sources, by=(), consumers="consumers.csv", **options):
    options = {"sources": sources, "discrimination": "offsets.csv"} | options
    return MixingFit(Mixing(), FitRequest(Mixing(), consumers, by, options, None, None))


def mixtures(sources, by=(), **options):
    steps = start(sources, by, **options)
    return {key: next(iter(steps.read(rows, key).mixtures.values())) for key, rows in steps.split().items()}


def fit_with(consumers, options):
    files = {"--sources": "means.csv", "--discrimination": "offsets.csv"}
    usual = [part for pair in files.items() if pair[0] not in options.split() for part in pair]
    return cli("fit", "mixing", consumers, *usual, *options.split())


def with_effects(**options):
    """The mixture, and the cautions about it."""
    mixture = mixtures("means.csv", consumers="effects.csv", **options)[()]
    return mixture, " ".join(cautions(mixture, Mixing.table_options(**options)))


def test_raw_samples_and_their_summary_are_the_same_sources():
    [raw], [means] = (mixtures(name)[()].source_sets for name in ("raw.csv", "means.csv"))
    assert np.allclose(np.array(raw[:6])[..., ::-1], means[:6])  # raw samples take the tracers' order from the offsets
    assert means.discrimination.tolist() == [[2, 4], [1, 3]]


def test_a_table_of_both_can_be_named_as_the_sources_too(folder):
    (folder / "consumers.csv").write_text(FILES["raw.csv"] + "Consumer,-20,10\nconsumer,-21,11\n")
    mixture = mixtures("consumers.csv")[()]
    assert (mixture.source_names, len(mixture.values)) == (["fish", "krill"], 2)


def test_each_group_gets_its_own_sources():
    apart, together = mixtures("by_site.csv", by=["site"]), mixtures("by_site.csv", random="site")[()]
    assert [apart[(site,)].source_sets[0].mean[0, 0] for site in "ab"] == [-16, -15]
    assert [together.source_sets[code].mean[0, 0] for code in together.set_of.codes] == [-16] * 3 + [-15] * 3
    assert together.source_sets[0].concentration.tolist() == [[0.5, 0.1], [0.4, 0.2]]


def test_crossed_factors_are_reported_alone_and_together():
    levels = reported_levels(mixtures("means.csv", random=["site", "sex"])[()])
    assert levels == [(None, None), (0, None), (1, None), (None, 0), (None, 1), (0, 0), (0, 1), (1, 0), (1, 1)]


def test_kruskal_wallis_by_hand():
    [sheet] = kruskal_wallis(start("means.csv", by=["site"]).tables)
    assert sheet.rows[0] == ["site", "d13C", f"{12 / 42 * (6**2 + 15**2) / 3 - 21:.2f}", "1", "0.0495"]


def test_only_one_consumer_is_far_from_the_line_between_two_sources():
    assert (distances_from_hull(mixtures("means.csv")[()]) > 2).tolist() == [False] * 5 + [True]


def test_fixed_levels_are_sorted_whatever_the_rows_order():
    assert Factor.in_order(["10", "9", "-1.5", "9"]).levels == ["-1.5", "9", "10"]
    assert Factor.in_order(["b", "C", "a"]).codes.tolist() == [1, 2, 0]


@pytest.mark.parametrize("random", [["site", "site/nest"], ["site/nest"]])
def test_nested_labels_are_new_groups_in_each_site(random):
    mixture, said = with_effects(random=random)
    assert list(mixture.random) == ["site", "nest"]
    assert mixture.random["nest"].codes.tolist() == [0, 0, 1, 2, 3, 3, 4]
    assert "repeat" not in said


def test_a_fixed_factor_stays_fixed_when_groups_are_nested_in_it():
    mixture, said = with_effects(fixed="site", random="site/nest")
    assert (list(mixture.fixed), list(mixture.random)) == (["site"], ["nest"])
    assert reported_levels(mixture)[:5] == [(0, None), (1, None), (2, None), (0, 0), (0, 1)]
    assert "Only one consumer has site = c" in said


def test_repeated_labels_are_said_to_be_crossed():
    assert "write --random site/nest" in with_effects(random=["site", "nest"])[1]
    assert "twin and site are confounded" in with_effects(random=["site", "twin"])[1]


def test_a_heading_with_a_slash_is_a_column():
    assert list(with_effects(random="C/N")[0].random) == ["C/N"]


def test_subsets_keep_their_nesting_and_leave_out_what_is_confounded():
    steps = start("means.csv", consumers="effects.csv", fixed="twin", random="site/nest", compare=True)
    problem = steps.read(steps.split()[()], ())
    assert list(problem.mixtures) == ["none", "twin", "site", "site+nest"]
    assert list(problem.left_out) == ["twin+site", "twin+site+nest"]


def test_groups_with_their_own_discrimination_still_share_the_sources_samples():
    mixture = mixtures("means.csv", fixed="site", discrimination="site_offsets.csv")[()]
    assert [each.discrimination.tolist() for each in mixture.source_sets] == [[[2, 4]] * 2, [[1, 3]] * 2]
    assert mixture.pool_of.tolist() == [0, 0]
    assert mixtures("by_site.csv", fixed="site", discrimination="site_offsets.csv")[()].pool_of is None


def test_raw_samples_give_correlations_where_they_can():
    mixture = mixtures("raw.csv", correlated=True, discrimination="none")[()]  # each source's lie on a line
    assert np.isnan(mixture.source_sets[0].correlation).all()
    assert "fish and krill are taken as independent" in " ".join(cautions(mixture, Mixing.table_options()))


def test_a_source_is_absent_only_from_the_groups_that_lack_it(folder):
    (folder / "by_site.csv").write_text(FILES["by_site.csv"] + "squid,b,-20,1,9,1,0.4,0.2\n")
    (folder / "consumers.csv").write_text(FILES["consumers.csv"] + "-20,9,a,young\n")
    mixture = mixtures("by_site.csv", fixed=["site", "sex"], discrimination="none")[()]
    draws = DietDraws(mixture, {"logits": np.zeros((1, 1, 3)), "coefficients": np.zeros((1, 1, 3, 3))})
    fish = [draws.shares(Place(levels, ()))["fish"].item() for levels in [(0, None), (1, None), (None, 2)]]
    assert fish == pytest.approx([1 / 2, 1 / 3, 1 / 3])


def test_combined_sources_keep_their_place():
    assert combined_sources({"both": "d + B"}, "abcd") == {"a": [0], "both": [1, 3], "c": [2]}


@pytest.mark.parametrize("text", ["cod 1++C3+C4", "cod 1+ + C3+C4", "cod 1+,C3+C4"])
def test_a_combined_name_can_hold_a_plus(text):
    assert combined_sources({"a+b": text}, ["cod 1+", "cod 1", "C3+C4"]) == {"a+b": [0, 2], "cod 1": [1]}


def test_a_combination_that_reads_two_ways_is_refused():
    with pytest.raises(SettingError, match="Put commas between the names"):
        combined_sources({"x": "a+b+c"}, ["a", "b", "c", "a+b", "d"])
    with pytest.raises(SettingError, match="no source 'krl'"):
        combined_sources({"x": "cod 1++krl"}, ["cod 1+", "krill", "eel"])


def test_no_correlated_is_obeyed_beside_as_mixsiar():
    assert mixtures("raw.csv", as_mixsiar=True)[()].source_sets[0].correlation is not None
    assert mixtures("raw.csv", as_mixsiar=True, correlated=False)[()].source_sets[0].correlation is None


@pytest.mark.parametrize(
    ("columns", "options", "samples"),
    [
        ({"N": [10.4, 9.0]}, {}, np.inf),
        ({"N": [10, 9], "C": [45, 40]}, {}, np.inf),
        ({"N": [10, 9]}, {}, 10),
        ({"N": [10.4, 9.0], "n": [5, 6]}, {}, 5),
        ({"N": [10, 9], "C": [45, 40]}, {"source_n": "N"}, 10),
        ({"N": [10, 9]}, {"source_n": "none"}, np.inf),
    ],
)
def test_per_cent_nitrogen_is_no_sample_size(columns, options, samples):
    sources = pd.read_csv("means.csv").drop(columns="n").assign(**columns)
    assert mixtures(sources, **options)[()].source_sets[0].samples[0, 0] == samples


def test_rows_without_a_site_serve_the_sites_that_have_none(folder):
    (folder / "by_site.csv").write_text(FILES["by_site.csv"].replace("fish,b", "fish,"))
    (folder / "site_offsets.csv").write_text(FILES["site_offsets.csv"].replace("b,1", ",1"))
    found = mixtures("by_site.csv", by=["site"], discrimination="site_offsets.csv")
    assert [found[(site,)].source_sets[0].corrected[0, 0] for site in "ab"] == [-16 + 2, -15 + 1]


def test_years_match_with_or_without_a_decimal_point():
    pd.read_csv(CASES / "isotopes" / "years_sources.csv").to_csv("years.csv", index=False)
    found = mixtures("years.csv", ["Year"], consumers=CASES / "isotopes" / "years.csv", discrimination="none")
    assert [round(each.source_sets[0].mean[:, 0].min()) for each in found.values()] == [-24, -20]


def test_a_mean_can_follow_its_tracer(folder):
    (folder / "two.csv").write_text(re.sub(r"(Mean|SD)(d\d+.)", r"\2 \1", FILES["means.csv"]))
    assert mixtures("two.csv")[()].source_sets[0].sd.tolist() == [[1, 2], [2, 1]]


def workbook(**sheets):
    with pd.ExcelWriter("book.xlsx") as writer:
        for title, file in sheets.items():
            pd.read_csv(file).to_excel(writer, sheet_name=title, index=False)
    return "book.xlsx"


def assert_same_sources(one, other):
    assert np.array_equal(one[()].values, other[()].values, equal_nan=True)
    assert np.array_equal(one[()].source_sets[0][:6], other[()].source_sets[0][:6])


@pytest.mark.parametrize("named", [None, CASES / "isotopes" / "book.xlsx"])
def test_a_workbook_is_the_same_as_its_three_files(named):
    consumers, sources, offsets = (
        CASES / "isotopes" / f"{each}.csv" for each in ("clam_consumers", "clam_sources", "tdf")
    )
    found = mixtures(named, consumers=CASES / "isotopes" / "book.xlsx", discrimination=named)
    assert_same_sources(found, mixtures(sources, consumers=consumers, discrimination=offsets))


@pytest.mark.parametrize(
    ("sheets", "sources"),
    [
        ({"Source_TDFs": "offsets.csv", "Prey": "raw.csv", "Targets": "consumers.csv"}, "raw.csv"),
        ({"A": "offsets.csv", "B": "means.csv", "C": "consumers.csv"}, "means.csv"),
    ],
)
def test_sheets_are_found_by_their_titles_or_their_headings(sheets, sources):
    assert_same_sources(mixtures(None, consumers=workbook(**sheets), discrimination=None), mixtures(sources))


def test_sheets_that_look_alike_must_be_named():
    book = workbook(A="offsets.csv", B="offsets.csv", C="consumers.csv")
    with pytest.raises(SettingError, match=r"has the sheets 'A' and 'B'. Name that of the sources"):
        start(None, consumers=book, discrimination=None)
    tables = start(None, consumers=book, discrimination=None, sources_sheet="b").tables
    assert (tables.sources.table.sheet, tables.discrimination.table.sheet) == ("B", "A")


def test_a_sheet_of_concentrations_is_used():
    book = workbook(Targets="consumers.csv", Sources="means.csv", TEFs="offsets.csv", ConcDep="offsets.csv")
    [sources] = mixtures(None, consumers=book, discrimination=None)[()].source_sets
    assert sources.concentration.tolist() == [[2, 4], [1, 3]]


def test_distance_from_the_hull_follows_concentrations():
    corners, ones = np.array([[0.0, 0], [10, 0], [0, 10]]), np.ones((3, 2))
    straight = Sources(corners, ones, ones, 0 * ones, 0 * ones, ones)
    assert distance_from_hull(np.array([3.0, 3]), straight) == pytest.approx(0, abs=1e-9)
    assert distance_from_hull(np.array([7.0, 7]), straight) == pytest.approx(2 * 2**0.5)
    bent = straight._replace(concentration=np.array([[1, 1], [4, 1], [1, 4]]))  # half of each of the last is (8, 8)
    assert distance_from_hull(np.array([7.0, 7]), bent) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        (("offsets.csv", "Krill", "kril"), "", "no row for 'krill', which is in means.csv. Did you mean 'kril'?"),
        (("consumers.csv", "d15N", "dN15"), "", "it has the tracer 'd15N', and consumers.csv does not"),
        (("offsets.csv", "SDd13C", "SD"), "", "offsets.csv: there is no column 'SDd13C'"),
        (("means.csv", "2,3\nkrill", "2,1\nkrill"), "", "line 2, column 'n': fish has too few samples"),
        (("means.csv", "-16,1", "-16,-1"), "", "line 2, column 'SDd13C': values must lie within 0"),
        (
            ("raw.csv", "fish,-16", "squid,-16"),
            "--sources raw.csv --discrimination none --tracer d13C",
            "squid has too",
        ),
        (("raw.csv", FILES["raw.csv"], "d13C,d15N\n1,2\n3,4\n"), "--sources raw.csv", "there is no column 'source'"),
        (
            ("by_site.csv", "fish,b", "fish,c"),
            "--sources by_site.csv --random site",
            "there is only krill where site = b",
        ),
        (("by_site.csv", "conc_N", "x"), "--sources by_site.csv --by site", "no column Concd15N"),
        (("by_site.csv", ",b,", ",B,"), "--sources by_site.csv --random site", "only for such as site = B; site = a"),
        (None, "--sources by_site.csv", "name that column with --sources-by"),
        (None, "--random site --random sex --tracer d15N --by d13C", "a random effect needs two or more groups"),
        (None, "--by d13C --tracer d15N", "For single consumers, use --error process"),
        (None, "--by site --random site", "Each column can play one part"),
        (None, "--sources-by none --sources-by site", "cannot go with a column"),
        (None, "--sources-by sex", "no row has a label in such a column"),
        (None, "--sources-sheet Prey", "Only an .xlsx file has sheets"),
        (
            ("consumers.csv", FILES["consumers.csv"], "source,d13C\nconsumer,1\n,2\nfish,3\n"),
            "",
            "line 3, column 'source'",
        ),
        (None, "--source-column taxon", "means.csv has no column 'taxon'"),
        (None, "--alpha fsh=2", "Did you mean 'fish'?"),
        (None, "--alpha fish=0", "use 0.01"),
        (None, "--prior residual_sd=halfnormal(1)", "Choose from: variance_factor"),
        (None, "--out offsets.csv", "offsets.csv is an input file"),
        (None, "--diet-out diets.csv", "Name the column of times"),
        (None, "--by site --diet-out diets.csv --prey fish", "name each source once"),
        (None, "--by site --diet-out diets.csv --abundances surveys.csv", "no rows have site = b"),
    ],
)
def test_bad_input_is_named_before_sampling(folder, edit, options, message):
    if edit:
        name, old, new = edit
        (folder / name).write_text(FILES[name].replace(old, new))
    result = fit_with("consumers.csv", options)
    assert result.exit_code == 2
    assert message in result.stderr
    assert "Sampling" not in result.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--continuous gap", "line 3, column 'gap': every consumer needs a covariate"),
        ("--continuous sex", "line 2, column 'sex'"),
        ("--fixed gap", "line 3, column 'gap': every row needs a label"),
        ("--fixed site --fixed twin", "site and twin are confounded: they group the consumers in the same way"),
        ("--fixed site --random twin", "site and twin are confounded"),
        ("--fixed site --fixed age", "each age lies within one site"),
        ("--continuous length --continuous age", "length and age are confounded"),
        ("--fixed age", "For single consumers, use --error process"),
        ("--fixed site --continuous site", "site is a --fixed column already"),
        ("--random site/nest --random nest/site", "nested both ways"),
        ("--random site/nets", "Did you mean 'nest'?"),
        ("--continuous length --at lenght=2", "Did you mean 'length'?"),
        ("--continuous length --at length=big", "give up to 50 numbers"),
        ("--continuous length --prior slope=halfnormal(1)", "write it as normal(0, SD)"),
        ("--compare", "there are no effects to compare"),
        ("--fixed sex --candidates none,sx", "Did you mean 'sex'?"),
        ("--fixed sex --candidates sex", "it takes 2 to 32 candidates"),
        ("--combine all=fish+krill", "that joins every source"),
        ("--combine some=fish+kril", "Did you mean 'krill'?"),
        ("--draws-out draws.rds", "must end in .csv, .tsv, .parquet, .json or .nc"),
        ("--fixed site --discrimination site_offsets.csv", "there is no discrimination where site = c"),
    ],
)
def test_bad_effects_are_named_before_sampling(options, message):
    result = fit_with("effects.csv", options)
    assert (result.exit_code, "Sampling" in result.stderr) == (2, False)
    assert message in result.stderr


def test_discrimination_is_never_assumed():
    result = cli("fit", "mixing", "consumers.csv", "--sources", "means.csv")
    assert (result.exit_code, "--discrimination none" in result.stderr) == (2, True)
