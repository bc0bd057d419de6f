"""The mixing model's config keys and options, and the priors that they choose."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from fwsim.errors import suggest
from fwsim.models.bayes.settings import SAMPLER_FLAGS, Prior, Sampling, Seed, choose_priors
from fwsim.models.help import Help
from fwsim.models.settings import ONE_OR_MORE, SettingError, Settings, Whole, fold, one_of
from fwsim.numerics import Array

MAX_SOURCES, MAX_TRACERS, MAX_CONSUMERS = 30, 60, 100_000
MAX_FACTORS = 3  # with random effects
MAX_EFFECTS = 8  # of all kinds
MAX_GROUPS = 300  # combinations of the factors' levels
MAX_CELLS = 2000  # combinations of the factors' levels and the covariates' values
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
    """One simulated source. Each key has a value for every tracer, or one value for them all."""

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
        """Return one key of the sources, as [source, tracer]."""
        return np.array(
            [np.broadcast_to(getattr(source, key), len(self.tracers)) for source in self.sources.values()], float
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
            raise SettingError("groups", f"levels × groups × subgroups is {groups:,}, and the limit is {MAX_GROUPS}.")
        most = MAX_CONSUMERS
        if self.gradient is not None:
            most = MAX_CELLS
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
        for column in (tracer for tracer in map(fold, self.tracers) if in_use.get(tracer)):
            raise SettingError("tracers", f"{column} names the column of an effect. Call the tracer something else.")

    def _check_mistakes(self) -> None:
        """Check the settings that give the fit wrong information on purpose."""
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
    """How the consumers' variance is modelled: multiplicative (the variance that the sources give, times a fitted
    factor), additive (that variance plus a fitted residual), process (that variance alone) or residual (a fitted
    residual alone)."""
    discrimination_error: _DiscriminationError = "individual"
    """What the SD of the discrimination stands for: individual (variation among consumers) or shared (uncertainty in
    the mean, which more consumers do not reduce)."""
    share_prior: Annotated[str, one_of("dirichlet", "softmax_normal")] = "dirichlet"
    """The prior of the shares: dirichlet as in MixSIAR, or softmax_normal as in simmr."""
    alpha: dict[str, float] = {}
    """A source's weight in the Dirichlet prior, such as Deer=2.5. A source that is not named has a weight of 1."""
    prior: dict[str, str] = {}
    """A prior for variance_factor, residual_sd, group_sd, offset or slope, such as 'residual_sd=gamma(3,0.06)'. A
    residual_sd is in the tracer's unit."""
    coding: Annotated[str, one_of("first", "alike")] = "first"
    """How the levels of a fixed effect get their prior: first (as offsets from the first level, like MixSIAR) or alike
    (as offsets from the mean of all the levels)."""
    correlated: bool = False
    """Whether to fit correlations among the tracers, in raw sources and in residual error, as MixSIAR does. [default:
    no]"""
    as_mixsiar: bool = False
    """Whether to follow MixSIAR where its model differs. This implies --correlated, unless you give --no-correlated.
    It also leaves concentrations out of the variance, and treats summarised sources as MixSIAR does. [default: no]"""
    mode_starts: _ModeStarts = 0
    """The number of searches for separate peaks of the posterior. The chains then jump between any that are found."""

    @property
    def fits_covariance(self) -> bool:
        return self.correlated or self.as_mixsiar


class StudyFitting(MixingFitting):
    """The `fit` block of a study. `fwsim fit` has a --checks of its own."""

    checks: Annotated[str, one_of("all", "none")] = "none"


class _Tables(Settings):
    sources: Any = None
    """The file of sources, with raw samples or with means and SDs. [default: another sheet of DATA, or its rows whose
    source is not "consumer"]"""
    discrimination: Any = None
    """The file of discrimination means and SDs, in the tracers' units. Discrimination is the change in a tracer from
    diet to tissue. Give none if the sources are already corrected. [default: the sources' discr_mean_ and discr_sd_
    columns, or another sheet of their workbook]"""
    sources_sheet: str | None = None
    """The sheet of a workbook that holds the sources. [default: the one called Sources, or the like]"""
    discrimination_sheet: str | None = None
    """The sheet that holds the discrimination. [default: the one called TEFs, TDF, Discrimination, or the like]"""
    concentration_sheet: str | None = None
    """The sheet that holds the sources' concentrations, with a Mean column for each tracer, as in simmr. [default: the
    one called ConcDep, or the like]"""
    source_n: str | None = None
    """The column of sample sizes, for sources that are given as means and SDs. Give none to take those as exact.
    [default: n]"""
    tracer: _Columns = None
    """A column of tracer values to use. Repeat it for each tracer. [default: all that have a Mean column]"""
    source_column: str | None = None
    """The column of the sources' names. [default: source, or else the first]"""
    fixed: _Columns = None
    """A column, such as sex, whose levels differ in diet by a fixed effect. It can be repeated."""
    random: _Columns = None
    """A column, such as pack, whose groups differ in diet by a random effect. Write bay/raft for rafts nested in bays.
    It can be repeated."""
    continuous: _Columns = None
    """A column of numbers, such as body length, with which the diet changes. It can be repeated."""
    at: dict[str, str] = {}
    """The values of a --continuous column at which to report the diet, such as Length=100,200. [default: its lowest,
    median and highest]"""
    compare: bool = False
    """Whether to fit every subset of the effects, and rank them by leave-one-out cross-validation. [default: no]"""
    candidates: Annotated[list[str] | None, ONE_OR_MORE] = None
    """The subsets of the effects to compare, such as none,sex,sex+Length, if you do not want them all."""
    combine: dict[str, str] = {}
    """Sources to sum after the fit and report as one, such as 'crabs=shore crab+rock crab'. Commas can separate the
    names too."""
    contrasts_out: Any = None
    """A file for the differences between sources and between groups, with the probability that each is positive."""
    draws_out: Any = None
    """A file for the posterior draws: .csv or .parquet for R's posterior package, or .nc for ArviZ."""
    sources_by: _Columns = None
    """A column, such as region, by which the sources or their discrimination differ. It can be repeated. Give none to
    pool them. [default: the --by, --fixed and --random columns that those tables have too]"""
    concentration: bool = True
    """Whether to weigh each source by its concentration of the tracer, if there are Conc columns. [default: yes]"""
    diet_out: Any = None
    """A file for the groups' diets, in the form that `fit foodweb` and `fit continuous` read."""
    abundances: Any = None
    """A file of surveys. --diet-out writes a copy of it with the diets added."""
    prey: Annotated[list[str] | None, ONE_OR_MORE] = None
    """The source that is prey 1 in --diet-out. Repeat it for prey 2, and so on. [default: the sources' order]"""


