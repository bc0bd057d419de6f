"""What a study's scenario implies for its fits: the truth, the candidates, and whether they can be fitted."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fwsim.models.base import Truth
from fwsim.models.feeding.terms import LEVEL, MAX_LEVELS, found_column
from fwsim.models.killrate import blocks, juliano
from fwsim.models.killrate.candidates import ON_LOGS, numbered, parameter_names
from fwsim.models.killrate.derived import derived_quantities, quoted_treatments
from fwsim.models.killrate.fitter import fit_records, layout_of
from fwsim.models.killrate.outcomes import SWITCHING
from fwsim.models.killrate.parameters import confounded, coordinates, mean_coordinates, point_at
from fwsim.models.killrate.plain import Fitted
from fwsim.models.killrate.quantities import quantities
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import BLOCK, KillRateFitting, KillRateSettings, parameters_by_prey, sd_key
from fwsim.models.killrate.simulator import check_predator_unit, check_term, design_of, true_variances, truth_of
from fwsim.models.killrate.terms import Candidate
from fwsim.models.settings import SettingError

_AS_GOOD_AS_0 = 1e-7  # a share of the time that is spent handling
PLAIN_LIKELIHOODS = {"rates": "least_squares", "counts": "poisson", "trials": "binomial"}
_SAMPLING_FOR = {"poisson": ["counts", "trials"], "negative_binomial": ["counts", "trials"]}
_SAMPLING_FOR |= {"binomial": ["trials"], "beta_binomial": ["trials"]}


def truth(settings: KillRateSettings, fitting: KillRateFitting | None = None) -> Truth:
    """Work out the true value of all that a fit estimates. With `fitting`, they are named as its fits name them."""
    design = design_of(settings)
    candidate, true = truth_of(settings, design)
    found, point = true.coordinates, point_at(true.coordinates, true.values)
    cells = quoted_treatments(design, fitting.terms if fitting else candidate.terms)
    values = {name: value for name, value in true.values.items() if not name.startswith(blocks.VARIANCES)}
    for each in [*quantities(found, design), *derived_quantities(true.response, found, design, cells)]:
        if each.name not in values and np.isfinite(value := each.value(each.at(point))):
            values[each.name] = float(value)
    effects = true.random
    if fitting and fitting.random:
        effects = fitting.effects
    values |= true_variances(settings, effects)

    def is_known(name: str) -> bool:
        is_unset = name.startswith(("rho", "phi")) and not values[name]
        return not (is_unset or name.startswith("rate_sd"))

    return Truth(candidate.name, {name: value for name, value in values.items() if is_known(name)})


def as_settings(fitted: Fitted, prey: int, blocks_of: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Write a fit as the keys that make it a study's truth.

    Several random effects need `blocks_of`, which is the `blocks` key that holds them.
    """
    values = {name: float(f"{value:.6g}") for name, value in fitted.values.items()}
    nested: dict[str, Any] = {}
    for coordinate in fitted.coordinates:
        if coordinate.term:
            key = f"{numbered(coordinate.stem, coordinate.prey, prey)}={coordinate.term.expression}"
            nested.setdefault("effects", {}).setdefault(key, []).append(values.pop(coordinate.name))
    if blocks_of:
        nested["blocks"] = {
            column: {key: given[key] for key in ("size", "within") if given.get(key)}
            for column, given in blocks_of.items()
        }
        for effect in fitted.random:
            nested["blocks"][effect.column][sd_key(effect.target)] = values.pop(effect.name)
        for name, first, _ in blocks.correlations(fitted.random):
            nested["blocks"][fitted.random[first].column]["correlation"] = values.pop(name)

    settings: dict[str, Any] = {"response": fitted.response.name}
    owners, of_other_prey = parameters_by_prey(prey), {}
    for name, value in values.items():
        stem, owner = owners.get(name, (name, 0))
        if owner == 0:
            settings[stem] = value
        else:
            of_other_prey[name] = value
    if of_other_prey:
        settings["more_values"] = of_other_prey
    return settings | nested


