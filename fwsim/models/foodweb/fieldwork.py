"""What a scenario's field worker does: the rows that are visited, and the effort that goes into each."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from fwsim.models.foodweb.draws import Draws, steps_of_sites
from fwsim.models.foodweb.observing import SHARE_SD, observe
from fwsim.models.foodweb.responses import for_each_species
from fwsim.models.foodweb.running import Course
from fwsim.models.foodweb.schedule import Schedule
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebSettings
from fwsim.numerics import Array


def record(
    course: Course, settings: FoodWebSettings, seed: int, replicates: NDArray[np.int64], redraws: NDArray[np.int64]
) -> Series:
    """Observe the runs as the scenario says, and return the series that a field worker would have.

    Each error is tied to its step, so a short sample has the same errors as the end of a long one.
    """
    schedule = Schedule(settings)
    of_runs = schedule.draws(seed, replicates, redraws)
    of_sample = Draws(seed, replicates, steps_of_sites(schedule.sites, range(schedule.burn_in, schedule.steps)))
    blank = schedule.blank_sample(settings.prey, schedule.covariate_values(of_runs))
    plan = replace(blank, **_counts(settings, schedule, of_runs, of_sample), **_samples(settings, schedule))
    values = errors_of_observation(settings)
    if settings.diet_scale == "proportion":
        values[SHARE_SD] = settings.diet_sd
    counting_error = "known" if settings.survey_effort is None else "poisson"
    return observe(course, plan, counting_error, values, of_sample)


def errors_of_observation(settings: FoodWebSettings) -> dict[str, float]:
    """Return the true parameters of observation that a fit can estimate, under the names that it gives them."""
    values = {name: getattr(settings, name) for name in ("kill_phi", "diet_phi", "sigma_rate")}
    if settings.diet_scale == "logit" and settings.diet_items is None:
        values["sigma_diet"] = settings.diet_sd
    for kind in ("abundance_sd", "count_phi", "q"):
        values |= zip(for_each_species(kind, settings.prey), settings.each_species(kind), strict=True)
    return {name: value for name, value in values.items() if value}


def diet_rows(settings: FoodWebSettings, schedule: Schedule) -> NDArray[np.bool_]:
    """Mark the rows of a site that have a diet.

    They are counted back from the last visit, and never include the first.
    """
    has_diet = np.zeros(schedule.rows, bool)
    has_diet[np.flatnonzero(schedule.is_visited)[: 0 : -settings.diet_every]] = settings.prey > 1
    return has_diet


def _placeholders(is_observed: NDArray[np.bool_], sites: int, values: Any) -> Array:
    """[1, row, value]: these values in the rows of each site that are observed."""
    return np.where(np.tile(is_observed, sites)[None, :, None], np.asarray(values, np.float64), np.nan)


def _counts(settings: FoodWebSettings, schedule: Schedule, of_runs: Draws, of_sample: Draws) -> dict[str, Any]:
    counts = _placeholders(schedule.is_visited, schedule.sites, np.zeros(settings.prey + 1))
    fields = {}
    if any(settings.counting_sd):
        fields["count_sd"] = np.broadcast_to(settings.counting_sd, counts.shape)[:, :, None]
    if settings.survey_effort is not None:
        effort = schedule.in_sample(schedule.values_of(settings.survey_effort, "survey effort", of_runs))
        fields["survey_effort"] = np.repeat(effort[..., None, None], settings.prey + 1, axis=3)
    chances = [chance or 0.0 for chance in settings.each_species("missing")]
    if any(chances):
        counts = np.where(ndtr(of_sample.normals("missing", settings.prey + 1)) < chances, np.nan, counts)
    return fields | {"log_abundance": counts}


def _samples(settings: FoodWebSettings, schedule: Schedule) -> dict[str, Any]:
    sites = schedule.sites
    each_prey = np.zeros(settings.prey)
    has_diet = diet_rows(settings, schedule)
    fields = {}
    if settings.diet_items is None:
        fields["log_diet"] = _placeholders(has_diet, sites, each_prey)
    else:
        fields["items"] = _placeholders(has_diet, sites, [settings.diet_items, *each_prey[1:]])
    if settings.kill_effort is not None:
        fields["kills"] = _placeholders(schedule.is_visited, sites, each_prey)
        fields["effort"] = _placeholders(schedule.is_visited, sites, [settings.kill_effort])[..., 0]
    if settings.sigma_rate is not None:
        fields["rates"] = _placeholders(schedule.is_visited, sites, each_prey)
    return fields
