"""The quantities that follow from the food web's parameters and abundances, and their true values in a simulation."""

from collections.abc import Mapping

import numpy as np

from fwsim.models.foodweb.running import Course
from fwsim.models.foodweb.settings import FoodWebSettings
from fwsim.models.foodweb.web import Web
from fwsim.models.time_series.fitted import mean_over
from fwsim.numerics import Array

OF_EACH_STEP = ("kill_rate", "predation_rate", "eaten")  # each is a mean over the steps
LEVEL_ALONE = "level_alone"


def names(prey: int) -> list[str]:
    return [f"{kind}{i}" for kind in (*OF_EACH_STEP, LEVEL_ALONE) for i in range(1, prey + 1)]


def in_each_step(web: Web) -> dict[str, str]:
    """Write each quantity's value in one step, in the web's names. If the candidate has no kills, each is 0."""
    texts: dict[str, str] = {}
    for i in range(1, web.prey + 1):
        texts[f"kill_rate{i}"] = web.kill_rate(i)
        texts[f"predation_rate{i}"] = web.predation_rate(i)
        texts[f"eaten{i}"] = web.eaten(i)
    if not web.has_kills:
        return dict.fromkeys(texts, "0")
    return texts


def levels_alone(values: Mapping[str, Array | float], prey: int) -> dict[str, Array]:
    """Find where each prey settles with no predator: the N at which r N exp(−s N) = N. It is 0 if r is below 1."""
    return {f"{LEVEL_ALONE}{i}": np.maximum(np.log(values[f"r{i}"]), 0.0) / values[f"s{i}"] for i in range(1, prey + 1)}


@np.errstate(all="ignore")  # a run that died has no values
def true_values(settings: FoodWebSettings, course: Course) -> dict[str, Array]:
    """Work out each quantity's true value in each run. The course must have its kill rates."""
    assert course.kill_rate is not None
    present = np.exp(course.log_abundance)
    if course.removed is not None and settings.removed_at != "end":
        present = present - np.nan_to_num(course.removed)
    eaten = course.kill_rate * present[..., -1:]
    starts_a_step = np.arange(1, present.shape[1] + 1) % settings.sample_size > 0
    found = levels_alone(vars(settings), settings.prey)
    for kind, values in zip(OF_EACH_STEP, (course.kill_rate, eaten / present[..., :-1], eaten), strict=True):
        found |= {f"{kind}{i + 1}": mean_over(values[..., i], starts_a_step) for i in range(settings.prey)}
    return {name: np.broadcast_to(each, len(present)) for name, each in found.items()}
