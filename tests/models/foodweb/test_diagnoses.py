"""The findings of a fit, as records, from rows of results that are written by hand."""

import math

from fwsim.models.averaging import Average
from fwsim.models.foodweb import answers, diagnoses, remarks, term_remarks
from fwsim.models.foodweb.settings import FoodWebFitting


def fit(candidate, delta=0.0, at_bound="", data_model="abundance", **estimates):
    row = {"candidate": candidate, "data_model": data_model, "status": "ok", "delta": delta, "at_bound": at_bound}
    return row | estimates


def test_an_sd_has_collapsed_only_if_it_was_estimated():
    estimated = {"sigma_N1": 0.001, "sigma_N1_upper": 0.1}
    fixed = {"sigma_N2": 0.001, "sigma_N2_upper": None}
    sound = {"sigma_P": 0.1, "sigma_P_upper": 0.2}
    row = fit("typeI", **estimated, **fixed, **sound)
    assert diagnoses.collapsed_sds(row, "sigma", prey=2) == ["sigma_N1"]
    assert diagnoses.collapsed_sds(row, "abundance_sd", prey=2) == []


def test_only_the_default_cap_on_epsilon_is_blamed():
    rows = [fit("typeI", at_bound="epsilon1 epsilon2 c1", epsilon1=1.0, epsilon2=1e-4, c1=1.0)]
    assert diagnoses.capped_epsilons(rows, FoodWebFitting()) == ["epsilon1"]
    assert diagnoses.capped_epsilons(rows, FoodWebFitting(bounds={"epsilon": (0.1, 1)})) == []


def test_only_bounds_that_bind_are_widened():
    fitting = FoodWebFitting(bounds={"h": (1, 2), "r": (1, 3)}, default_bounds="scaled")
    wider = diagnoses.wider_bounds([fit("typeII", at_bound="h1")], fitting)
    assert list(wider.bounds) == ["r"]
    assert diagnoses.wider_bounds([fit("typeII")], fitting) is None
    assert diagnoses.wider_bounds([fit("typeII", at_bound="s1")], fitting) is None


def test_a_bound_decides_only_if_the_winner_changes_without_it():
    rows = [fit("typeI", at_bound="mu"), fit("typeII", 30, "epsilon1", epsilon1=1.0), fit("ratio", 40, "h1")]
    freed = [fit("typeI", 5), fit("typeII"), fit("ratio", 45)]
    assert list(diagnoses.deciding_bounds(rows, freed, FoodWebFitting())) == [
        diagnoses.DecidingBound("abundance", "typeII", ["epsilon1", "mu"], is_epsilon_capped=True)
    ]
    assert list(diagnoses.deciding_bounds(rows, rows, FoodWebFitting())) == []


def test_epsilon_is_implausible_only_if_its_whole_interval_is_above_one_in_like_units():
    row = fit("typeI", epsilon1=5.0, epsilon1_lower=2.0, epsilon2=5.0, epsilon2_lower=0.5)
    assert term_remarks.implausible_epsilons(row, 2, FoodWebFitting(self_limitation=True)) == ["epsilon1"]
    assert term_remarks.implausible_epsilons(row, 2, FoodWebFitting(self_limitation=True, units="different")) == []


def test_other_data_models_are_said_to_agree_only_if_all_do():
    best, same, other = fit("typeII", data_model="all"), fit("typeII", data_model="kills"), fit("typeI")
    assert "the best is typeII too" in remarks.on_other_data_models(best, [same])
    differing = remarks.on_other_data_models(best, [other, same])
    assert "too" not in differing
    assert "(data model abundance), the best is typeI." in differing


def test_losses_leave_out_prey_that_are_not_killed_and_mark_levels_beyond_the_counts():
    shares = [Average(0.1, 0.05, 0.2), Average(0.0, 0.0, 0.0), Average(0.1, 0.05, 0.2)]
    quantities = {}
    for i, share in enumerate(shares, 1):
        quantities |= dict.fromkeys([f"predation_rate{i}", f"eaten{i}", f"kill_rate{i}"], share)
        quantities[f"level_alone{i}"] = Average(1000, 900, 1100)
    found = answers.losses(quantities, ["moose", "deer", "index"], most_seen=[500, 500, math.nan])
    assert [(loss.prey, loss.is_level_beyond_counts) for loss in found] == [("moose", True), ("index", False)]


def test_shares_killed_disagree_only_if_their_intervals_lie_far_apart():
    measured = {"predation_rate1": Average(0.02, 0.01, 0.03), "predation_rate2": Average(0.02, 0.01, 0.03)}
    inferred = {"predation_rate1": Average(0.05, 0.04, 0.06), "predation_rate2": Average(0.2, 0.1, 0.3)}
    assert [found.prey for found in answers.disagreements(measured, inferred, ["moose", "deer"])] == ["deer"]
