"""The plankton model's config keys and options. The default truth is Table 2 of Marino et al. (2019)."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from fwsim.models.plankton.candidates import CANDIDATES, MAIN, SIMULATED
from fwsim.models.plankton.forcing import LONGEST_WINDOW, PAPER_ABSENT_DAYS
from fwsim.models.settings import PositiveRange, SettingError, Settings, Whole, one_of, some_of
from fwsim.tables.dates import ORDERS

MAX_SAMPLES, MAX_YEARS = 5_000, 200
SMALLEST, LARGEST = 1e-15, 1e15  # densities in any unit, with room to square them
PROFILED = ("eta", "alpha", "h", "kappa", "mu", "epsilon", "phi", "psi", "sigma_a", "sigma_b")


def _odd(days: int) -> int:
    if days % 2 == 0:
        raise ValueError(f"a window is centred on a day, so it must be odd. Use {days - 1} or {days + 1}")
    return days


def _whole_days(days: tuple[float, float]) -> tuple[float, float]:
    if days[1] > 365 or any(day % 1 for day in days):
        raise ValueError("give whole days of the year, from 1 to 365")
    return days


_LETTERS = {each.letter: name for name, each in CANDIDATES.items()}
_CANDIDATES = some_of(*CANDIDATES, **_LETTERS)
_Intervals = Annotated[str, one_of("profile", "none")]
_Amount = Annotated[float, Field(ge=SMALLEST, le=LARGEST)]
_LogRate = Annotated[float, Field(ge=-25, le=6)]
_Day = Annotated[Whole, Field(ge=0, le=365)]
_Days = Annotated[PositiveRange, AfterValidator(_whole_days)]
_Window = Annotated[Whole, Field(ge=1, le=LONGEST_WINDOW), AfterValidator(_odd)]
_Intercept = Annotated[float, Field(ge=-100, le=100)]
_Starts = Annotated[Whole, Field(ge=1, le=1000)]
_Particles = Annotated[Whole, Field(ge=32, le=100_000)]
_Iterations = Annotated[Whole, Field(ge=2, le=10_000)]


class PlanktonSettings(Settings):
    """One scenario. After validation, the parameters that its effect lacks are None."""

    effect: Annotated[str, one_of(*SIMULATED)] = "nonconsumptive"
    eta: Annotated[float, Field(ge=0, le=100)] | None = None
    alpha: Annotated[float, Field(ge=0, le=1e20)] | None = None
    h: Annotated[float, Field(ge=1e-40, le=1e40)] | None = None
    lambda1: _LogRate = -10.0
    lambda2: _LogRate = -3.4
    lambda3: _LogRate = -1.2
    lambda4: _LogRate = 0.32
    kappa: _Amount = 32.5
    mu: Annotated[float, Field(gt=0, le=3)] = 0.048
    epsilon: Annotated[float, Field(gt=0, le=2)] = 0.26
    phi: Annotated[float, Field(ge=-60, le=40)] = -3.2
    psi: Annotated[float, Field(gt=0, le=10)] = 1.7
    sigma_a: _Amount = 0.22
    sigma_b: Annotated[float, Field(gt=0, le=20)] = 0.39

    years: Annotated[Whole, Field(ge=1, le=MAX_YEARS)] = 16
    sample_size: Annotated[Whole, Field(ge=1, le=365)] = 9
    season: _Days = (152.0, 335.0)
    pulse_day: _Day = 145
    tows: Annotated[Whole, Field(ge=1, le=100)] = 1
    year_round: bool = False

    predator_peak: _Amount = 0.5
    predator_peak_day: Annotated[float, Field(ge=1, le=365)] = 265.0
    predator_width: Annotated[float, Field(ge=1, le=1000)] = 35.0
    predator_peak_sd: Annotated[float, Field(ge=0, le=3)] = 0.6
    predator_timing_sd: Annotated[float, Field(ge=0, le=200)] = 15.0
    predator_sample_sd: Annotated[float, Field(ge=0, le=3)] = 0.7

    predator_offset: _Amount = 0.0005
    risk_intercept: _Intercept | None = None
    smoothing_days: _Window = 45
    absent_days: _Day = PAPER_ABSENT_DAYS

    @property
    def values(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in CANDIDATES[self.effect].parameters}

    @model_validator(mode="after")
    def _fill_in(self) -> Self:
        for name, published in (("eta", 0.089), ("alpha", None), ("h", None)):
            # One `simulate` block can serve a grid of effects, each of which uses only some parameters.
            if name not in CANDIDATES[self.effect].parameters:
                setattr(self, name, None)
            elif getattr(self, name) is None:
                if published is None:
                    raise SettingError(name, f"the effect {self.effect} needs it, and it has no default. Give one.")
                setattr(self, name, published)
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        first, last = map(int, self.season)
        if self.sample_size > last - first + 1:
            raise SettingError("sample_size", f"it counts samples a year, and the season has {last - first + 1} days.")
        if (samples := self.sample_size * self.years * self.tows) > MAX_SAMPLES:
            raise SettingError(
                "sample_size", f"{self.years} years of it make {samples:,} samples, and the limit is {MAX_SAMPLES:,}."
            )
        if self.pulse_day > first and not self.year_round:
            raise SettingError("pulse_day", f"it must not come after the first day of the season, {first}.")
        if self.predator_peak > 1e9 * self.predator_offset:
            raise SettingError("predator_peak", "it is over 1e9 times predator_offset. Give both in the same unit.")
        return self


class PlanktonFitting(Settings):
    candidates: Annotated[list[str] | None, _CANDIDATES] = MAIN
    intervals: _Intervals = "none"
    profile: Annotated[list[str], some_of(*PROFILED)] = ["eta", "alpha", "kappa"]
    """The parameters that get an interval: any of eta, alpha, h, kappa, mu, epsilon, phi, psi, sigma_a and sigma_b."""

    pulse_lead: _Day = 7
    """Days by which a year's pulse precedes its first sample with prey."""
    pulse_day: _Day | None = None
    """One day of the year for every pulse, in place of --pulse-lead. The zeros after it are then used too."""
    predator_offset: _Amount | None = None
    """Added to predator densities before logs are taken. [default: half the smallest above zero]"""
    risk_intercept: _Intercept | None = None
    """The constant in g(P) = intercept + ln(P + offset). [default: -ln(offset), so that g(0) = 0]"""
    smoothing_days: _Window | None = None
    """The window of the predator's moving average; odd. [default: twice the mean gap between samples, plus 1]"""
    absent_days: _Day | None = None
    """Days at the start of each year without the predator. [default: 50, or up to the earliest that it was seen]"""

    method: Annotated[str, one_of("particles", "gaussian")] = "particles"
    """How to search: particles, or gaussian, which climbs an approximate likelihood and is far faster."""
    starts: _Starts = 3
    particles: _Particles = 512
    iterations: _Iterations = 30
    seed: Annotated[Whole, Field(ge=0)] = 1
    """Of the searches and filters."""


