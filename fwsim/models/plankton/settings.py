"""The plankton model's config keys and options. The default truth is Table 2 of Marino et al. (2019)."""

from pathlib import Path
from typing import Annotated, ClassVar, Self

from pydantic import AfterValidator, Field, model_validator

from fwsim.models.help import Help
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


_LETTERS = {candidate.letter: name for name, candidate in CANDIDATES.items()}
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
    """The parameters that get a 95% interval, separated by commas. Choose from eta (the non-consumptive effect), alpha
    (the attack rate), h, kappa, mu, epsilon, phi, psi, sigma_a and sigma_b."""

    pulse_lead: _Day = 7
    """Each year the prey starts from a random density, called the pulse. It comes this many days before the year's
    first sample with prey."""
    pulse_day: _Day | None = None
    """Put every year's pulse on this day of the year, in place of --pulse-lead. All later samples are then used."""
    predator_offset: _Amount | None = None
    """A small density that is added to the predator's before logs are taken. The estimate of eta depends on it.
    [default: half the smallest density above zero]"""
    risk_intercept: _Intercept | None = None
    """The constant in the risk, intercept + ln(predator density + offset). The risk is what lowers births.
    [default: -ln(offset), so that there is no risk without predators]"""
    smoothing_days: _Window | None = None
    """The width in days of the moving average that smooths the predator. It must be odd. [default: twice the mean
    gap between samples, plus 1]"""
    absent_days: _Day | None = None
    """The number of days at the start of each year on which the predator is taken to be absent. [default: 50, or
    fewer if it was ever seen earlier]"""

    method: Annotated[str, one_of("particles", "gaussian")] = "particles"
    """How to search for the best fit. particles uses particle filters throughout. gaussian searches an approximate
    likelihood, and is far faster."""
    starts: _Starts = 3
    particles: _Particles = 512
    iterations: _Iterations = 30
    seed: Annotated[Whole, Field(ge=0)] = 1
    """The seed of the random numbers in the searches and filters."""

    @property
    def profiled(self) -> list[str]:
        """The parameters that get an interval."""
        if self.intervals == "profile":
            return self.profile
        return []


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
    """The order of day, month and year (dmy, mdy or ymd), if dates such as 01/02/2024 could be read in two ways."""
    year: str | None = None
    """The column of years, in place of --date. [default: year]"""
    day_of_year: str | None = None
    """The column of days, from 1 on 1 January. [default: day_of_year]"""
    first_month: Annotated[Whole, Field(ge=1, le=12)] = 1
    """The month in which the prey's year begins, such as 7 in the southern hemisphere. Other options then count days
    from the first of that month."""
    year_round: bool | None = None
    """Whether both species live through the winter, rather than start afresh each year. [default: as the samples
    show]"""
    tows: Annotated[str, one_of("separate", "mean")] = "separate"
    """How to treat several rows of one date: as separate samples of the same density, or by taking their mean."""


class PlanktonOptions(PlanktonFitting, Columns):
    command_help: ClassVar[Help] = Help(
        examples={
            "Compare the four main candidates, by the quick method.": (
                "fwsim fit plankton lake.csv --prey daphnia --predator bythotrephes --candidates a,b,c,d "
                "--method gaussian"
            ),
            "Fit every candidate with particle filters, and keep the work in case the command is stopped.": (
                "fwsim fit plankton lake.csv --prey daphnia --predator bythotrephes --checkpoint searches"
            ),
        },
        groups={
            "Columns of the table": [
                *("--prey", "--predator", "--control", "--tows"),
                *("--date", "--date-order", "--year", "--day-of-year"),
            ],
            "What to fit": ["--candidates"],
            "The prey's year": ["--first-month", "--year-round", "--pulse-lead", "--pulse-day"],
            "Smoothing the predator": ["--smoothing-days", "--absent-days", "--predator-offset", "--risk-intercept"],
            "Intervals": ["--intervals", "--profile"],
            "The search": ["--method", "--starts", "--particles", "--iterations", "--seed", "--jobs", "--checkpoint"],
            "Saving the results": ["--growth-days"],
        },
        placeholders={
            "--candidates": "NAMES",
            "--profile": "NAMES",
            "--tows": "METHOD",
            "--date-order": "ORDER",
            "--intervals": "METHOD",
            "--method": "METHOD",
            "--checkpoint": "FOLDER",
            "--growth-days": "FIRST:LAST",
        },
    )

    candidates: Annotated[list[str] | None, _CANDIDATES] = None
    """The versions of the model to compare, by name or letter, separated by commas. The main four are no_effect (a),
    nonconsumptive (b), consumptive (c) and both_effects (d). The others are monthly_means (e), autoregressive (f),
    control_predator (g), predator_anomaly (h), seasonal_mortality (i), seasonal_attack (j) and consumptive_type2 (k).
    [default: all that the columns allow]"""
    intervals: _Intervals = "profile"
    """How to find 95% intervals: profile uses the profile likelihood, and none skips them to save time."""
    starts: _Starts = 10
    """The number of searches for each candidate, each from a different random start."""
    particles: _Particles = 1024
    """The number of particles, or simulated paths of the prey, in a search. Later stages use several times as many."""
    iterations: _Iterations = 40
    """The number of passes through the data in each search."""
    jobs: Annotated[Whole, Field(ge=1, le=1024)] | None = None
    """The number of searches to run at once. [default: one for each core]"""
    checkpoint: str | None = None
    """A folder that keeps each finished search, so that the same command goes on from where it stopped."""
    growth_days: _Days | None = None
    """The days of the year between which --plot shows each year's growth. [default: 175:225]"""

    @property
    def checkpoint_folder(self) -> Path | None:
        if not self.checkpoint:
            return None
        return Path(self.checkpoint)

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
