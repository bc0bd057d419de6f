"""The options of `fwsim fit foodweb` that can do nothing to a given fit, each with the reason."""

from collections.abc import Sequence

from fwsim.models.foodweb.bounds import user_range
from fwsim.models.foodweb.options import ERRORS
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting

_OF_DIETS = ("diet", "diet_n", "diet_sd", "items", "mass", "digestibility")
_OF_ERRORS = tuple(f"{role}_{kind}" for role in ("prey", "predator") for kind in ERRORS)


def options(each_series: Sequence[Series], fitting: FoodWebFitting) -> dict[str, str]:
    """Kills that no data model uses are still set beside the fits, so their options are never idle."""
    responses, idle = {each.response for each in fitting.chosen}, dict[str, str]()
    has_diets = any(each.diets() for each in each_series)
    if has_diets and not any(DATA_MODELS[name].diet for name in fitting.data_models):
        idle |= dict.fromkeys(_OF_DIETS, "none of the --data-models uses the diet")
    if fitting.counting_error in ("none", "estimated"):
        idle |= dict.fromkeys(_OF_ERRORS, f"--counting-error is {fitting.counting_error}")
    if all(each.detection_limit is None for each in each_series):
        idle["detection_limit"] = "no count is 0"
    if not any(any(each.has_removals) for each in each_series):
        idle |= dict.fromkeys(("prey_removed", "predator_removed", "removal_timing"), "nothing is removed")
    if not any(each.has_predation for each in responses):
        idle["self_limitation"] = "the predator limits itself in every candidate already"
    if not any(each.has_predation for each in responses) or fitting.self_limitation:
        idle["units"] = "epsilon has no cap when the predator limits itself"
    elif user_range(fitting, "epsilon"):
        idle["units"] = "it sets only the cap on epsilon, whose range you gave"
    return idle
