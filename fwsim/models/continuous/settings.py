"""The continuous model's config keys and options."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from fwsim.models.bayes.settings import SAMPLER_FLAGS, Sampling, Seed, Steps
from fwsim.models.help import Help
from fwsim.models.settings import ONE_OR_MORE, SettingError, Settings, Whole, one_of, some_of
from fwsim.numerics import Array
from fwsim.tables.dates import ORDERS
from fwsim.tables.times import DAYS_IN

MAX_PREY, MIN_SURVEYS, MAX_SURVEYS = 8, 3, 300
SMALLEST, LARGEST = 1e-60, 1e60
DATA_MODELS = ("abundance", "integrated")
TYPE_I, TYPE_II = "typeI", "typeII"

_Amount = Annotated[float, Field(ge=SMALLEST, le=LARGEST)]
_Fraction = Annotated[float, Field(ge=SMALLEST, le=1)]
_Columns = Annotated[list[str] | None, ONE_OR_MORE]
_SurveyError = Annotated[str, one_of("normal", "lognormal")]
_TimeUnit = Annotated[str, one_of(*DAYS_IN, **{unit.removesuffix("s"): unit for unit in DAYS_IN})]
_HalfLife = Annotated[float, Field(ge=0, le=1e9)]
_SPELLINGS = {"type1": TYPE_I, "type2": TYPE_II}
_FOR_EACH_PREY = ("h", "r", "s", "sigma", "start", "mass", "digestibility")


class ContinuousSettings(Settings):
    """One scenario. `c` has a value for each prey; one number for another of their settings stands for them all."""

    c: Annotated[list[_Amount], Field(min_length=1, max_length=MAX_PREY), ONE_OR_MORE] = [0.002, 0.003]
    response: Annotated[str, one_of(TYPE_I, TYPE_II, **_SPELLINGS)] = TYPE_I
    h: _Amount | list[_Amount] = 0.2
    r: float | list[float] = [0.4, 0.6]
    s: _Amount | list[_Amount] | None = None
    sigma: _Amount | list[_Amount] = 0.15
    start: _Amount | list[_Amount] = 1000.0
    mass: _Amount | list[_Amount] = 1.0
    digestibility: _Fraction | list[_Fraction] = 1.0

    predator_mean: _Amount = 200.0
    predator_cv: float = Field(0.5, ge=0, le=5)

    sample_size: Whole = Field(15, ge=MIN_SURVEYS, le=MAX_SURVEYS)
    gaps: _Amount | Annotated[list[_Amount], Field(min_length=1)] = 1.0
    time_unit: _TimeUnit = "years"
    survey_cv: float = Field(0.1, ge=0, le=2)
    survey_error: _SurveyError = "normal"
    half_life: _HalfLife = 14.0
    diet_sd: float = Field(0.05, ge=0.001, le=0.4)
    diet_scatter: float = Field(0.1, ge=0, le=2)
    diet_shared_sd: float = Field(0.0, ge=0, le=5)

    def each_prey(self, key: str) -> Array:
        return np.broadcast_to(np.asarray(getattr(self, key), float), len(self.c))

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in _FOR_EACH_PREY:
            if isinstance(given := getattr(self, key), list) and len(given) != len(self.c):
                raise SettingError(key, f"it has {len(given)} values, and c has {len(self.c)}. Give one for each prey.")
        if self.survey_error == "normal" and self.survey_cv > 0.3:
            raise SettingError(
                "survey_cv", "above 0.3, normal errors make counts negative. Set survey_error: lognormal."
            )
        if np.max(self.gaps) > 1e6 * np.min(self.gaps):
            raise SettingError("gaps", "the longest can be at most a million times the shortest.")
        return self


class ContinuousFitting(Sampling):
    candidates: Annotated[list[str] | None, some_of(TYPE_I, TYPE_II, **_SPELLINGS)] = None
    """The functional response to fit: typeI (kills rise in proportion to the prey), typeII (the predator can be sated)
    or all. The two are not ranked. [default: typeI]"""
    self_limitation: bool | None = None
    """Let crowding slow each prey's growth. The fit can then estimate the prey's abundance with no predator."""
    data_models: Annotated[list[str] | None, some_of(*DATA_MODELS)] = None
    """Which data to fit: abundance (the counts alone), integrated (the counts and the diets) or all. [default: all
    that the columns allow]"""
    survey_error: _SurveyError = "normal"
    """The distribution of the errors in the prey's counts: normal or lognormal."""
    prior: dict[str, str] = {}
    """A prior for log_c (the log consumption rate), h (handling time), r (growth rate), sigma (process noise) or
    diet_scatter, such as 'log_c=uniform(-60,0)'. Rates are per --time-unit. A name with a number, such as r2, is for
    one prey."""
    intervals: Annotated[str, one_of("robust", "posterior")] = "robust"
    """How to set the upper limit of a rate that the data do not identify. With robust it comes from a prior that is
    flat in the rate, and with posterior it is the posterior's own, which can be too low."""

    @property
    def responses(self) -> list[str]:
        return self.candidates or [TYPE_I]


