"""A study that repeats a user's own design, with its best fit as the truth, and the other truths that it supports."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.models.base import OK, Model, Row
from fwsim.models.killrate import scenario
from fwsim.models.killrate.blocks import acting_on
from fwsim.models.killrate.candidates import DEPLETING, ON_RATES, OVERDISPERSED_FORM
from fwsim.models.killrate.fitted import fitted_of
from fwsim.models.killrate.plain import Fitted
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import BLOCK, MAX_ROWS, KillRateFitting, KillRateOptions, KillRateSettings
from fwsim.models.killrate.terms import Candidate, Term
from fwsim.models.pilots import bootstrapped, open_candidates, weighted
from fwsim.models.settings import SettingError
from fwsim.models.validation import KeyPath, validate

log = logging.getLogger(__name__)

_MULTIPLES = (0.125, 0.25, 0.375, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16)  # of the pilot's size
_SLOW_REPLICATES = 2000
_MOST_TERMS = 3  # with more, a study tests only those of the best fit


def pilot_study(
    model: Model[Any, Any, Records], data: Records, rows: Sequence[Row], options: KillRateOptions
) -> dict[str, Any]:
    """Write the blocks of the config that --save-config saves."""
    likelihood, best = options.likelihood, next(row for row in rows if row["delta"] == 0)
    fitted, candidate = fitted_of(data, best, options), Candidate.named(best["candidate"])
    terms = list(Candidate.applicable(fitted.response, options.terms))
    if len(terms) > _MOST_TERMS and candidate.terms:
        terms = list(candidate.terms)
    arenas = _each_arena(data, likelihood)
    blocks = _blocks(arenas, fitted, terms)
    values = scenario.as_settings(fitted, data.prey.shape[1], blocks.get("blocks"))
    truth = values | _design(arenas, likelihood, terms)
    if "blocks" not in blocks:  # otherwise `values` has them, with their SDs
        truth |= blocks
    if likelihood in OVERDISPERSED_FORM:
        log.warning(
            "The study's counts have only %s noise. If yours have more, it will be optimistic: save it from a fit with "
            "--likelihood %s.",
            likelihood,
            OVERDISPERSED_FORM[likelihood],
        )
    fit = _fit_block(rows, fitted, terms, truth)
    if "blocks" in blocks:
        fit["random"] = [effect.option for effect in fitted.random]
    elif blocks:
        fit["random"] = fitted.random[0]._replace(column=BLOCK).option

    def is_in_the_study(row: Row) -> bool:
        rival = Candidate.named(row["candidate"])
        has_its_effects = set(acting_on(options.effects, rival.response.stems)) <= set(fitted.random)
        return rival.response.name in fit["candidates"] and set(rival.terms) <= set(terms) and has_its_effects

    truths: list[dict[str, Any]] = []
    for row, count in open_candidates(list(filter(is_in_the_study, rows))):
        truths += weighted(_refitted(model, data, row, options, truth, fit, count), row["weight"])
    sizes = dict.fromkeys(round(len(arenas.is_fed) * times) for times in _MULTIPLES)
    grid = {"sample_size": [size for size in sizes if _can_run(size, truth, fit)]}
    study = {"grid": grid, "simulate": truth, "fit": fit, "truths": truths}
    if terms or fitted.random:
        return {"replicates": _SLOW_REPLICATES, **study}
    return study


def _fit_block(rows: Sequence[Row], fitted: Fitted, terms: Sequence[Term], truth: Mapping[str, Any]) -> dict[str, Any]:
    """A study of terms fits only the best response. Any other compares the responses that the pilot did."""
    fit: dict[str, Any] = {"likelihood": fitted.likelihood}
    if terms:
        return fit | {"candidates": [fitted.response.name], "vary": [term.option for term in terms]}
    names = [Candidate.named(row["candidate"]).response.name for row in rows if row["status"] == OK]
    names, layout = list(dict.fromkeys(names)), _settings(truth).layout(fitted.likelihood)
    responses = layout.choose(names if len(names) > 1 else None)
    return fit | {"candidates": [response.name for response in responses]}


def _settings(values: Mapping[str, Any]) -> KillRateSettings:
    def blame(path: KeyPath, message: str) -> InputError:
        return InputError(f"--save-config: the fit cannot become a study, because of {path[0]}: {message}")

    return validate(KillRateSettings, values, blame)


def _refitted(
    model: Model[Any, Any, Records],
    data: Records,
    row: Row,
    options: KillRateOptions,
    study: Mapping[str, Any],
    fit: Mapping[str, Any],
    count: int,
) -> list[dict[str, Any]]:
    """A parametric bootstrap: the candidate's fits to pilots that are simulated from its own fit."""
    candidate = Candidate.named(row["candidate"])
    cleared = {key: None for key in ("effects", "block_sd") if key in study}
    fitting = KillRateFitting(**{**fit, "candidates": candidate.name, "vary": [t.option for t in candidate.terms]})

    def as_settings(refit: Row) -> dict[str, Any]:
        return cleared | scenario.as_settings(fitted_of(data, refit, options), data.prey.shape[1], study.get("blocks"))

    # An estimate on a bound can be too large to simulate.
    return bootstrapped(model, study, fitting, row, as_settings, count) or [as_settings(row)]


