"""The mixing model's config keys and options, and the priors that they choose."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from fwsim.errors import suggest
from fwsim.models.bayes.settings import Prior, Sampling, Seed, choose_priors
from fwsim.models.settings import ONE_OR_MORE, SettingError, Settings, Whole, fold, one_of
from fwsim.numerics import Array

MAX_SOURCES, MAX_TRACERS, MAX_CONSUMERS = 30, 60, 100_000
MAX_FACTORS = 3  # with random effects
MAX_EFFECTS = 8  # of all kinds
MAX_GROUPS, MAX_CELLS = 300, 2000  # combinations of the factors; and of the factors and covariates
MAX_CORRELATED = 200  # sources × tracers
LARGEST = 1e9
CONSUMER = "consumer"  # the label of a consumer's row, in a table that holds the sources too

_Value = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
_SD = Annotated[float, Field(ge=0, le=LARGEST)]
_Concentration = Annotated[float, Field(ge=1 / LARGEST, le=LARGEST)]
_Name = Annotated[str, Field(pattern=r"^\S(.*\S)?$", max_length=100)]
_Columns = Annotated[list[str] | None, ONE_OR_MORE]
_ModeStarts = Annotated[Whole, Field(ge=0, le=1000)]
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
    groups: Whole = Field(1, ge=1, le=MAX_GROUPS)
    group_sd: float = Field(0.5, ge=0, le=10)
    subgroups: Whole = Field(1, ge=1, le=MAX_GROUPS)
    subgroup_sd: float = Field(0.3, ge=0, le=10)
    levels: Whole = Field(1, ge=1, le=MAX_GROUPS)
    shift: float = Field(0.0, gt=-1, lt=1)
    gradient: Annotated[float, Field(gt=-1, lt=1)] | None = None
    changing_source: _Name | None = None
    correlation: float = Field(0.0, gt=-1, lt=1)
    variance_factor: float = Field(1.0, ge=0, le=1000)
    residual_sd: _SD = 0.0
    discrimination_error: _DiscriminationError = "individual"
    missing_source: _Name | None = None  # it is eaten, but never sampled
    discrimination_bias: Annotated[list[_Value] | None, ONE_OR_MORE] = None  # the stated values less the true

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
        self._check_design()
        self._check_mistakes()
        if tracers > 1 and self.correlation <= -1 / (tracers - 1):
            raise SettingError("correlation", f"among {tracers} tracers, it must be above {-1 / (tracers - 1):.3g}.")
        return self

    def _check_design(self) -> None:
        if (groups := self.levels * self.groups * self.subgroups) > MAX_GROUPS:
            raise SettingError("groups", f"levels × groups × subgroups is {groups:,}, and can be {MAX_GROUPS}.")
        most = MAX_CONSUMERS if self.gradient is None else MAX_CELLS
        if groups * self.sample_size > most:
            raise SettingError("sample_size", f"all the groups together can have {most:,} consumers.")
        if self.subgroups > 1 and self.groups == 1:
            raise SettingError("subgroups", "they are nested in groups. Set groups to 2 or more.")
        if self.gradient is not None and self.sample_size < 2:
            raise SettingError("sample_size", "a gradient needs 2 or more consumers in each group.")
        if self.shift and self.levels == 1:
            raise SettingError("shift", "it is the change from the first level to the last. Set levels to 2 or more.")
        if self.changing_source and find_source(self.changing_source, list(self.sources)) is None:
            advice = suggest(self.changing_source, self.sources)
            raise SettingError("changing_source", f"there is no source {self.changing_source!r}. {advice}")
        if not 0 < (shifted := self.diet[self.changing] + self.shift) < 1:
            name = list(self.sources)[self.changing]
            raise SettingError("shift", f"it takes the share of {name} to {shifted:.3g}, which must lie within 0 to 1.")
        in_use = {"level": self.levels > 1, "subgroup": self.subgroups > 1, "covariate": self.gradient is not None}
        for column in (each for each in map(fold, self.tracers) if in_use.get(each)):
            raise SettingError("tracers", f"{column} names the column of an effect. Call the tracer something else.")

    def _check_mistakes(self) -> None:
        if self.discrimination_bias is not None and len(self.discrimination_bias) not in (1, len(self.tracers)):
            raise SettingError(
                "discrimination_bias", f"give one value, or one for each of the {len(self.tracers)} tracers."
            )
        if self.missing_source and self.missing is None and fold(self.missing_source) != "none":
            advice = suggest(self.missing_source, self.sources)
            raise SettingError("missing_source", f"there is no source {self.missing_source!r}. {advice}")
        if len(self.sampled) < 2:
            raise SettingError("missing_source", "a fit needs two sources besides this one. Add a source.")
        if self.missing == self.changing and (self.levels > 1 or self.gradient is not None):
            raise SettingError(
                "missing_source", "the change in its share could not be fitted. Name another changing_source."
            )

    @property
    def missing(self) -> int | None:
        return find_source(self.missing_source or "", list(self.sources))

    @property
    def sampled(self) -> list[int]:
        """The places of the sources that a fit is given."""
        return [place for place in range(len(self.sources)) if place != self.missing]

    @property
    def diet(self) -> Array:
        """The shares, with a sum of exactly 1."""
        return np.divide(self.shares or [], sum(self.shares or []))

    @property
    def changing(self) -> int:
        """The place of the source whose share `shift` and `gradient` change."""
        return find_source(self.changing_source or "", list(self.sources)) or 0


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
    """A prior for variance_factor, residual_sd, group_sd, offset or slope, such as 'residual_sd=gamma(3,0.06)'."""
    coding: Annotated[str, one_of("first", "alike")] = "first"
    """How a fixed effect's levels get their prior: first (as offsets from the first level, like MixSIAR) or alike (as
    offsets from the mean of them all)."""
    correlated: bool = False
    """Whether to fit the tracers' covariance in raw sources and in residual error, as MixSIAR does. [default: no]"""
    as_mixsiar: bool = False
    """Whether to follow MixSIAR in every detail: --correlated (unless you give --no-correlated), a variance that
    ignores concentrations, and its treatment of summarised sources. [default: no]"""
    mode_starts: _ModeStarts = 0
    """Searches for separate peaks of the posterior, between which the chains then jump."""

    @property
    def fits_covariance(self) -> bool:
        return self.correlated or self.as_mixsiar


