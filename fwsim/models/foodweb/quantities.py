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
    """As text in the web's names. A candidate in which nothing is killed has 0 for all."""
    texts: dict[str, str] = {}
    for i in range(1, web.prey + 1):
        own = web.kill_rate(i), web.predation_rate(i), web.eaten(i)
        texts |= {f"{kind}{i}": text if web.has_kills else "0" for kind, text in zip(OF_EACH_STEP, own, strict=True)}
    return texts


def levels_alone(values: Mapping[str, Array | float], prey: int) -> dict[str, Array]:
    """Where r N exp(−s N) is N. A prey that cannot grow even when it is rare has 0."""
    return {f"{LEVEL_ALONE}{i}": np.maximum(np.log(values[f"r{i}"]), 0.0) / values[f"s{i}"] for i in range(1, prey + 1)}


@np.errstate(all="ignore")  # a run that died has no values
def true_values(settings: FoodWebSettings, course: Course) -> dict[str, Array]:
    """Each [run]. The course must have its kill rates."""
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
