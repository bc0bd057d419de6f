"""From a scenario's settings to its `Web` and that web's true values, and from effects back to settings."""

import math
import re
from collections.abc import Iterable, Mapping

from fwsim.errors import suggest
from fwsim.models.feeding.terms import MAX_LEVELS
from fwsim.models.foodweb import inputs
from fwsim.models.foodweb.responses import for_each_species
from fwsim.models.foodweb.schedule import Schedule
from fwsim.models.foodweb.settings import SITE, FoodWebSettings
from fwsim.models.foodweb.terms import TIME, Candidate, Term
from fwsim.models.foodweb.web import Effect, Web, effects_of
from fwsim.models.settings import SettingError

_LARGEST_SHIFT = 50  # of a parameter's log


def true_web(settings: FoodWebSettings) -> tuple[Web, dict[str, float]]:
    """Build the scenario's true web, with the value of each parameter. The simulator adds indices and removals."""
    effects = true_effects(settings)
    web = Web(
        settings.form,
        settings.prey,
        tuple(effects),
        self_limitation=bool(settings.b),
        recruit_lag=settings.recruit_delay or 0,
    )
    values = {effect.name: value for effect, value in effects.items()}
    values |= zip(for_each_species("sigma", settings.prey), settings.process_sd, strict=True)
    values = vars(settings) | values
    return web, {name: values[name] for name in web.parameters}


def true_effects(settings: FoodWebSettings) -> dict[Effect, float]:
    """Read the scenario's `effects` block into the size of each effect on a single parameter.

    `r2=snow` overrides `r=snow`. One block can serve several responses, so an effect on a parameter that this response
    lacks is ignored.
    """
    if not settings.effects:
        return {}
    schedule, terms = Schedule(settings), {key: _term_of(key, settings.prey) for key in settings.effects}
    found: dict[Effect, float] = {}
    for key, term in sorted(terms.items(), key=lambda item: item[1].order):
        if list(terms.values()).count(term) > 1:
            raise SettingError(f"effects.{key}", f"{term.option} is given twice. Keep one.")
        check_term(term, schedule, f"effects.{key}")
        if not Candidate.can_vary(settings.form, term):
            continue
        for parameter in term.parameters(settings.prey):
            effects = effects_of((term.on(parameter),), settings.prey, schedule.levels)
            found |= zip(effects, _checked_sizes(key, effects, settings.effects[key], schedule), strict=True)
    return dict(sorted(found.items(), key=lambda item: item[0].term.order))


def as_settings(sizes: Iterable[tuple[Effect, float]]) -> dict[str, list[float]] | None:
    """Write the `effects` block of a config in which the effects have these sizes."""
    block: dict[str, list[float]] = {}
    for effect, size in sizes:
        block.setdefault(f"{effect.parameter}={effect.term.expression}", []).append(size)
    return block or None


def _term_of(key: str, prey: int) -> Term:
    if not re.match(rf"\s*(({'|'.join(Term.STEMS[:-1])})\d?|mu)\s*=\s*\S", key):
        raise SettingError(f"effects.{key}", f"write it as PARAMETER=COLUMN, with one of {', '.join(Term.STEMS)}.")
    try:
        term = Term.parse(key)
    except ValueError as error:
        raise SettingError(f"effects.{key}", f"{error}.") from None
    if fault := term.fault_in_prey_number(prey):
        raise SettingError(f"effects.{key}", fault)
    return term


def check_term(term: Term, schedule: Schedule, key: str) -> None:
    """Refuse a term if the scenario lacks a column that it needs. `key` is the setting that names the term."""
    for part in term.parts:
        _check_main_effect(part.bare, schedule, key)
        if part.power > 1 and part.bare.key in schedule.levels:
            raise SettingError(key, f"{part.expression} needs numbers, and {part.column!r} holds labels.")


def _check_main_effect(term: Term, schedule: Schedule, key: str) -> None:
    if term.transform == "season" or (term.column == TIME and term.transform != "factor"):
        return
    if term.column == SITE and SITE not in schedule.covariates:
        raise SettingError(key, f"{term.option} needs two or more sites. Set sites under simulate.")
    if term.column not in schedule.covariates:
        known = [*schedule.covariates, TIME]
        message = (
            f"{term.column!r} is not under covariates. List it there, under simulate. {suggest(term.column, known)}"
        )
        raise SettingError(key, message)
    given, levels = schedule.covariates[term.column], schedule.levels.get(term.key)
    if term.transform == "log" and (inputs.has_labels(given) or inputs.limits(given)[0] <= 0):
        raise SettingError(key, f"{term.expression} needs numbers above 0. To draw them, use lognormal.")
    if (term.transform == "factor" and not levels) or len(levels or ()) > MAX_LEVELS:
        raise SettingError(
            key, f"a factor needs a list with at most {MAX_LEVELS} levels, and {term.column!r} is not one."
        )
    listed, sampled = inputs.listed_cells(given), inputs.sampled_cells(given, schedule.sites, schedule.rows)
    if len(set(listed)) == 1 or (not listed and len(set(inputs.limits(given))) == 1):
        raise SettingError(key, f"{term.column!r} never varies, so it can have no effect.")
    if len(set(sampled)) == 1 or (levels and set(sampled) != set(listed)):
        size = "sites" if isinstance(given, Mapping) else "sample_size"
        message = f"the sample ends before {term.column!r} has taken all its values. Raise {size}, or shorten the list."
        raise SettingError(size, message)


def _checked_sizes(key: str, effects: tuple[Effect, ...], sizes: list[float], schedule: Schedule) -> list[float]:
    term, names = effects[0].term, ", ".join(effect.name for effect in effects)
    if effects[0].is_ratio:
        if len(sizes) != len(effects) or min(sizes) <= 0:
            raise SettingError(f"effects.{key}", f"it takes a ratio above 0 for each of {names}.")
        return sizes
    if len(sizes) != len(effects):
        raise SettingError(f"effects.{key}", f"it takes a slope, of the log, for each of {names}.")
    reach = math.prod(_usual_reach(part.bare, schedule) ** part.power for part in term.parts)
    if max(map(abs, sizes)) * reach > _LARGEST_SHIFT:
        message = f"it would change {term.stem} more than e^{_LARGEST_SHIFT} times. Check the units."
        raise SettingError(f"effects.{key}", message)
    return sizes


def _usual_reach(term: Term, schedule: Schedule) -> float:
    """Roughly how far its column lies from its mean."""
    if term.transform in ("season", "log") or term.column == TIME or term.key in schedule.levels:
        return 1.0
    given = schedule.covariates[term.column]
    low, high = inputs.limits(given, sds=1.0)
    return (high - low) / 2
