"""The options of `fwsim fit foodweb` that can do nothing to a given fit, each with the reason."""

from collections.abc import Sequence

from fwsim.models.foodweb.bounds import user_range
from fwsim.models.foodweb.options import ERRORS
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting

_OF_DIETS = ("diet", "diet_n", "diet_sd", "items", "mass", "digestibility")
_OF_ERRORS = tuple(f"{role}_{kind}" for role in ("prey", "predator") for kind in ERRORS)


def options(data_sets: Sequence[Series], fitting: FoodWebFitting) -> dict[str, str]:
    """Give a reason for each option that had no effect.

    The options for kills are never among them: kills that no data model uses are still shown beside the fits.
    """
    idle: dict[str, str] = {}
    has_diets = any(series.diets() for series in data_sets)
    has_predation = any(candidate.response.has_predation for candidate in fitting.chosen)
    if has_diets and not any(DATA_MODELS[name].diet for name in fitting.data_models):
        idle |= dict.fromkeys(_OF_DIETS, "none of the --data-models uses the diet")
    if fitting.counting_error in ("none", "estimated"):
        idle |= dict.fromkeys(_OF_ERRORS, f"--counting-error is {fitting.counting_error}")
    if all(series.detection_limit is None for series in data_sets):
        idle["detection_limit"] = "no count is 0"
    if not any(any(series.has_removals) for series in data_sets):
        idle |= dict.fromkeys(("prey_removed", "predator_removed", "removal_timing"), "nothing is removed")
    if not has_predation:
        idle["self_limitation"] = "the predator limits itself in every candidate already"
    if not has_predation or fitting.self_limitation:
        idle["units"] = "epsilon has no cap when the predator limits itself"
    elif user_range(fitting, "epsilon"):
        idle["units"] = "it sets only the cap on epsilon, whose range you gave"
    return idle
