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
    def source(self) -> str:
        """Follows "From" or "With"."""
        if self.saturates:
            return f"{self.data_model} data and a type II response"
        return f"{self.data_model} data"


class Name(NamedTuple):
    kind: str  # c, ratio, h, r, s, sigma, diet_scatter, or one of DERIVED
    prey: int = 0  # counts from 0. A ratio is this prey's c over the first's.

    @property
    def is_log(self) -> bool:
        """Whether it is sampled and printed on the log scale. Result columns are on the natural scale."""
        return self.kind in ("c", "ratio")

    @property
    def column(self) -> str:
        if self.kind == "ratio":
            return f"c{self.prey + 1}_over_c1"
        return self.kind if self.kind == "diet_scatter" else f"{self.kind}{self.prey + 1}"

    @property
    def text(self) -> str:
        return self.column.replace("_over_", "/")

    @property
    def label(self) -> str:
        return f"log({self.text})" if self.is_log else self.text

    def pick(self, values: Mapping[str, Array]) -> Array:
        """Its draws, from those that the sampler kept."""
        if self.kind == "ratio":
            return values["log_c"][..., self.prey] - values["log_c"][..., 0]
        if self.kind == "diet_scatter":
            return values[self.kind]
        return values["log_c" if self.is_log else self.kind][..., self.prey]


def names_for(prey_count: int, form: Form) -> list[Name]:
    """The parameters, and the ratios of the rates."""
    kinds = ["c", "ratio", "r", "sigma"]
    if form.saturates:
        kinds.append("h")
    if form.is_self_limited:
        kinds.append("s")
    names = [Name(kind, prey) for kind in kinds for prey in range(prey_count) if (kind, prey) != ("ratio", 0)]
    return [*names, Name("diet_scatter")] if form.uses_diet else names


def derived_names(prey_count: int, form: Form) -> list[Name]:
    kinds = DERIVED if form.is_self_limited else EATING
    return [Name(kind, prey) for kind in kinds for prey in range(prey_count)]


LARGEST_LOG_C = 200.0

# The default priors of h and s are set on pure numbers, at each prey's mean abundance N̄:
#   saturation = c h N̄, the time spent handling for each unit spent searching, is lognormal about 1 / prey;
#   crowding = s N̄ Δ̄, the growth that it costs in a mean gap, is exponential with a mean of 1.
SATURATION_LOG_SD = 2.0
CROWDING_PRIOR = Prior("exponential", (1,))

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
    """Life is faster where surveys are days apart, so the priors of c and r then reach higher, by powers of ten."""
    unit = surveys.years_in_unit
    gap = float(np.median(np.diff(surveys.times))) * unit
    pace = 10.0 ** max(math.ceil(-math.log10(_GAPS_A_YEAR * gap)), 0)
    (low, high), (rate,), (shape, spread) = (_DEFAULTS[name].arguments for name in _FOR_EACH_PREY)
    return _DEFAULTS | {
        "log_c": Prior("uniform", (low + math.log(unit), high + math.log(unit * pace))),
        "r": Prior("exponential", (rate / (unit * pace),)),
        "sigma": Prior("precision_gamma", (shape, spread * unit)),
    }


def named_priors(
    given: Mapping[str, str], prey_count: int = MAX_PREY, defaults: Mapping[str, Prior] = _DEFAULTS
) -> dict[str, Prior]:
    """The defaults, overlaid with the setting `prior`."""
    numbers = ["", *range(1, prey_count + 1)]
    known = {f"{stem}{number}": stem == "sigma" for stem in _FOR_EACH_PREY for number in numbers}
    known |= {f"h{number}": True for number in numbers}
    chosen = dict(defaults) | choose_priors(given, known | {"diet_scatter": True})
    for name, prior in chosen.items():
        is_usual = prior.family in ("uniform", "normal") and max(map(abs, prior.arguments)) <= LARGEST_LOG_C
        if name.startswith("log_c") and not is_usual:
            raise SettingError(f"prior.{name}", f"give uniform or normal, with numbers within ±{LARGEST_LOG_C:g}.")
    return chosen


def handling_priors(named: Mapping[str, Prior], prey_count: int) -> tuple[Prior, ...]:
    names = [f"h{number}" if f"h{number}" in named else "h" for number in range(1, prey_count + 1)]
    priors = tuple(named[name] for name in names if name in named)
    if 0 < len(priors) < prey_count:
        raise SettingError("prior", "only some prey have one for h. Give one for each, or one called h for the rest.")
    return priors


def check_priors(fitting: ContinuousFitting, prey_count: int) -> None:
    if handling_priors(named_priors(fitting.prior, prey_count), prey_count) and TYPE_II not in fitting.responses:
        raise SettingError("prior.h", "only the candidate typeII has a handling time. Name it, or leave this out.")


def priors_for(given: Mapping[str, str], surveys: Surveys, saturates: bool = False) -> Priors:
    """A name with a number, such as r2, is for one prey, and outranks the name without."""
    defaults, numbers = _defaults_for(surveys), range(1, surveys.prey_count + 1)
    named = named_priors(given, surveys.prey_count, defaults)
    each = {stem: tuple(named.get(f"{stem}{number}", named[stem]) for number in numbers) for stem in _FOR_EACH_PREY}
    h = handling_priors(named, surveys.prey_count) if saturates else ()
    is_default = set(each["log_c"]) == {defaults["log_c"]} and not h
    return Priors(**each, diet_scatter=named["diet_scatter"], has_default_rates=is_default, h=h)
