"""The columns behind covariates, removals, whole counts and indices."""

from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.models.foodweb import reading
from fwsim.models.foodweb.options import FoodWebOptions
from fwsim.models.foodweb.reader import read_series
from fwsim.tables import read_table
from fwsim.tables.table import UnfitError

NAN = np.nan


def table(**columns):
    """Time 4 is skipped."""
    counts = {"time": [1, 2, 3, 5, 6, 7], "N1": [50, 60, 70, 65, 40, 45], "P": [5, 6, 8, 9, 7, 4]}
    return pd.DataFrame(counts | columns)


def read(data, **options):
    return read_series(read_table(data), FoodWebOptions(**options))


def fitting(data, **options):
    return reading.fitting_for(read_table(data), FoodWebOptions(**options))


def assert_same(one, other):
    for name in (each.name for each in fields(one) if each.name != "labels"):
        np.testing.assert_equal(getattr(one, name), getattr(other, name), err_msg=name)


def test_a_plain_series_has_no_further_fields():
    series = read(table(snow=range(6)))
    assert (series.clock, series.site, series.removed, series.survey_effort) == (None,) * 4
    assert not series.covariates


def test_a_covariate_keeps_its_empty_cells_and_is_carried_over_a_gap():
    series = read(table(snow=[1, NAN, 3, 5, 6, 7]), vary="r=snow")
    np.testing.assert_equal(series.covariates, {"snow": [[1, NAN, 3, 3, 5, 6, 7]]})
    assert series.clock is None


def test_labels_are_in_order_of_appearance_and_numbers_in_order_of_size():
    data = table(phase=["wet", "dry", None, "wet", "dry", "dry"], fence=[10, 2, 2, 10, 2, 2])
    series = read(data, vary=["r=phase", "c=factor(fence)", "mu=fence"])
    assert series.levels == {"phase": ("wet", "dry"), "factor(fence)": ("2", "10")}
    np.testing.assert_equal(series.covariates["phase"], [[0, 1, NAN, NAN, 0, 1, 1]])
    np.testing.assert_equal(series.covariates["factor(fence)"], [[1, 0, 0, 0, 1, 0, 0]])
    np.testing.assert_equal(series.covariates["fence"], [[10, 2, 2, 2, 10, 2, 2]])


def test_dates_are_a_covariate_in_years():
    data = table(time=[f"{year}-07-02" for year in (2001, 2002, 2003, 2005, 2006, 2007)])
    for options in ({"vary": "r=day", "time": "day"}, {"vary": "r=time", "time": "day"}):
        [years] = read(data.rename(columns={"time": "day"}), **options).covariates.values()
        np.testing.assert_allclose(years[0], np.arange(2001.5, 2008), atol=0.01)


def test_sites_share_one_clock():
    data = pd.concat([table(plot="b").assign(time=lambda rows: rows.time + 3), table(plot="a")]).assign(snow=range(12))
    series = read(data, site="plot", vary="r=lag(snow, 1)")
    assert series.clock.tolist() == [[*range(4, 11), *range(1, 8)]]
    assert series.site.tolist() == [[0] * 7 + [1] * 7]
    assert read(data, site="plot", vary="r=season(4)").site is None


def test_the_clock_is_whole_only_if_the_steps_are_even():
    assert read(table(time=[0, 1.05, 2, 2.95, 4, 5]), vary="r=season(4)").clock.tolist() == [[1, 2, 3, 4, 5, 6]]
    uneven = [0, 0.95, 2.3, 2.9, 3.95, 5]
    np.testing.assert_allclose(read(table(time=uneven), vary="r=season(4)").clock[0], np.add(uneven, 1))


def test_repeats_average_a_number_and_must_agree_on_a_label():
    data = table(time=[1, 1, 2, 3, 4, 5], snow=[1, 2, 3, 4, 5, 6], phase=list("abaaab"))
    assert read(data.drop(columns="phase"), vary="r=snow").covariates["snow"][0, 0] == 1.5
    with pytest.raises(fwsim.InputError, match=r"row 2, column 'phase': another row has the same time"):
        read(data, vary="r=phase")


@pytest.mark.parametrize(
    ("snow", "status", "message"),
    [([3, 3, NAN, 3, 3, 3], "constant_covariate", "it never varies: it is 3"), ([""] * 6, "no_data", "no values")],
)
def test_a_useless_covariate_costs_only_its_group(snow, status, message):
    with pytest.raises(UnfitError, match=message) as caught:
        read(table(snow=snow), vary="r=snow")
    assert caught.value.status == status


def test_a_factor_has_few_levels():
    with pytest.raises(fwsim.InputError, match="it has 13 levels, and the limit is 12"):
        read({"time": range(13), "N1": [5] * 13, "P": [2] * 13}, vary="r=factor(time)")


def test_a_removal_at_the_end_of_a_gap_belongs_to_its_last_step(caplog):
    data = table(N1_removed=[1, NAN, 3, NAN, 5, NAN])
    np.testing.assert_equal(read(data).removed[0].T, [[1, 0, 3, 0, 0, 5, 0], [NAN] * 7])
    assert caplog.text.count("took 2 empty cells of 'N1_removed' as 0") == 1
    np.testing.assert_equal(read(data, removal_timing="end").removed[0, :, 0], [1, 0, 0, 3, 0, 5, 0])
    assert fitting(data).removals
    assert not fitting(table()).removals