class MixingOptions(MixingFitting, _Tables):
    command_help: ClassVar[Help] = Help(
        examples={
            "Estimate one diet from MixSIAR's three files.": "fwsim fit mixing consumers.csv --sources sources.csv "
            "--discrimination discrimination.csv --plot diet.png",
            "Let the diet differ between the sexes and among packs, with every table in one workbook.": "fwsim fit "
            "mixing wolves.xlsx --fixed sex --random pack",
        },
        groups={
            "Sources and tracers": [
                "--sources",
                "--discrimination",
                "--tracer",
                "--source-column",
                "--source-n",
                "--sources-by",
                "--concentration",
                "--sources-sheet",
                "--discrimination-sheet",
                "--concentration-sheet",
            ],
            "Effects on the diet": ["--fixed", "--random", "--continuous", "--coding", "--compare", "--candidates"],
            "Error and priors": [
                "--error",
                "--discrimination-error",
                "--correlated",
                "--as-mixsiar",
                "--share-prior",
                "--alpha",
                "--prior",
            ],
            "What to report": ["--at", "--combine", "--contrasts-out", "--draws-out"],
            "A diet table for other models": ["--diet-out", "--abundances", "--prey"],
            "The sampler": [*SAMPLER_FLAGS, "--mode-starts"],
        },
        placeholders={
            "--prey": "SOURCE",
            "--error": "KIND",
            "--discrimination-error": "KIND",
            "--share-prior": "KIND",
            "--coding": "KIND",
            "--sources-sheet": "SHEET",
            "--discrimination-sheet": "SHEET",
            "--concentration-sheet": "SHEET",
        },
    )

    seed: Seed = 1
    """The seed of the sampler. The same seed and data give the same draws."""
    mode_starts: _ModeStarts = 32
    """The number of searches for separate peaks of the posterior. The chains then jump between any that are found."""

    @property
    def compares(self) -> bool:
        return self.compare or bool(self.candidates)

    @property
    def fits_covariance(self) -> bool:
        if "correlated" in self.model_fields_set:  # --no-correlated outranks --as-mixsiar
            return self.correlated
        return self.as_mixsiar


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
    """The priors of everything but the shares."""

    error: Prior | None  # of the error structure's parameter, unless it has none or its covariance is inverse Wishart
    error_is_relative: bool  # to the range of each tracer, whose unit is not known
    group_sd: Prior
    offset_sd: float
    slope_sd: float


def priors_for(fitting: MixingFitting, effects: Collection[str] = ()) -> Priors:
    """Choose the priors of a fit. `effects` holds those of group_sd, offset and slope that the fit has."""
    parameter = ERROR_PARAMETERS.get(fitting.error)
    is_positive = {name: name not in ("offset", "slope") for name in (parameter, *effects) if name}
    given = choose_priors(fitting.prior, is_positive)
    named = _DEFAULTS | given
    for name in ("offset", "slope"):
        if named[name].family != "normal" or named[name].arguments[0]:
            raise SettingError(f"prior.{name}", "no source is favoured, so write it as normal(0, SD).")
    is_wishart = fitting.fits_covariance and fitting.error == "residual" and parameter not in given
    error = None
    if parameter and not is_wishart:
        error = named[parameter]
    return Priors(
        error=error,
        error_is_relative=parameter == "residual_sd" and parameter not in given,
        group_sd=named["group_sd"],
        offset_sd=named["offset"].arguments[1],
        slope_sd=named["slope"].arguments[1],
    )


def effect_parameters(fixed: object, random: object, continuous: object) -> list[str]:
    """Return the name under `prior` of each kind of effect that the fit has."""
    return [name for name, effects in {"offset": fixed, "group_sd": random, "slope": continuous}.items() if effects]


def find_source(name: str, sources: Sequence[str]) -> int | None:
    """Return the index of the one source with this name. Case and spacing matter only if they tell sources apart."""
    matches = [i for i, source in enumerate(sources) if source == name]
    if not matches:
        matches = [i for i, source in enumerate(sources) if fold(source) == fold(name)]
    if len(matches) != 1:
        return None
    return matches[0]


def dirichlet_weights(fitting: MixingFitting, sources: Sequence[str]) -> Array | None:
    """Return each source's weight in the Dirichlet prior, or None if the shares have simmr's prior."""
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
