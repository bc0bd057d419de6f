"""Whether a study's scenario can be fitted as its config asks, checked before any time is spent."""

import math
from collections.abc import Iterator, Mapping

from fwsim.models.foodweb.bounds import PAPER_BOUNDS, check_names, user_range
from fwsim.models.foodweb.effects import check_term, true_web
from fwsim.models.foodweb.fieldwork import diet_rows
from fwsim.models.foodweb.parameters import kind_of
from fwsim.models.foodweb.requirements import FEWEST_WITH_UNKNOWN_SD, TOO_MANY_PREY, check_size, fewest_transitions
from fwsim.models.foodweb.responses import species_names
from fwsim.models.foodweb.routing import reported_names
from fwsim.models.foodweb.schedule import Schedule
from fwsim.models.foodweb.settings import DATA_MODELS, MAX_SURVEY_PREY, FoodWebFitting, FoodWebSettings
from fwsim.models.foodweb.truths import NEXT_TO_NOTHING
from fwsim.models.settings import SettingError


def estimated(settings: FoodWebSettings, fitting: FoodWebFitting) -> list[str]:
    """Name every parameter that the fits of this scenario can estimate."""
    names = reported_names(settings.prey, Schedule(settings).levels, fitting)
    if settings.sigma_rate is not None:
        names.append("sigma_rate")
    return names


def check_scenario(settings: FoodWebSettings, fitting: FoodWebFitting) -> None:
    schedule = Schedule(settings)
    for term in fitting.terms:
        check_term(term, schedule, "vary")
    check_size(fitting, settings.prey, schedule.levels)
    _check_observations(settings, fitting)
    check_names(fitting, estimated(settings, fitting))
    _check_data_models(settings, fitting, schedule)
    _check_length(settings, fitting, schedule)
    if any(candidate.response == settings.form for candidate in fitting.chosen):
        _check_bounds(settings, fitting, true_web(settings)[1])


def _check_observations(settings: FoodWebSettings, fitting: FoodWebFitting) -> None:
    for name in fitting.index or ():
        if name not in species_names(settings.prey):
            raise SettingError(
                "index", f"there is no {name}: the species are {', '.join(species_names(settings.prey))}."
            )
    if fitting.has_counts and settings.survey_effort is None:
        raise SettingError(
            "counting_error", f"{fitting.counting_error} needs whole counts. Give survey_effort under simulate."
        )
    if fitting.counting_error == "known" and settings.survey_effort is not None:
        message = "whole counts have no known error. Choose poisson, negative_binomial, estimated or none."
        raise SettingError("counting_error", message)
    for sample, key in (("kills", "kill_effort"), ("diet", "diet_items")):
        if sample in (fitting.overdispersed or ()) and getattr(settings, key) is None:
            raise SettingError("overdispersed", f"it is for samples that are counted. Give {key} under simulate.")


def _check_data_models(settings: FoodWebSettings, fitting: FoodWebFitting, schedule: Schedule) -> None:
    for name in fitting.data_models:
        uses = DATA_MODELS[name]
        if uses.kills and not settings.collects.kills:
            raise SettingError("kill_effort", f"the {name} data model needs it. Give it under simulate.")
        if uses.diet and settings.prey == 1:
            raise SettingError("prey", "one prey has no diet shares. Under fit, set data_models: abundance.")
        diets = schedule.sites * int(diet_rows(settings, schedule).sum())
        if uses.diet and settings.diet_items is None and diets < FEWEST_WITH_UNKNOWN_SD:
            raise SettingError(
                "diet_every" if settings.diet_every > 1 else "sample_size",
                f"a sample of {settings.sample_size} would hold {diets} diets, and the {name} fit needs "
                f"{FEWEST_WITH_UNKNOWN_SD}. Lower diet_every, or raise sample_size.",
            )
        has_samples = uses.kills or (uses.diet and settings.diet_items is not None)
        has_errors = fitting.counting_error != "none" or settings.survey_effort is not None
        if settings.prey > MAX_SURVEY_PREY and (has_samples or has_errors or settings.gaps):
            raise SettingError("prey", TOO_MANY_PREY)


def _check_length(settings: FoodWebSettings, fitting: FoodWebFitting, schedule: Schedule) -> None:
    """Refuse a sample that is too short to fit. The first steps at each site are lost to any lag."""
    lag = max((int(term.steps) for term in fitting.terms if term.transform == "lag"), default=0)
    needed = fewest_transitions(fitting, settings.prey, schedule.levels) - fitting.recruit_lag
    visits = math.ceil(needed / schedule.sites) + 1 + lag + fitting.recruit_lag
    if schedule.is_visited.sum() < visits:
        responses = ", ".join(dict.fromkeys(candidate.response.name for candidate in fitting.chosen))
        rows = math.ceil(visits / schedule.is_visited.mean())
        raise SettingError("sample_size", f"{settings.sample_size} is too short for {responses}: use {rows} or more.")


def _check_bounds(settings: FoodWebSettings, fitting: FoodWebFitting, values: Mapping[str, float]) -> None:
    """Refuse a true value that lies outside the default bounds, where no fit could find it.

    A design's null, of next to nothing, is let through. So is the mu of a predator that limits itself, since the fit
    may leave that term out on purpose.
    """
    for name, value in values.items():
        if kind_of(name) not in PAPER_BOUNDS or value == NEXT_TO_NOTHING or (name == "mu" and settings.b):
            continue
        lower, upper = PAPER_BOUNDS[kind_of(name)]
        is_default = fitting.default_bounds == "paper" and not user_range(fitting, name)
        is_lifted = kind_of(name) == "epsilon" and fitting.units == "different"
        if is_default and not is_lifted and not lower <= value <= upper:
            raise SettingError(
                name,
                f"no fit could find it, because its default bounds are {lower:g} to {upper:g}. Under fit, "
                f"give bounds for {name}, or set default_bounds: scaled.",
            )


def cautions_on_fitting(settings: FoodWebSettings, fitting: FoodWebFitting) -> Iterator[str]:
    timing = settings.removed_at or "start"
    if fitting.removals and any(settings.is_harvested) and fitting.removal_timing != timing:
        yield (
            f"The harvest is taken at the {timing} of each step, and fitted as if at the {fitting.removal_timing}. "
            f"If that is not meant, set removal_timing: {timing} under fit."
        )
    if fitting.removals and not any(settings.is_harvested):
        yield "The fit allows for removals, but none is simulated. Give removed_N1 or removed_share_N1, for example."
