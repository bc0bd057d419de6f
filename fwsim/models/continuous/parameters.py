"""The quantities that a fit reports: their names and their priors.

The default priors of the rates and the process noise are Ferguson et al.'s, who measure time in years.
They are converted to a series' unit, so that the unit changes no answer.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fwsim.models.bayes.settings import Prior, choose_priors
from fwsim.models.continuous.settings import MAX_PREY, TYPE_I, TYPE_II, ContinuousFitting
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.settings import SettingError
from fwsim.numerics import Array

EATING = ("kill_rate", "predation_rate", "eaten")
LEVEL_ALONE = "level_alone"
DERIVED = (*EATING, LEVEL_ALONE)


class Form(NamedTuple):
    """Which model is fitted, and to which data."""

    data_model: str
    candidate: str = TYPE_I
    is_self_limited: bool = False

    @property
    def uses_diet(self) -> bool:
        return self.data_model == "integrated"

    @property
    def saturates(self) -> bool:
        return self.candidate == TYPE_II

    @property
    def description(self) -> str:
        """Words that can follow "From" or "With" in a sentence."""
        if self.uses_diet:
            data = "the counts and diets (integrated)"
        else:
            data = "the counts alone (abundance)"
        if self.saturates:
            return f"{data} under a type II response"
        return data


class Name(NamedTuple):
    """Identifies one reported quantity by its kind and its prey."""

    kind: str  # c, ratio, h, r, s, sigma, diet_scatter, or one of DERIVED
    prey: int = 0  # counts from 0. A ratio is this prey's c over the first's.

    @property
    def is_log(self) -> bool:
        """Whether it is sampled and printed on the log scale. Result columns are on the natural scale."""
        return self.kind in ("c", "ratio")

    @property
    def column(self) -> str:
        """Its heading in the results."""
        if self.kind == "ratio":
            return f"c{self.prey + 1}_over_c1"
        if self.kind == "diet_scatter":
            return self.kind
        return f"{self.kind}{self.prey + 1}"

    @property
    def text(self) -> str:
        """Its symbol in a sentence."""
        if self.kind == "ratio":
            return f"c{self.prey + 1}/c1"
        return self.column

    @property
    def label(self) -> str:
        """Its symbol on the scale on which it is sampled."""
        if self.is_log:
            return f"log({self.text})"
        return self.text

    def pick(self, values: Mapping[str, Array]) -> Array:
        """Return this quantity's draws, from all those that the sampler kept."""
        if self.kind == "ratio":
            return values["log_c"][..., self.prey] - values["log_c"][..., 0]
        if self.kind == "diet_scatter":
            return values[self.kind]
        if self.kind == "c":
            return values["log_c"][..., self.prey]
        return values[self.kind][..., self.prey]


def names_for(prey_count: int, form: Form) -> list[Name]:
    """List the parameters of a fit, with the ratio of each later prey's rate to the first's."""
    kinds = ["c", "ratio", "r", "sigma"]
    if form.saturates:
        kinds.append("h")
    if form.is_self_limited:
        kinds.append("s")
    names = [Name(kind, prey) for kind in kinds for prey in range(prey_count) if (kind, prey) != ("ratio", 0)]
    if form.uses_diet:
        names.append(Name("diet_scatter"))
    return names


def derived_names(prey_count: int, form: Form) -> list[Name]:
    """List the quantities that are worked out from the parameters, such as the kill rates."""
    kinds = list(EATING)
    if form.is_self_limited:
        kinds.append(LEVEL_ALONE)
    return [Name(kind, prey) for kind in kinds for prey in range(prey_count)]


LARGEST_LOG_C = 200.0

# The default priors of h and s are set on pure numbers, at each prey's mean abundance N̄:
#   saturation = c h N̄, the time spent handling for each unit spent searching, is lognormal about 1 / prey;
#   crowding = s N̄ Δ̄, the growth that it costs in a mean gap, is exponential with a mean of 1.
SATURATION_LOG_SD = 2.0
CROWDING_PRIOR = Prior("exponential", (1,))

