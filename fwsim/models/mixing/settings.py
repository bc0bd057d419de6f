"""The mixing model's config keys and options, and the priors that they choose."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from fwsim.errors import suggest
from fwsim.models.bayes.settings import Prior, Sampling, Seed, choose_priors
from fwsim.models.settings import ONE_OR_MORE, SettingError, Settings, Whole, fold, one_of
from fwsim.numerics import Array

MAX_SOURCES, MAX_TRACERS, MAX_CONSUMERS, MAX_CELLS, MAX_FACTORS = 30, 60, 100_000, 300, 3
LARGEST = 1e9
CONSUMER = "consumer"  # the label of a consumer's row, in a table that holds the sources too

_Value = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
_SD = Annotated[float, Field(ge=0, le=LARGEST)]
_Concentration = Annotated[float, Field(ge=1 / LARGEST, le=LARGEST)]
_Name = Annotated[str, Field(pattern=r"^\S(.*\S)?$", max_length=100)]
_Columns = Annotated[list[str] | None, ONE_OR_MORE]
_DiscriminationError = Annotated[str, one_of("individual", "shared")]


class SourceSettings(Settings):
    """Each has a value for every tracer, or one for them all."""

    mean: Annotated[list[_Value], ONE_OR_MORE]
    sd: Annotated[list[_SD], ONE_OR_MORE] = [1.0]
    discrimination: Annotated[list[_Value], ONE_OR_MORE] = [0.0]
    discrimination_sd: Annotated[list[_SD], ONE_OR_MORE] = [0.0]
    concentration: Annotated[list[_Concentration], ONE_OR_MORE] = [1.0]


class MixingSettings(Settings):
    """One scenario. After validation, `shares` is set."""

    tracers: Annotated[list[_Name], Field(min_length=1, max_length=MAX_TRACERS), ONE_OR_MORE] = ["d13C", "d15N"]
    sources: Annotated[dict[_Name, SourceSettings], Field(min_length=2, max_length=MAX_SOURCES)] = {
        "fish": SourceSettings(mean=[-18, 13]),
        "krill": SourceSettings(mean=[-22, 7]),
        "squid": SourceSettings(mean=[-25, 14]),
    }
    shares: list[Annotated[float, Field(gt=0, lt=1)]] | None = None
    sample_size: Whole = Field(20, ge=1, le=10_000)
    source_samples: Whole = Field(20, ge=2, le=10_000)
    groups: Whole = Field(1, ge=1, le=MAX_CELLS)
    group_sd: float = Field(0.5, ge=0, le=10)
    variance_factor: float = Field(1.0, ge=0, le=1000)
    residual_sd: _SD = 0.0
    discrimination_error: _DiscriminationError = "individual"

    def of_sources(self, key: str) -> Array:
        """[source, tracer]"""
        return np.array(
            [np.broadcast_to(getattr(each, key), len(self.tracers)) for each in self.sources.values()], float
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        count, tracers = len(self.sources), len(self.tracers)
        if len({*map(fold, self.tracers), "sample", "source", "group"}) < tracers + 3:
            raise SettingError("tracers", "each needs its own name, other than sample, source and group.")
        if len({*map(fold, self.sources), CONSUMER}) <= count:
            raise SettingError("sources", f"each needs its own name, other than {CONSUMER}.")
        for name, source in self.sources.items():
            for key, values in source:
                if len(values) not in (1, tracers):
                    raise SettingError(
                        "sources",
                        f"{name} has {len(values)} values of {key}. Give one for each of the {tracers} tracers.",
                    )
        shares = self.shares or [1 / count] * count
        if len(shares) != count or abs(sum(shares) - 1) > 0.011:
            raise SettingError("shares", f"give one for each of the {count} sources, in their order, with a sum of 1.")
        self.shares = shares
        if self.groups * self.sample_size > MAX_CONSUMERS:
            raise SettingError("sample_size", f"all the groups together can have {MAX_CONSUMERS:,} consumers.")
        return self


class MixingFitting(Sampling):
    error: Annotated[str, one_of("multiplicative", "additive", "process", "residual")] = "multiplicative"
    """How consumers scatter: multiplicative (the sources' variance times a factor), additive (plus a residual
    variance), process (that variance alone) or residual (a residual variance alone)."""
    discrimination_error: _DiscriminationError = "individual"
    """individual (the SD is variation among consumers) or shared (it is uncertainty in the mean, which more
    consumers do not reduce)."""
    share_prior: Annotated[str, one_of("dirichlet", "softmax_normal")] = "dirichlet"
    """dirichlet, or softmax_normal as in simmr."""
    alpha: dict[str, float] = {}
    """A source's weight in the Dirichlet prior, such as Deer=2.5. Those not named have 1."""
    prior: dict[str, str] = {}
    """A prior for variance_factor, residual_sd or group_sd, such as 'residual_sd=gamma(3,0.06)'."""