class _Table(Settings):
    time: _Columns = None
    """The column of times: numbers, dates, or winters such as 2000/01. Repeat it for a year with a month, a month and
    a day, a day of the year, or a week. [default: time, date, year or the like]"""
    date_order: Annotated[str, one_of(*ORDERS)] | None = None
    """The order of day, month and year in dates such as 01/02/2024: dmy, mdy or ymd."""
    time_unit: _TimeUnit = "years"
    """The unit of time for the rates, and for times that are numbers: years, months, weeks or days."""
    predator: str = "P"
    """The column of predator abundances."""
    predator_se: str | None = None
    """The column of the predator's standard errors, in the unit of its abundances. [default: P_se, if it is there]"""
    prey: _Columns = None
    """A column of prey abundances. Repeat it for each prey. [default: N1, N2, ...]"""
    prey_se: _Columns = None
    """A column of a prey's standard errors, in the unit of its abundances. Give one for each --prey. [default: N1_se,
    ..., if they are there]"""
    diet: _Columns = None
    """A column of a prey's share of the diet, from 0 to 1, or the name of a source from `fit mixing`. Repeat it in the
    order of --prey, or give none to use no diet. [default: diet1, ..., matched to the prey by name]"""
    diet_sd: _Columns = None
    """A column of the SDs of a diet share. Give one for each --diet. [default: diet1_sd, ..., if they are there]"""
    half_life: _HalfLife | None = None
    """The half-life of the sampled tissue, in days. [default: 0, which means the diet at the time of the survey]"""
    mass: Annotated[list[_Amount] | None, ONE_OR_MORE] = None
    """The mass of one counted prey, in any unit that is the same for all the prey. Repeat it in the order of --prey.
    [default: all equal]"""
    digestibility: Annotated[list[_Fraction] | None, ONE_OR_MORE] = None
    """The share of a prey's mass that is digested, from 0 to 1. Repeat it in the order of --prey. [default: 1]"""


class ContinuousOptions(ContinuousFitting, _Table):
    command_help: ClassVar[Help] = Help(
        examples={
            "Fit counts of seals and two of their prey.": "fwsim fit continuous surveys.csv --predator seals "
            "--prey sprat --prey krill",
            "Use diet shares too, from a tissue with a half-life of 14 days.": "fwsim fit continuous surveys.csv "
            "--diet diet1 --half-life 14 --plot fit.png",
        },
        groups={
            "Columns of the table": [
                "--time",
                "--date-order",
                "--time-unit",
                "--predator",
                "--predator-se",
                "--prey",
                "--prey-se",
            ],
            "Diets": ["--diet", "--diet-sd", "--half-life", "--mass", "--digestibility"],
            "What to fit": [
                "--candidates",
                "--self-limitation",
                "--data-models",
                "--survey-error",
                "--prior",
                "--intervals",
            ],
            "The sampler": SAMPLER_FLAGS,
        },
        placeholders={"--half-life": "DAYS", "--time-unit": "UNIT", "--date-order": "ORDER", "--intervals": "METHOD"},
    )

    draws: Steps = 5000  # more than in a study, because they cost less than compiling does
    """The number of draws to keep from each chain."""
    seed: Seed = 1
    """The seed of the sampler. The same seed and data give the same draws."""