def _each_arena(data: Records, likelihood: str) -> Records:
    """A mean stands for its arenas, as far as a study's limit on rows allows."""
    count = data.arenas_in_row
    count = np.maximum(np.floor(count * min(1, (MAX_ROWS - len(count)) / count.sum())), 1)
    if likelihood in DEPLETING:
        count *= (data.prey[0].round() > 0).any(axis=0)
    return data.rows(np.repeat(np.arange(len(count)), count.astype(int)))


def _design(data: Records, likelihood: str, terms: Sequence[Term]) -> dict[str, Any]:
    """Describe the pilot's arenas in the keys of a study."""
    offered = data.prey[0]
    if likelihood in DEPLETING:
        sampling, offered = "trials", offered.round()
    elif likelihood in ON_RATES:
        sampling = "rates"
    else:
        sampling = "counts"
    design: dict[str, Any] = {"sampling": sampling, "prey": offered[0].tolist()}
    if len(offered) > 1:
        design["more_prey"] = offered[1:].tolist()
    lists = {"other_prey": data.other_prey, "predator": data.predator}
    if sampling != "rates" and data.arenas.duration is None:
        lists["effort"] = data.effort
    elif sampling != "rates" and data.arenas.duration is not None:
        lists["duration"] = data.arenas.duration[None]
    for key, values in lists.items():
        if values is not None:
            cells = values[0].tolist()
            design[key] = cells if np.ptp(values) else cells[:1]
    if data.arenas.predator_unit != "count":
        design["predator_unit"] = data.arenas.predator_unit
    if terms:
        design["covariates"] = {term.column: data.arenas.covariates[term.column].cells() for term in terms}
    return design


def _blocks(data: Records, fitted: Fitted, terms: Sequence[Term]) -> dict[str, Any]:
    """Describe the blocks by their sizes and the columns that are constant within them. The largest come first."""
    fed, found = data.rows(np.flatnonzero(data.is_fed)), {}
    columns = {term.column: fed.arenas.covariates[term.column].values for term in terms}
    for name in sorted({each.column: None for each in fitted.random}, key=lambda name: fed.arenas.blocks[name].max()):
        _, first, block = np.unique(fed.arenas.blocks[name], return_index=True, return_inverse=True)
        within = [other for other, values in columns.items() if (values == values[first][block]).all()]
        found[name] = {"size": round(len(data.is_fed) / len(first)), "within": within or None}
        columns[name] = block.astype(np.float64)
    if not found:
        return {}
    if len(fitted.random) != 1 or fitted.random[0].name != "block_sd":
        return {"blocks": found}
    [only] = found.values()
    short = {"block_size": only["size"], "block_effect": fitted.random[0].target}
    if only["within"]:
        short["blocks_within"] = only["within"]
    return short


def _can_run(size: int, truth: dict[str, Any], fit: dict[str, Any]) -> bool:
    if not 1 <= size <= MAX_ROWS:
        return False
    try:
        scenario.check(_settings(truth | {"sample_size": size}), KillRateFitting(**fit))
    except SettingError as error:
        return error.key not in ("sample_size", "vary", "effects")  # any other fault is reported when it is loaded
    return True