class StudyFitting(MixingFitting):
    """A study's. `fwsim fit` has a --checks of its own."""

    checks: Annotated[str, one_of("all", "none")] = "none"


class _Tables(Settings):
    sources: Any = None
    """The file of sources: raw samples, or means and SDs. [default: another sheet of DATA, or its rows whose source
    is not "consumer"]"""
    discrimination: Any = None
    """The file of discrimination means and SDs, or none. [default: discr_mean_ and discr_sd_ columns of the sources,
    or another sheet of their workbook]"""
    sources_sheet: str | None = None
    """The sheet of sources, in a workbook. [default: the one called Sources, or the like]"""
    discrimination_sheet: str | None = None
    """The sheet of discrimination. [default: the one called TEFs, TDF, Discrimination, or the like]"""
    concentration_sheet: str | None = None
    """A sheet of concentrations beside that of the sources, with a Mean column for each tracer, as in simmr.
    [default: the one called ConcDep, or the like]"""
    source_n: str | None = None
    """The column of summarised sources' sample sizes, or none to take their means and SDs as exact. [default: n]"""
    tracer: _Columns = None
    """A column of tracer values to use; repeatable. [default: all that have a Mean column]"""
    source_column: str | None = None
    """The column of the sources' names. [default: source, or else the first]"""
    fixed: _Columns = None
    """A column of levels whose diets differ by a fixed effect; repeatable."""
    random: _Columns = None
    """A column of groups whose diets differ by a random effect, or bay/raft for rafts nested in bays; repeatable."""
    continuous: _Columns = None
    """A column of numbers with which the diet changes; repeatable."""
    at: dict[str, str] = {}
    """Values of a covariate at which to give the diet, such as Length=100,200. [default: lowest, median and highest]"""
    compare: bool = False
    """Whether to fit every subset of the effects, and rank them by PSIS-LOO. [default: no]"""
    candidates: Annotated[list[str] | None, ONE_OR_MORE] = None
    """The subsets to compare, if not all: such as none,sex,sex+Length."""
    combine: dict[str, str] = {}
    """Sources to report as one after the fit, such as 'crabs=shore crab+rock crab'. Commas can part them too."""
    contrasts_out: Any = None
    """A file for the differences between sources and between groups, with the probability that each is positive."""
    draws_out: Any = None
    """A file for the draws: .csv or .parquet for R's posterior package, or .nc for ArviZ."""
    sources_by: _Columns = None
    """A column by which the sources or their discrimination differ, or none; repeatable. [default: the --by, --fixed
    and --random columns that those tables have too]"""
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
    mode_starts: _ModeStarts = 32
    """Searches for separate peaks of the posterior, between which the chains then jump."""

    @property
    def compares(self) -> bool:
        return self.compare or bool(self.candidates)

    @property
    def fits_covariance(self) -> bool:
        return self.correlated if "correlated" in self.model_fields_set else self.as_mixsiar


SMALLEST_ALPHA, LARGEST_ALPHA = 0.001, 1e6
ERROR_PARAMETERS = {"multiplicative": "variance_factor", "additive": "residual_sd", "residual": "residual_sd"}
_DEFAULTS = {
    "variance_factor": Prior("uniform", (0, 20)),
    "residual_sd": Prior("halfnormal", (1,)),
    "group_sd": Prior("uniform", (0, 20)),
    "offset": Prior("normal", (0, 1)),
    "slope": Prior("normal", (0, 1000**0.5)),
}


@dataclass(frozen=True)
class Priors:
    """Of all but the shares."""

    error: Prior | None  # of the error structure's parameter, unless it has none or its covariance is inverse Wishart
    error_is_relative: bool  # to the range of each tracer, whose unit is not known
    group_sd: Prior
    offset_sd: float
    slope_sd: float


def priors_for(fitting: MixingFitting, effects: Collection[str] = ()) -> Priors:
    """`effects` holds those of group_sd, offset and slope that the fit has."""
    parameter = ERROR_PARAMETERS.get(fitting.error)
    is_positive = {name: name not in ("offset", "slope") for name in (parameter, *effects) if name}
    given = choose_priors(fitting.prior, is_positive)
    named = _DEFAULTS | given
    for name in ("offset", "slope"):
        if named[name].family != "normal" or named[name].arguments[0]:
            raise SettingError(f"prior.{name}", "no source is favoured, so write it as normal(0, SD).")
    is_wishart = fitting.fits_covariance and fitting.error == "residual" and parameter not in given
    return Priors(
        error=named[parameter] if parameter and not is_wishart else None,
        error_is_relative=parameter == "residual_sd" and parameter not in given,
        group_sd=named["group_sd"],
        offset_sd=named["offset"].arguments[1],
        slope_sd=named["slope"].arguments[1],
    )


def effect_parameters(fixed: object, random: object, continuous: object) -> list[str]:
    """The names under `prior` of the kinds of effect that are not empty."""
    return [name for name, effects in {"offset": fixed, "group_sd": random, "slope": continuous}.items() if effects]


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