class Columns(Settings):
    prey: str = "prey"
    """The column of prey densities."""
    predator: str = "predator"
    """The column of predator densities."""
    control: str | None = None
    """The column of a species that should have no effect, for the candidate control_predator."""
    date: str | None = None
    """The column of dates. [default: date]"""
    date_order: Annotated[str, one_of(*ORDERS)] | None = None
    """dmy, mdy or ymd, if dates such as 01/02/2024 could be read in more than one way."""
    year: str | None = None
    """The column of years, in place of --date. [default: year]"""
    day_of_year: str | None = None
    """The column of days, from 1 on 1 January. [default: day_of_year]"""
    first_month: Annotated[Whole, Field(ge=1, le=12)] = 1
    """The month in which the prey's year begins, as 7 might in the south. Other options count days from then."""
    year_round: bool | None = None
    """Whether the species live through the winter, in place of a pulse each year. [default: as the samples show]"""
    tows: Annotated[str, one_of("separate", "mean")] = "separate"
    """Several rows of one date are separate samples of the same density, or are replaced by their mean."""


class PlanktonOptions(PlanktonFitting, Columns):
    candidates: Annotated[list[str] | None, _CANDIDATES] = None
    """no_effect, nonconsumptive, consumptive, both_effects, monthly_means, autoregressive, control_predator,
    predator_anomaly, seasonal_mortality, seasonal_attack or consumptive_type2; or the paper's letters for them,
    a to k. [default: all that the columns allow]"""
    intervals: _Intervals = "profile"
    """How to find 95% intervals: profile or none."""
    starts: _Starts = 10
    """Searches for each candidate."""
    particles: _Particles = 1024
    """In a search. Later stages use up to eight times as many."""
    iterations: _Iterations = 40
    """Passes through the data in a search."""
    jobs: Annotated[Whole, Field(ge=1, le=1024)] | None = None
    """Searches to run at once. [default: one for each core]"""
    checkpoint: str | None = None
    """A folder that keeps each finished search, so that the same command goes on from where it stopped."""
    growth_days: _Days | None = None
    """FIRST:LAST, the days of the year over which --plot shows each year's growth. [default: 175:225]"""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.date and (self.year or self.day_of_year):
            raise SettingError("date", "give either this, or --year and --day-of-year.")
        for key in ("pulse_day", "absent_days"):
            if self.year_round and getattr(self, key) is not None:
                raise SettingError(key, "it is for species that die out each year. Leave out this or --year-round.")
        if self.candidates and "control_predator" in self.candidates and not self.control:
            if len(self.candidates) < len(CANDIDATES):
                raise SettingError("candidates", "control_predator needs a column. Name it with --control.")
            self.candidates = None
        return self