class _Tables(Settings):
    sources: Any = None
    """The file of sources: raw samples, or means and SDs. [default: the rows of DATA whose source is not
    "consumer"]"""
    discrimination: Any = None
    """The file of discrimination means and SDs, or none. [default: discr_mean_ and discr_sd_ columns of the sources]"""
    tracer: _Columns = None
    """A column of tracer values to use; repeatable. [default: all that have a Mean column]"""
    source_column: str | None = None
    """The column of the sources' names. [default: source, or else the first]"""
    random: _Columns = None
    """A column of groups whose diets differ by a random effect; repeatable."""
    sources_by: _Columns = None
    """A column by which the sources differ, or none; repeatable. [default: the --by and --random columns that the
    sources have too]"""
    concentration: bool = True
    """Whether to use the sources' Conc columns, if there are any. [default: yes]"""
    diet_out: Any = None
    """A file for the groups' diets, in the form that `fit foodweb` and `fit continuous` read."""
    abundances: Any = None
    """A file of surveys, to which --diet-out adds the diets."""
    prey: Annotated[list[str] | None, ONE_OR_MORE] = None
    """The source that is prey 1 in --diet-out; repeat for prey 2 and so on. [default: the sources' order]"""


class MixingOptions(MixingFitting, _Tables):
    seed: Seed = 1
    """The same seed and data give the same draws."""


SMALLEST_ALPHA, LARGEST_ALPHA = 0.001, 1e6
ERROR_PARAMETERS = {"multiplicative": "variance_factor", "additive": "residual_sd", "residual": "residual_sd"}
_DEFAULTS = {
    "variance_factor": Prior("uniform", (0, 20)),
    "residual_sd": Prior("halfnormal", (1,)),
    "group_sd": Prior("uniform", (0, 20)),
}


@dataclass(frozen=True)
class Priors:
    """Of all but the shares."""

    error: Prior | None  # of the error structure's parameter, if it has one
    error_is_relative: bool  # to the range of each tracer, whose unit is not known
    group_sd: Prior


def priors_for(fitting: MixingFitting, has_groups: bool) -> Priors:
    parameter = ERROR_PARAMETERS.get(fitting.error)
    settable = [name for name in (parameter, "group_sd" if has_groups else None) if name]
    given = choose_priors(fitting.prior, dict.fromkeys(settable, True))
    named = _DEFAULTS | given
    return Priors(
        error=named[parameter] if parameter else None,
        error_is_relative=parameter == "residual_sd" and parameter not in given,
        group_sd=named["group_sd"],
    )


def find_source(name: str, sources: Sequence[str]) -> int | None:
    """By its exact name, or else by one that differs only in case and spacing."""
    matches = [i for i, each in enumerate(sources) if each == name]
    matches = matches or [i for i, each in enumerate(sources) if fold(each) == fold(name)]
    return matches[0] if len(matches) == 1 else None


def dirichlet_weights(fitting: MixingFitting, sources: Sequence[str]) -> Array | None:
    """None if the shares' prior is the softmax of standard normals."""
    if fitting.share_prior != "dirichlet":
        if fitting.alpha:
            raise SettingError("alpha", f"it belongs to the Dirichlet prior, not to {fitting.share_prior}. Drop one.")
        return None
    alpha = np.ones(len(sources))
    for name, weight in fitting.alpha.items():
        if (place := find_source(name, sources)) is None:
            raise SettingError("alpha", f"there is no source {name!r}. {suggest(name, sources)}")
        if not SMALLEST_ALPHA <= weight <= LARGEST_ALPHA:
            raise SettingError(
                "alpha",
                f"{name} has {weight:g}, and a weight must lie within {SMALLEST_ALPHA:g} to {LARGEST_ALPHA:g}. For a "
                "source that is hardly eaten, use 0.01.",
            )
        alpha[place] = weight
    return alpha
