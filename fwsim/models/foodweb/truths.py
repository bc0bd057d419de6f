"""A scenario's true candidate and parameters, and the null truths under which a design counts false positives."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fwsim.models.base import Truth
from fwsim.models.feeding.responses import availability
from fwsim.models.feeding.terms import with_those_beneath
from fwsim.models.foodweb import effects, plain, sampling
from fwsim.models.foodweb.fieldwork import errors_of_observation
from fwsim.models.foodweb.parameters import ParameterName, kind_of
from fwsim.models.foodweb.responses import Response, for_each_species
from fwsim.models.foodweb.schedule import Schedule
from fwsim.models.foodweb.settings import FoodWebFitting, FoodWebSettings
from fwsim.models.foodweb.terms import Candidate, Term
from fwsim.models.foodweb.web import Effect, Web, effects_of
from fwsim.numerics import Array
from fwsim.numerics.lanes import WIDTH

NEXT_TO_NOTHING = 1e-30  # stands for 0 in a parameter that must be positive
_USUAL_CROWDING = 0.4  # b P, for a predator that loses its prey and had no b of its own


def truth(settings: FoodWebSettings, terms: Iterable[Term] | None = None) -> Truth:
    """Name the true candidate, and give the true value of each of its estimates.

    It is the true response, with those of `terms` that have some effect. By default these are the scenario's terms. A
    fit's terms may leave a true one out: the nearest candidate is then judged, which shows what the omission costs.
    """
    web, values = effects.true_web(settings)
    levels = Schedule(settings).levels
    if terms is None:
        terms = _terms_of(web)

    def size_of(effect: Effect) -> float:
        return values.get(effect.name, effect.nil)

    def has_an_effect(term: Term) -> bool:
        return any(size_of(effect) != effect.nil for effect in effects_of((term,), settings.prey, levels))

    true_terms = with_those_beneath(filter(has_an_effect, Candidate.applicable(settings.form, terms)))
    parameters = {name: value for name, value in values.items() if not ParameterName.of(name).contrast}
    parameters |= errors_of_observation(settings)
    parameters |= {effect.name: size_of(effect) for effect in effects_of(true_terms, settings.prey, levels)}
    for term in true_terms:
        if term.key in levels:
            parameters |= _further_levels(term, levels[term.key], settings.prey, parameters)
    return Truth(Candidate(settings.form, true_terms).name, parameters)


def _terms_of(web: Web) -> list[Term]:
    """List the web's terms. A column that acts on the same parameter of every prey counts as one term."""
    single_terms, terms = [effect.term for effect in web.effects], []
    for term in single_terms:
        shared = term.on(term.kind)
        is_shared = all(term.on(parameter) in single_terms for parameter in shared.parameters(web.prey))
        terms.append(shared if is_shared else term)
    return list(dict.fromkeys(terms))


def _further_levels(term: Term, levels: tuple[str, ...], prey: int, values: Mapping[str, float]) -> dict[str, float]:
    """The value at each later level, and its ratios to the others."""
    found = {}
    for parameter in term.parameters(prey):
        ratios = {level: values[f"{parameter}[{term.contrast(level, levels[0])}]"] for level in levels[1:]}
        for level, ratio in ratios.items():
            found[f"{parameter}[{term.contrast(level)}]"] = values[parameter] * ratio
            for other, _ in term.contrasts_at(level, levels)[1:]:
                found[f"{parameter}[{term.contrast(other, level)}]"] = ratios[other] / ratio
    return found


def simplest(settings: FoodWebSettings, fitting: FoodWebFitting) -> dict[str, Any]:
    """Return the changes that make the simplest candidate true.

    That is the response with the fewest parameters, and no effect of any term that is fitted. Other effects stay.
    """

    def size(response: Response) -> int:
        return len(Web(response, settings.prey, self_limitation=fitting.self_limitation, shows_kills=False).parameters)

    changes = as_response(settings, min((candidate.response for candidate in fitting.chosen), key=size))
    if settings.effects:
        fitted = {effect.name for effect in effects_of(tuple(fitting.terms), settings.prey, Schedule(settings).levels)}
        sizes = effects.true_effects(settings).items()
        changes["effects"] = effects.as_settings((effect, size) for effect, size in sizes if effect.name not in fitted)
    return changes


