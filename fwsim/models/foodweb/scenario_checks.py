"""Whether a study's scenario can be fitted as its config asks, checked before any time is spent."""

from fwsim.models.foodweb.bounds import PAPER_BOUNDS, check_names, user_range
from fwsim.models.foodweb.requirements import FEWEST_WITH_UNKNOWN_SD, TOO_MANY_PREY, fewest_transitions
from fwsim.models.foodweb.responses import stem
from fwsim.models.foodweb.routing import reported_names
from fwsim.models.foodweb.settings import DATA_MODELS, MAX_SURVEY_PREY, FoodWebFitting, FoodWebSettings
from fwsim.models.settings import SettingError


def check_scenario(settings: FoodWebSettings, fitting: FoodWebFitting) -> None:
    check_names(fitting, reported_names(settings.prey, {}, fitting))
    transitions = settings.sample_size - 1
    for name in fitting.data_models:
        uses = DATA_MODELS[name]
        if uses.kills and settings.kill_effort is None:
            raise SettingError("kill_effort", f"the {name} data model needs it. Give it under simulate.")
        if uses.diet and settings.prey == 1:
            raise SettingError("prey", "one prey has no diet shares. Under fit, set data_models: abundance.")
        diets = len(range(0, transitions, settings.diet_every))
        if uses.diet and settings.diet_items is None and diets < FEWEST_WITH_UNKNOWN_SD:
            raise SettingError(
                "diet_every" if settings.diet_every > 1 else "sample_size",
                f"a sample of {settings.sample_size} would hold {diets} diets, and the {name} fit needs "
                f"{FEWEST_WITH_UNKNOWN_SD}. Lower diet_every, or raise sample_size.",
            )
        has_samples = uses.kills or (uses.diet and settings.diet_items is not None)
        if settings.prey > MAX_SURVEY_PREY and (has_samples or fitting.counting_error != "none"):
            raise SettingError("prey", TOO_MANY_PREY)
    if transitions < (needed := fewest_transitions(fitting, settings.prey)):
        raise SettingError(
            "sample_size",
            f"{settings.sample_size} is too short for {', '.join(fitting.candidates)}: use {needed + 1} or more.",
        )
    for name in settings.form.parameters(settings.prey) if settings.response in fitting.candidates else ():
        lower, upper = PAPER_BOUNDS[stem(name)]
        is_default = fitting.default_bounds == "paper" and not user_range(fitting, name)
        is_lifted = stem(name) == "epsilon" and fitting.units == "different"
        if is_default and not is_lifted and not lower <= getattr(settings, name) <= upper:
            raise SettingError(
                name,
                f"no fit could find it, because its default bounds are {lower:g} to {upper:g}. Under fit, "
                f"give bounds for {name}, or set default_bounds: scaled.",
            )
