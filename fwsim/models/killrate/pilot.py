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
    likelihood, best = options.likelihood, next(row for row in rows if row["delta"] == 0)
    fitted, candidate = fitted_of(data, best, options), Candidate.named(best["candidate"])
    terms = list(Candidate.applicable(fitted.response, options.terms))
    terms = list(candidate.terms) if len(terms) > _MOST_TERMS and candidate.terms else terms
    arenas = _each_arena(data, likelihood)
    blocks = _blocks(arenas, fitted, terms)
    values = scenario.as_settings(fitted, data.prey.shape[1], blocks.get("blocks"))
    truth = values | _design(arenas, likelihood, terms) | ({} if "blocks" in blocks else blocks)
    if likelihood in OVERDISPERSED_FORM:
        log.warning(
            "The study's counts have only %s noise. If yours have more, it will be optimistic: save it from a fit with "
            "--likelihood %s.",
            likelihood,
            OVERDISPERSED_FORM[likelihood],
        )
    fit: dict[str, Any] = {"likelihood": likelihood}
    responses = list(
        dict.fromkeys(Candidate.named(row["candidate"]).response.name for row in rows if row["status"] == OK)
    )
    if terms:
        fit |= {"candidates": [fitted.response.name], "vary": [term.option for term in terms]}
    else:
        layout = _settings(truth).layout(likelihood)
        fit["candidates"] = [each.name for each in layout.choose(responses if len(responses) > 1 else None)]
    if "blocks" in blocks:
        fit["random"] = [each.option for each in fitted.random]
    elif blocks:
        fit["random"] = fitted.random[0]._replace(column=BLOCK).option
    sizes = dict.fromkeys(round(len(arenas.is_fed) * times) for times in _MULTIPLES)
    # A truth must be among the study's candidates.
    rivals = [
        row
        for row in rows
        if (each := Candidate.named(row["candidate"])).response.name in fit["candidates"]
        and set(each.terms) <= set(terms)
        and set(acting_on(options.effects, each.response.stems)) <= set(fitted.random)
    ]
    truths = [
        each
        for row, count in open_candidates(rivals)
        for each in weighted(_refitted(model, data, row, options, truth, fit, count), row["weight"])
    ]
    grid = {"sample_size": [n for n in sizes if _can_run(n, truth, fit)]}
    slow = {"replicates": _SLOW_REPLICATES} if terms or fitted.random else {}
    return slow | {"grid": grid, "simulate": truth, "fit": fit, "truths": truths}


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

    def as_settings(own: Row) -> dict[str, Any]:
        return cleared | scenario.as_settings(fitted_of(data, own, options), data.prey.shape[1], study.get("blocks"))

    # An estimate on a bound can be too large to simulate.
    return bootstrapped(model, study, fitting, row, as_settings, count) or [as_settings(row)]


def _each_arena(data: Records, likelihood: str) -> Records:
    """A mean stands for its arenas, as far as a study's limit on rows allows."""
    count = np.ones(len(data.is_fed)) if data.arenas.count is None else data.arenas.count
    count = np.maximum(np.floor(count * min(1, (MAX_ROWS - len(count)) / count.sum())), 1)
    if likelihood in DEPLETING:
        count *= (data.prey[0].round() > 0).any(axis=0)
    return data.rows(np.repeat(np.arange(len(count)), count.astype(int)))


def _design(data: Records, likelihood: str, terms: Sequence[Term]) -> dict[str, Any]:
    sampling = "rates" if likelihood in ON_RATES else "trials" if likelihood in DEPLETING else "counts"
    first, *more = (data.prey[0].round() if likelihood in DEPLETING else data.prey[0]).tolist()
    design = {"sampling": sampling, "prey": first} | ({"more_prey": more} if more else {})
    lists = {"other_prey": data.other_prey, "predator": data.predator}
    if sampling != "rates":
        lists |= {"effort": data.effort} if data.arenas.duration is None else {"duration": data.arenas.duration[None]}
    design |= {key: each[0, : None if np.ptp(each) else 1].tolist() for key, each in lists.items() if each is not None}
    if data.arenas.predator_unit != "count":
        design["predator_unit"] = data.arenas.predator_unit
    return design | (
        {"covariates": {t.column: data.arenas.covariates[t.column].cells() for t in terms}} if terms else {}
    )


def _blocks(data: Records, fitted: Fitted, terms: Sequence[Term]) -> dict[str, Any]:
    """Their sizes, and the columns that are constant within each. Those with the fewest blocks come first."""
    fed, found = data.rows(np.flatnonzero(data.is_fed)), {}
    columns = {term.column: fed.arenas.covariates[term.column].values for term in terms}
    for name in sorted({each.column: None for each in fitted.random}, key=lambda name: fed.arenas.blocks[name].max()):
        _, first, block = np.unique(fed.arenas.blocks[name], return_index=True, return_inverse=True)
        within = [other for other, values in columns.items() if (values == values[first][block]).all()]
        found[name] = {"size": round(len(data.is_fed) / len(first)), "within": within or None}
        columns[name] = block.astype(np.float64)
    if len(fitted.random) != 1 or fitted.random[0].name != "block_sd":
        return {"blocks": found} if found else {}
    [only] = found.values()
    short = {"block_size": only["size"], "block_effect": fitted.random[0].target}
    return short | ({"blocks_within": only["within"]} if only["within"] else {})


def _can_run(size: int, truth: dict[str, Any], fit: dict[str, Any]) -> bool:
    if not 1 <= size <= MAX_ROWS:
        return False
    try:
        scenario.check(_settings(truth | {"sample_size": size}), KillRateFitting(**fit))
    except SettingError as error:
        return error.key not in ("sample_size", "vary", "effects")  # any other fault is reported when it is loaded
    return True