def as_response(settings: FoodWebSettings, response: Response) -> dict[str, Any]:
    """Return the changes that give another response, with the same kills at this scenario's usual abundances."""
    state = _usual_state(settings)
    prey, predators = state[:-1], state[-1]
    mortality = _mortality(settings, state)
    kill_rates = mortality * prey / predators
    handling = np.zeros(settings.prey)
    if response.has_handling:
        handling = np.array([h or 0.0 for h in settings.each_prey("h{}")])
    attack_rates = kill_rates / (1 - kill_rates @ handling) / availability(prey, predators, response.theta, response.m)
    changes: dict[str, Any] = {"response": response.name}
    changes |= {f"c{i}": _rounded(c) for i, c in enumerate(attack_rates, 1)}
    if (response.lowers_prey, response.feeds_predator) == (settings.form.lowers_prey, settings.form.feeds_predator):
        return changes
    return changes | _compensating(settings, response, mortality, state)


def holding(settings: FoodWebSettings, parameters: Mapping[str, float]) -> dict[str, Any]:
    """Return the changes that make these values true. There are none if a name is not a setting or an effect."""
    sizes = effects.true_effects(settings)
    setting_names = {name for name in parameters if not ParameterName.of(name).contrast}
    if not setting_names <= FoodWebSettings.model_fields.keys():
        return {}
    changes: dict[str, Any] = {name: parameters[name] for name in setting_names if getattr(settings, name) is not None}
    if effect_names := parameters.keys() - setting_names:
        if not effect_names & {effect.name for effect in sizes}:
            return {}
        new_sizes = [(effect, parameters.get(effect.name, size)) for effect, size in sizes.items()]
        changes["effects"] = effects.as_settings(new_sizes)
    vanished = [name for name, value in changes.items() if value == 0 and name != "mu"]
    changes |= dict.fromkeys(vanished, NEXT_TO_NOTHING)
    if any(kind_of(name) in ("c", "epsilon", "b") for name in vanished):
        # Without what it loses, the system would die out or grow without end, and so have no false positives.
        state, changed = _usual_state(settings), settings.model_copy(update=changes)
        mortality = _mortality(changed, state)
        return _compensating(settings, settings.form, mortality, state, changed) | changes
    return changes


def _usual_state(settings: FoodWebSettings) -> Array:
    """Find each species' median abundance in a few runs. If none survives, return the starting abundances."""
    changes: dict[str, Any] = dict.fromkeys([*for_each_species("q", settings.prey), "survey_effort"])
    changes["redraw_limit"] = settings.redraw_limit or 1000
    runs = next(sampling.simulate([settings.model_copy(update=changes)], 0, range(1, WIDTH + 1)))
    logs = runs.data.log_abundance.reshape(-1, settings.prey + 1)
    state = np.array(settings.start)
    if np.isfinite(logs).any(axis=0).all():
        state = np.exp(np.nanmedian(logs, axis=0))
    return np.asarray(np.maximum(state, settings.extinct_below))


def _mortality(settings: FoodWebSettings, state: Array) -> Array:
    """Return each prey's mortality from predation, g, at these abundances."""
    values = {name: getattr(settings, name) for name in settings.form.parameters(settings.prey)}
    return plain.kills(settings.form, values, state)[1]


def _recruits(settings: FoodWebSettings, response: Response, mortality: Array, state: Array) -> float:
    """Return the new predators per predator in one step, at these abundances."""
    if not response.feeds_predator:
        return 0.0
    return float(np.dot(settings.each_prey("epsilon{}"), -state[:-1] * np.expm1(-mortality)) / state[-1])


def _compensating(
    settings: FoodWebSettings,
    response: Response,
    mortality: Array,
    state: Array,
    changed: FoodWebSettings | None = None,
) -> dict[str, float]:
    """Find the s, mu and b that keep each species growing at `state` as it did, under another response or mortality.

    `changed` holds the new settings, if epsilon or b has changed too.
    """
    changed = changed or settings
    before = _mortality(settings, state)
    changes = {}
    lost = np.where(settings.form.lowers_prey, before, 0.0) - np.where(response.lowers_prey, mortality, 0.0)
    for i, s in enumerate(settings.each_prey("s{}")):
        changes[f"s{i + 1}"] = max(s + lost[i] / state[i], s / 100)
    crowding = (settings.b or 0.0) * state[-1]
    growth = (_recruits(settings, settings.form, before, state) + math.exp(-settings.mu)) * math.exp(-crowding)
    recruits, crowding = _recruits(changed, response, mortality, state), (changed.b or 0.0) * state[-1]
    is_unlimited = not response.has_predation or growth - recruits > 0.999
    if not changed.b and is_unlimited:
        crowding = _USUAL_CROWDING
        changes["b"] = crowding / state[-1]
    changes["mu"] = -math.log(max(growth * math.exp(crowding) - recruits, 0.01))
    return {name: _rounded(value) for name, value in changes.items()}


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
