"""The continuous model's priors. Those of the rates and the process noise are Ferguson et al.'s."""

from collections.abc import Mapping
from dataclasses import dataclass

from fwsim.models.bayes.priors import Prior, choose_priors
from fwsim.models.continuous.settings import MAX_PREY
from fwsim.models.settings import SettingError

LARGEST_LOG_C = 200.0

_FOR_EACH_PREY = ("log_c", "r", "sigma")
_DEFAULTS = {
    "log_c": Prior("uniform", (-40, 0)),
    "r": Prior("exponential", (0.01,)),
    "sigma": Prior("precision_gamma", (0.01, 0.01)),
    "diet_scatter": Prior("exponential", (1,)),
}


@dataclass(frozen=True)
class Priors:
    log_c: tuple[Prior, ...]
    r: tuple[Prior, ...]
    sigma: tuple[Prior, ...]
    diet_scatter: Prior


def named_priors(given: Mapping[str, str], prey_count: int = MAX_PREY) -> dict[str, Prior]:
    """The defaults, overlaid with the setting `prior`."""
    numbers = ["", *range(1, prey_count + 1)]
    known = {f"{stem}{number}": stem == "sigma" for stem in _FOR_EACH_PREY for number in numbers}
    chosen = _DEFAULTS | choose_priors(given, known | {"diet_scatter": True})
    for name, prior in chosen.items():
        is_usual = prior.family in ("uniform", "normal") and max(map(abs, prior.arguments)) <= LARGEST_LOG_C
        if name.startswith("log_c") and not is_usual:
            raise SettingError(f"prior.{name}", f"give uniform or normal, with numbers within ±{LARGEST_LOG_C:g}.")
    return chosen


def priors_for(given: Mapping[str, str], prey_count: int) -> Priors:
    """A name with a number, such as r2, is for one prey, and outranks the name without."""
    named, numbers = named_priors(given, prey_count), range(1, prey_count + 1)
    each = {stem: tuple(named.get(f"{stem}{number}", named[stem]) for number in numbers) for stem in _FOR_EACH_PREY}
    return Priors(**each, diet_scatter=named["diet_scatter"])
