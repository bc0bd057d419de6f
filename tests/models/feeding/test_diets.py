"""The diet table's names and shared error, as `foodweb` reads and fits them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fwsim
from fwsim.errors import InputError
from fwsim.models.feeding.diets import find_diet, find_prey, read_shared_error
from fwsim.models.foodweb import reading, routing
from fwsim.models.foodweb.options import FoodWebOptions
from fwsim.tables import read_table

RATES = np.array([0.001, 0.003, 0.002])


def table_of(*sources, prey=("sprat", "krill"), **further):
    columns = dict.fromkeys(prey, 1.0)
    for i, name in enumerate(sources, 1):
        columns |= {f"diet{i}": 1 / len(sources), f"diet{i}_sd": 0.1, f"diet{i}_source": name}
    return pd.DataFrame(columns | further, index=[0, 1])


def found(frame, prey=("sprat", "krill"), **options):
    return find_diet(read_table(frame), FoodWebOptions(**options), list(prey))


@pytest.mark.parametrize("diet", [None, ["diet1", "diet2"], ["diet1"], ["sprat", "krill"]])
def test_diets_follow_their_names_however_they_are_given(diet):
    columns = found(table_of("krill", "sprat"), diet=diet)
    assert (columns.shares, columns.sds["diet2"]) == (["diet2", "diet1"], "diet2_sd")


@pytest.mark.parametrize(
    ("sources", "prey"),
    [
        (("Antarctic krill", "sprat"), ("Sprats (t)", "Krill")),
        (("cod", "polar cod"), ("polar_cod", "Cod")),
        (("cod 1", "cod 2"), ("n_cod_2", "n_cod_1")),
    ],
)
def test_names_need_not_be_spelled_alike(sources, prey):
    assert found(table_of(*sources, prey=prey), prey).shares == ["diet2", "diet1"]


@pytest.mark.parametrize(
    ("sources", "options", "message"),
    [
        (("euphausiids", "sprat"), {}, "none is plainly krill. Give --diet SOURCE"),
        (("euphausiids", "sprat"), {"diet": ["diet1", "diet2"]}, "stands in the place of 'krill'"),
        (("krill", "sprat", "squid"), {}, "the diet includes squid, but no --prey does"),
        (("krill", "sprat"), {"diet": ["none"], "diet_sd": ["diet1_sd"]}, "leaves no diet"),
    ],
)
def test_what_cannot_be_matched_is_refused(sources, options, message):
    with pytest.raises(InputError, match=message):
        found(table_of(*sources), **options)


def test_the_user_can_match_the_names_or_decline_the_diet():
    frame = table_of("euphausiids", "clupeids")
    assert found(frame, diet=["clupeids", "euphausiids"]).shares == ["diet2", "diet1"]
    assert found(frame, diet=["none"]).shares == []


def test_headings_that_name_the_other_prey_are_refused():
    with pytest.raises(InputError, match="it is the share of 'krill'"):
        found(table_of(krill_share=0.4), diet=["krill_share"])


def test_a_table_without_names_goes_by_its_numbers():
    frame = table_of("a", "b", prey=("N1", "N2", "sprat", "krill")).filter(regex="^(?!.*source)")
    assert found(frame, ("N1", "N2")).sds == {"diet1": "diet1_sd", "diet2": "diet2_sd"}
    assert found(frame).shares == []


@pytest.mark.parametrize(("numbers", "message"), [((1, 2, 4), "'N4': it would be left out"), (range(1, 10), "9 prey")])
def test_no_prey_column_is_left_out(numbers, message):
    with pytest.raises(InputError, match=message):
        find_prey(read_table({f"N{i}": [1] for i in numbers}), FoodWebOptions(), 8)


@pytest.mark.parametrize("extra", ["kills3", "items4", "rate3"])
def test_no_column_of_samples_is_left_out(extra):
    frame = surveys(2).rename(columns={"a": "N1", "b": "N2"}).assign(**{extra: 1})
    with pytest.raises(InputError, match=f"'{extra}': there are 2 prey"):
        reading.read(read_table(frame), FoodWebOptions())


def test_the_shared_error_has_the_stated_sd_for_every_pair_in_any_order():
    pairs = {"diet1_vs_diet2_shared_sd": 0.3, "diet3_vs_diet1_shared_sd": 0.4, "diet2_vs_diet3_shared_sd": 0.5}
    table = read_table(table_of("a", "b", "c", prey="abc", diet1_own_sd=0.02, **pairs))
    columns = find_diet(table, FoodWebOptions(), list("cab"))
    c, a, b = read_shared_error(table, columns, 3)
    assert np.linalg.norm([a - b, a - c, b - c], axis=1) == pytest.approx([0.3, 0.4, 0.5])
    assert columns.sds["diet1"] == "diet1_own_sd"
    named = FoodWebOptions(diet_sd=["diet3_sd", "diet1_sd", "diet2_sd"])
    assert find_diet(table, named, list("cab")).sds == columns.sds

    table = read_table(table_of("a", "b", "c", prey="abc", **pairs | {"diet1_vs_diet2_shared_sd": 2}))
    with pytest.raises(InputError, match="contradict"):
        read_shared_error(table, find_diet(table, FoodWebOptions(), list("abc")), 3)


def surveys(prey, years=40):
    """Exact diets, listed in the reverse of the prey's order. Only the first prey's counts tell much of its rate."""
    generator, rates, names = np.random.default_rng(1), RATES[:prey], list("abc")[:prey]
    counts, rows, eaten = np.full(prey, 1000.0), [], np.ones(prey)
    for year, predators in enumerate(100 * np.exp(generator.normal(0, 0.3, years)), 1981):
        rows.append([year, predators, *counts, *(eaten / eaten.sum())[::-1]])
        eaten = counts * -np.expm1(-rates * predators)
        noise = generator.normal(0, [1e-3, 1, 1][:prey])
        counts = counts * np.exp(0.8 - 0.0002 * counts - rates * predators + noise)
    frame = pd.DataFrame(rows, columns=["year", "P", *names, *(f"diet{i + 1}" for i in range(prey))])
    for i, name in enumerate(names[::-1], 1):
        frame = frame.assign(**{f"diet{i}_source": name, f"diet{i}_own_sd": 0.03})
    return frame


def test_a_shared_error_adds_its_normal_density_to_the_food_webs_likelihood():
    frame = surveys(3, 15).assign(
        diet1_vs_diet2_shared_sd=0.3, diet1_vs_diet3_shared_sd=0.4, diet2_vs_diet3_shared_sd=0.2
    )
    held = {"epsilon": 0.1, "mu": 1, "r": 2.2, "s": 2e-4, "c1": 0.001, "c2": 0.003, "c3": 0.002, "sigma": 0.5}
    options = {"prey": list("abc"), "candidates": "typeI", "data_models": "integrated", "intervals": "none"}
    biases = {"diet_bias2": 1.2, "diet_bias3": 0.7}
    [row] = fwsim.fit("foodweb", frame, fixed=held | biases, checks="none", **options).to_pylist()

    # The same diets with the biases divided out, and each log ratio's SD as it was.
    series = reading.read(read_table(frame), FoodWebOptions(**options))
    plain = replace(series, log_diet=series.log_diet - np.log([1, *biases.values()]), shared_diet_error=None)
    fitting = reading.fitting_for(read_table(frame), FoodWebOptions(fixed=held, **options))
    [without] = routing.fit(plain, fitting)
    between = (0.2**2 + 0.4**2 - 0.3**2) / 2
    density = stats.multivariate_normal(cov=[[0.2**2, between], [between, 0.4**2]]).logpdf(np.log([1.2, 0.7]))
    assert row["loglik"] == pytest.approx(without.loglik[0] + density, abs=1e-3)


def test_many_years_do_not_shrink_a_shared_error():
    frame = surveys(2).assign(diet1_vs_diet2_shared_sd=0.1)
    options = {"prey": ["a", "b"], "candidates": "typeI", "data_models": "integrated", "checks": "none"}
    [row] = fwsim.fit("foodweb", frame, **options).to_pylist()
    assert (row["c1"], row["c2"]) == pytest.approx(RATES[:2], rel=0.1)
    # The diets measure 1 − exp(−c P), whose log has a slope of about 0.85 in log c.
    assert np.log(row["c2_upper"] / row["c2_lower"]) / 2 == pytest.approx(1.96 * 0.1 / 0.85, rel=0.2)
