"""A study that repeats a user's own design, with its best fit as the truth."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.models.base import OK, Row
from fwsim.models.killrate import scenario
from fwsim.models.killrate.candidates import DEPLETING, DISPERSIONS, SHARED, numbered
from fwsim.models.killrate.fitted import fitted_of
from fwsim.models.killrate.plain import Fitted
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.remarks import OVERDISPERSED_FORM
from fwsim.models.killrate.settings import BLOCK, MAX_ROWS, KillRateFitting, KillRateOptions, KillRateSettings
from fwsim.models.killrate.terms import Candidate, Term
from fwsim.models.settings import SettingError

log = logging.getLogger(__name__)

_MULTIPLES = (0.125, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16)  # of the pilot's size
_MOST_TERMS = 3  # with more, a study tests only those of the best fit


def pilot_study(data: Records, rows: Sequence[Row], options: KillRateOptions) -> dict[str, Any]:
    likelihood, best = options.likelihood, next(row for row in rows if row["delta"] == 0)
    fitted, candidate = fitted_of(data, best, options), Candidate.named(best["candidate"])
    terms = [term for term in map(Term.parse, options.vary or ()) if term.stem in (*fitted.response.stems, "mortality")]
    terms = list(candidate.terms) if len(terms) > _MOST_TERMS and candidate.terms else terms
    arenas = _each_arena(data, likelihood)
    truth = _truth(arenas, fitted, terms)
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
        layout = KillRateSettings(**truth, sample_size=1).layout(likelihood)
        fit["candidates"] = [each.name for each in layout.choose(responses if len(responses) > 1 else None)]
    if fitted.block_target:
        fit["random"] = BLOCK if fitted.block_target == "rate" else f"{fitted.block_target}={BLOCK}"
    sizes = dict.fromkeys(round(len(arenas.is_fed) * times) for times in _MULTIPLES)
    return {"grid": {"sample_size": [n for n in sizes if _can_run(n, truth, fit)]}, "simulate": truth, "fit": fit}


def _each_arena(data: Records, likelihood: str) -> Records:
    """A mean stands for its arenas, as far as a study's limit on rows allows."""
    count = np.ones(len(data.is_fed)) if data.arenas.count is None else data.arenas.count
    count = np.maximum(np.floor(count * min(1, (MAX_ROWS - len(count)) / count.sum())), 1)
    if likelihood in DEPLETING:
        count *= (data.prey[0].round() > 0).any(axis=0)
    return data.rows(np.repeat(np.arange(len(count)), count.astype(int)))


def _truth(data: Records, fitted: Fitted, terms: Sequence[Term]) -> dict[str, Any]:
    likelihood, prey = fitted.likelihood, data.prey.shape[1]
    stems = [each.stem for each in fitted.coordinates if each.term is None] + [DISPERSIONS.get(likelihood, "")]
    densities = data.prey[0].round() if likelihood in DEPLETING else data.prey[0]

    def of_prey(i: int) -> dict[str, Any]:
        own = [stem for stem in stems if stem and not (i and stem in SHARED)]
        return {stem: fitted.values[numbered(stem, i, prey)] for stem in own} | {"prey": densities[i].tolist()}

    sampling = "rates" if likelihood == "least_squares" else "trials" if likelihood in DEPLETING else "counts"
    truth = {"response": fitted.response.name, "sampling": sampling, **of_prey(0)}
    if prey > 1:
        truth["more_prey"] = [of_prey(i) for i in range(1, prey)]
    design = {"other_prey": data.other_prey, "predator": data.predator}
    if sampling != "rates":
        design |= {"effort": data.effort} if data.arenas.duration is None else {"duration": data.arenas.duration[None]}
    truth |= {
        key: column[0, : None if np.ptp(column) else 1].tolist() for key, column in design.items() if column is not None
    }
    if data.arenas.predator_unit != "count":
        truth["predator_unit"] = data.arenas.predator_unit
    if terms:
        truth["covariates"] = {term.column: data.arenas.covariates[term.column].cells() for term in terms}
    for each in fitted.coordinates:
        if each.term:
            key = f"{numbered(each.stem, each.prey, prey)}={each.term.expression}"
            truth.setdefault("effects", {}).setdefault(key, []).append(fitted.values[each.name])
    return truth | _blocks(data, fitted, terms)


def _blocks(data: Records, fitted: Fitted, terms: Sequence[Term]) -> dict[str, Any]:
    if not fitted.block_target or data.arenas.block is None:
        return {}
    _, first, block = np.unique(data.arenas.block[data.is_fed], return_index=True, return_inverse=True)
    columns = {term.column: data.arenas.covariates[term.column].values[data.is_fed] for term in terms}
    within = [name for name, values in columns.items() if (values == values[first][block]).all()]
    blocks = {"block_size": round(len(data.is_fed) / len(first)), "block_sd": fitted.values["block_sd"]}
    return blocks | {"block_effect": fitted.block_target} | ({"blocks_within": within} if within else {})


def _can_run(size: int, truth: dict[str, Any], fit: dict[str, Any]) -> bool:
    if not 1 <= size <= MAX_ROWS:
        return False
    try:
        scenario.check(KillRateSettings(**truth, sample_size=size), KillRateFitting(**fit))
    except SettingError as error:
        return error.key not in ("sample_size", "vary", "effects")  # any other fault is reported when it is loaded
    return True