def simplest_truth(settings: KillRateSettings, fitting: KillRateFitting) -> dict[str, Any]:
    """Remove every effect, and take the response with the fewest parameters, as it best fits the expected kills."""
    design = design_of(settings)
    no_effects: dict[str, Any] = {}
    if settings.effects:
        no_effects["effects"] = None
    layout = layout_of(design, fitting)
    simplest = min((each.response for each in fitting.choose(layout)), key=layout.k)
    if simplest == settings.form:
        return dict(no_effects)
    exact = replace(design, kills=truth_of(settings, design)[1].mean(design)[None])
    if settings.sampling == "rates":
        exact = replace(exact, effort=None)
    [fits] = fit_records(
        exact, KillRateFitting(likelihood=PLAIN_LIKELIHOODS[settings.sampling], candidates=[simplest.name])
    )
    values = {name: float(np.ravel(fits.estimates[name].value)[0]) for name in parameter_names([simplest], layout.prey)}
    if not np.isfinite(list(values.values())).all():
        return {}
    changes = as_settings(Fitted(simplest, [], values, fitting.likelihood), layout.prey)
    if settings.more_prey:
        changes["more_values"] = (settings.more_values or {}) | changes["more_values"]
    return changes | no_effects


def truth_with(settings: KillRateSettings, parameters: Mapping[str, float]) -> dict[str, Any]:
    """Give the changes to the settings that make these values true, or none if some are not settings."""
    design = design_of(settings)
    true = truth_of(settings, design)[1]
    if not parameters.keys() <= true.values.keys():
        return {}
    handling_times = settings.values_of("h").keys()
    parameters = dict(parameters)
    for name in handling_times & parameters.keys():
        parameters[name] = parameters[name] or 1e-30  # no setting can make h exactly 0
    if settings.blocks:
        held = {column: each.model_dump() for column, each in settings.every_blocks.items()}
    else:
        held = None
    changes = as_settings(replace(true, values={**true.values, **parameters}), len(settings.every_prey), held)
    if held:
        changes |= dict.fromkeys(["block_size", "block_sd", "blocks_within"])
    return changes


def search_bounds(settings: KillRateSettings) -> dict[str, tuple[float, float]]:
    """Give, for each h, a value below which the lower limit of an interval counts as open."""
    design = design_of(settings)
    means = truth_of(settings, design)[1].mean(design)[None]
    if settings.sampling == "rates":
        rates = means
    else:
        rates = replace(design, kills=means).rates
    prey = len(settings.every_prey)
    return {numbered("h", i, prey): (_AS_GOOD_AS_0 / float(rates[0, i].mean()), math.inf) for i in range(prey)}


def with_candidates_named(settings: KillRateSettings, fitting: KillRateFitting) -> KillRateFitting:
    """Name each candidate with its terms, so that a study can find the truth among them. `check` reports faults."""
    if not fitting.vary:
        return fitting
    try:
        candidates = fitting.choose(layout_of(design_of(settings), fitting))
    except SettingError:
        return fitting
    return fitting.model_copy(update={"candidates": [each.name for each in candidates]})


def ratios(design: Records, fitting: KillRateFitting) -> list[str]:
    """The estimates that are 1 where there is no effect."""
    names = []
    for candidate in fitting.choose(layout_of(design, fitting)):
        found = mean_coordinates(candidate, design, design.has_controls)
        names += [
            each.name for each in quantities(found, design) if each.is_contrast and not found[each.place].is_slope
        ]
    return list(dict.fromkeys(names))


def tests(settings: KillRateSettings, fitting: KillRateFitting) -> dict[str, str]:
    """Name the column of each test that a study records, with a label for its mean."""
    names = [term.name for term in fitting.terms]
    columns = [term.subject for term in fitting.terms]
    names += [column for column in dict.fromkeys(columns) if columns.count(column) > 1]
    if settings.more_prey and any(
        each.response.extra == "b" for each in fitting.choose(settings.layout(fitting.likelihood))
    ):
        names.append(SWITCHING)
    labels = {found_column(name): f"share of tests of {name} with p < {LEVEL}" for name in names}
    if fitting.juliano:
        labels |= juliano.OUTCOMES
    return labels