def test_none_skips_a_prey():
    series = read(table(N2=[9] * 6, shot=[1] * 6), prey_removed=["none", "shot"])
    assert series.has_removals == [False, True, False]


@pytest.mark.parametrize(
    "options",
    [{"removal_timing": "end"}, {"counting_error": "estimated"}, {"index": "N1"}, {"prey_cv": "cv"}],
)
def test_a_harvest_can_exceed_a_count_that_does_not_limit_it(options):
    assert read(table(N1_removed=[0, 600, 0, 0, 0, 0], cv=0.2), **options).removed[0, 1, 0] == 600


def test_whole_counts_have_efforts_and_no_detection_limit():
    data = table(P=[0, 1, 2, NAN, 1, 0], survey_effort=[1, 2, 3, 4, 5, 6], nights=[9, 9, 9, 0, 9, 9], P_se=1)
    series = read(data, counting_error="poisson")
    assert (series.detection_limit, series.count_sd, series.log_counts[0, 0, 0, 1]) == (None, None, -np.inf)
    np.testing.assert_equal(series.survey_effort[0, :, 0].T, [[1, 2, 3, NAN, 4, 5, 6]] * 2)
    each = read(data, counting_error="negative_binomial", survey_effort=["survey_effort", "nights"])
    assert each.survey_effort[0, 0, 0].tolist() == [1, 9]
    assert read(table(), counting_error="poisson").survey_effort is None


def test_an_index_is_named_by_its_column():
    data = table(voles=[3] * 6).rename(columns={"P": "owls"})
    assert fitting(data, prey=["N1", "voles"], predator="owls", index=["Owls", "voles"]).index == ["N2", "P"]


def test_a_long_table_gives_the_same_series(caplog):
    wide = table(snow=[0.1, 0.7, NAN, 0.3, 0.9, 0.2], phase=list("aabbab"), survey_effort=2, N1_removed=range(6))
    prey = wide.assign(taxon="vole", count=wide.N1, shot=wide.N1_removed, snow=NAN)
    long = pd.concat([prey, wide.assign(taxon="owl", count=wide.P)]).drop(columns=["N1", "P", "N1_removed"])
    options = {"vary": ["r=snow", "c=phase"], "counting_error": "poisson"}
    names = {"species": "taxon", "predator": "owl", "prey_removed": "shot"}
    assert_same(read(long, **options, **names), read(wide, **options))
    assert fitting(long, index="VOLE", **names).index == ["N1"]
    assert not caplog.text
    assert read(long.assign(shot=1), **names).has_removals == [True, False]
    assert "in the rows of 'owl' were not used" in caplog.text


POISSON = {"counting_error": "poisson"}


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"snow": [1, 0, 2, 3, 4, 5]}, {"vary": "r=log(snow)"}, r"row 2, column 'snow': log\(snow\) needs numbers"),
        ({"snow": [*"12345", "deep"]}, {"vary": "r=snow"}, r"row 6, column 'snow'.*r=factor\(snow\)"),
        ({"snow": range(6)}, {"vary": "r=snwo"}, "no column 'snwo'. Did you mean 'snow'"),
        ({"N1_removed": [0, 60, 0, 0, 0, 0]}, {}, "row 2, column 'N1_removed': a harvest of 60.*timing end"),
        ({"P_removed": [0, 0, -9, 0, 0, 0]}, {"removal_timing": "end"}, "row 3, column 'P_removed'.*timing start"),
        ({"time": [1, 1, 2, 3, 4, 5], "P_removed": [2, 1, 0, 0, 0, 0]}, {}, "row 2.*another removal"),
        ({"N2": 5, "shot": 1}, {"prey_removed": "shot"}, "once for each of the 2 prey, with none"),
        ({}, {"prey_removed": "N1"}, "named twice"),
        ({}, {"removal_timing": "end"}, "nothing is removed"),
        ({"P": [1, 2.5, 3, 4, 5, 6]}, POISSON, "row 2, column 'P': poisson counts must be whole"),
        ({"survey_effort": [1, 1, 0, 1, 1, 1]}, POISSON, "row 3, column 'survey_effort': a count needs an effort"),
        ({"survey_effort": [1, NAN, 1, 1, 1, 1]}, POISSON, "row 2, column 'survey_effort': a count needs an effort"),
        ({"hours": 1}, POISSON | {"survey_effort": ["hours"] * 3}, "give it once, or for each prey and then"),
        ({"hours": 1}, {"survey_effort": "hours"}, "Add --counting-error poisson"),
        ({}, POISSON | {"detection_limit": 1}, "they have no limit"),
        ({"se": 1}, POISSON | {"predator_se": "se"}, "have their own error"),
        ({"rate1": 1}, {"overdispersed": "kills"}, "no counts of kills"),
        ({"N2": 5, "diet1": 0.4}, {"overdispersed": "diet"}, "no counts of diet items"),
        ({"snow": range(6)}, {"index": "snow"}, "'snow' is neither a prey nor the predator"),
    ],
)
def test_what_cannot_be_read_is_explained(columns, options, message):
    with pytest.raises(fwsim.InputError, match=message):
        read(table(**columns), **options)


def test_whole_counts_have_at_most_twenty_repeats():
    with pytest.raises(fwsim.InputError, match="row 21, column 'time': a time can have at most 20 rows"):
        read({"time": [1] * 21 + [2], "N1": [5] * 22, "P": [2] * 22}, **POISSON)