HANDLING_PRIOR_NAMES = {"h", *(Name("h", prey).column for prey in range(MAX_PREY))}

_GAPS_A_YEAR = 30  # the most for which the published priors reach high enough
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
    has_default_rates: bool
    h: tuple[Prior, ...] = ()  # the user's. Without them, the prior is on the saturation


def _defaults_for(surveys: Surveys) -> dict[str, Prior]:
    """Convert the default priors to a series' unit of time.

    Life is faster where surveys are days apart, so the priors of c and r then reach higher, by powers of ten.
    """
    unit = surveys.years_in_unit
    gap = float(np.median(np.diff(surveys.times))) * unit
    pace = 10.0 ** max(math.ceil(-math.log10(_GAPS_A_YEAR * gap)), 0)
    low, high = _DEFAULTS["log_c"].arguments
    [rate] = _DEFAULTS["r"].arguments
    shape, spread = _DEFAULTS["sigma"].arguments
    return _DEFAULTS | {
        "log_c": Prior("uniform", (low + math.log(unit), high + math.log(unit * pace))),
        "r": Prior("exponential", (rate / (unit * pace),)),
        "sigma": Prior("precision_gamma", (shape, spread * unit)),
    }


def named_priors(
    given: Mapping[str, str], prey_count: int = MAX_PREY, defaults: Mapping[str, Prior] = _DEFAULTS
) -> dict[str, Prior]:
    """Return the default priors by name, with those of the setting `prior` in their place."""
    suffixes = ["", *range(1, prey_count + 1)]
    stem_of = {f"{stem}{suffix}": stem for stem in (*_FOR_EACH_PREY, "h") for suffix in suffixes}
    stem_of["diet_scatter"] = "diet_scatter"
    must_be_positive = {name: stem not in ("log_c", "r") for name, stem in stem_of.items()}
    chosen = dict(defaults) | choose_priors(given, must_be_positive)
    for name, prior in chosen.items():
        is_usual = prior.family in ("uniform", "normal") and max(map(abs, prior.arguments)) <= LARGEST_LOG_C
        if stem_of[name] == "log_c" and not is_usual:
            raise SettingError(f"prior.{name}", f"give uniform or normal, with numbers within ±{LARGEST_LOG_C:g}.")
    return chosen


def handling_priors(named: Mapping[str, Prior], prey_count: int) -> tuple[Prior, ...]:
    """Return the user's prior for each prey's handling time, or nothing if the user gave none."""
    priors = []
    for number in range(1, prey_count + 1):
        if prior := named.get(f"h{number}", named.get("h")):
            priors.append(prior)
    if 0 < len(priors) < prey_count:
        raise SettingError(
            "prior", "only some prey have a prior for h. Give one for each prey, or one called h for the rest."
        )
    return tuple(priors)


def check_priors(fitting: ContinuousFitting, prey_count: int) -> None:
    if handling_priors(named_priors(fitting.prior, prey_count), prey_count) and TYPE_II not in fitting.responses:
        raise SettingError("prior.h", "only the candidate typeII has a handling time. Name it, or leave this out.")


def priors_for(given: Mapping[str, str], surveys: Surveys, saturates: bool = False) -> Priors:
    """Choose every prior of a fit. A name with a number, such as r2, is for one prey, and outranks the plain name."""
    defaults = _defaults_for(surveys)
    named = named_priors(given, surveys.prey_count, defaults)

    def for_each_prey(stem: str) -> tuple[Prior, ...]:
        return tuple(named.get(f"{stem}{number}", named[stem]) for number in range(1, surveys.prey_count + 1))

    log_c = for_each_prey("log_c")
    h: tuple[Prior, ...] = ()
    if saturates:
        h = handling_priors(named, surveys.prey_count)
    has_default_rates = set(log_c) == {defaults["log_c"]} and not h
    return Priors(log_c, for_each_prey("r"), for_each_prey("sigma"), named["diet_scatter"], has_default_rates, h)