def _check_blocks(design: Records, fitting: KillRateFitting) -> None:
    for each in fitting.effects:
        if each.column not in design.arenas.blocks:
            message = f"write {BLOCK}, a={BLOCK} or h={BLOCK}, and give block_size under simulate."
            raise SettingError("random", f"{message} Or list {each.column} under blocks.")
    counts = blocks.block_counts(design, fitting.effects)
    if counts and min(counts) < blocks.FEWEST_BLOCKS:
        message = f"{len(design.is_fed)} arenas make fewer than 3 blocks. Use more, or a smaller block_size."
        raise SettingError("sample_size", message)
    if len(counts) > 1 and sum(counts) > blocks.MAX_BLOCKS:
        message = f"its random effects have {sum(counts):,} blocks in all, and the limit is {blocks.MAX_BLOCKS:,}."
        raise SettingError("sample_size", message)


def _check_likelihood(settings: KillRateSettings, fitting: KillRateFitting) -> None:
    suitable = _SAMPLING_FOR.get(fitting.likelihood)
    if suitable and settings.sampling not in suitable:
        raise SettingError(
            "likelihood", f"{fitting.likelihood} cannot fit {settings.sampling}. Set sampling: {suitable[0]}."
        )
    if fitting.likelihood in ON_LOGS and settings.likelihood not in ON_LOGS:
        message = (
            f"{fitting.likelihood} needs rates above 0. Simulate them with sampling: rates, and log_sd or rate_cv."
        )
        raise SettingError("likelihood", message)
    if settings.has_controls and not suitable:
        raise SettingError("likelihood", "controls have no kill rate. Use a likelihood for counts, such as binomial.")


def _check_juliano(design: Records, fitting: KillRateFitting) -> None:
    obstacle = juliano.obstacle(design, fitting)
    if not obstacle and fitting.vary:
        obstacle = "studies test one treatment"
    if obstacle:
        raise SettingError("juliano", f"Juliano's test cannot be made here: {obstacle}.")


def check(settings: KillRateSettings, fitting: KillRateFitting) -> None:
    """Refuse a scenario that cannot be simulated, or whose data cannot be fitted as asked."""
    _check_likelihood(settings, fitting)
    design = design_of(settings)
    truth_of(settings, design)
    for term in fitting.terms:
        check_term(term, design, "vary")
        covariate = design.arenas.covariates[term.column]
        if term.stem == "mortality" and not settings.has_controls:
            raise SettingError("vary", f"{term.option} needs controls. Add them under simulate.")
        if term.is_factor(covariate) and len(term.levels(covariate, design.is_fed)) > MAX_LEVELS:
            raise SettingError("vary", f"{term.column!r} has over {MAX_LEVELS} levels, which is the limit.")
    _check_blocks(design, fitting)
    if fitting.juliano:
        _check_juliano(design, fitting)
    layout = layout_of(design, fitting)
    candidates = fitting.choose(layout)
    fullest = Candidate(candidates[-1].response, tuple(fitting.terms))
    if stem := confounded(mean_coordinates(fullest, design, False), design):
        raise SettingError("vary", f"the terms on {stem} cannot be told apart in these arenas. Cross the treatments.")
    if any(each.response.extra == "w" for each in candidates):
        check_predator_unit(design)

    def fewest_rows(candidate: Candidate) -> int:
        k = len(coordinates(candidate, design, fitting.likelihood, fitting.effects))
        return max(layout.fewest_rows(candidate.response), (k + 1) // layout.prey + 1)

    largest = max(candidates, key=fewest_rows)
    if settings.rows < (needed := fewest_rows(largest)):
        raise SettingError(
            "sample_size",
            f"{settings.rows} rows are too few to define AICc for {largest.name}. Use {needed} or more, or "
            "list simpler candidates under fit.",
        )
