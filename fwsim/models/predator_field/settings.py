"""The predator-field model's config keys and options."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from fwsim.models.settings import ONE_OR_MORE, Positive, SettingError, Settings, Whole, one_of
from fwsim.tables.dates import ORDERS

MAX_TIMES = 2_000
MAX_PREDATORS = 500
STAY_RANGE = (0.5, 0.999)  # a regime that tends to end at once is noise, not a regime

_Form = Annotated[str, one_of("per_capita", "total")]
_Intervals = Annotated[str, one_of("profile", "none")]
_Names = Annotated[list[str] | None, ONE_OR_MORE]
_Stay = Annotated[float, Field(ge=0, lt=1)]
_LogSd = Annotated[float, Field(ge=0, le=2)]
_Rate = Annotated[float, Field(ge=-10, le=10)]


class PredatorFieldSettings(Settings):
    sample_size: Annotated[Whole, Field(ge=2, lt=MAX_TIMES)] = 40

    predators: Annotated[Whole, Field(ge=1, le=50)] = 4
    mean_field: float = Field(0.4, gt=0, le=1e30)
    predator_sd: float = Field(0.4, gt=0, le=2)
    predator_autocorrelation: float = Field(0.8, gt=-1, lt=1)
    predator_correlation: float = Field(0.3, ge=0, le=1)

    predation: float = Field(1.0, ge=-1e30, le=1e30)
    productivity_low: _Rate = 0.4
    productivity_high: _Rate = 0.7
    stay_low: _Stay = 0.9
    stay_high: _Stay = 0.9
    density_dependence: float = Field(4e-4, ge=1e-30, le=1e30)
    sigma: float = Field(0.1, ge=1e-6, le=2)
    noise_autocorrelation: float = Field(0.0, gt=-1, lt=1)
    harvest_rate: float = Field(0.15, ge=0, le=10)

    biomass_error: _LogSd = 0.0
    signal_error: _LogSd = 0.0

    @property
    def has_regimes(self) -> bool:
        return self.productivity_high > self.productivity_low

    @property
    def share_high(self) -> float:
        """Of all years, in the long run."""
        return (1 - self.stay_low) / (2 - self.stay_low - self.stay_high)

    @property
    def mean_productivity(self) -> float:
        return self.productivity_low + self.share_high * (self.productivity_high - self.productivity_low)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.productivity_high < self.productivity_low:
            raise SettingError("productivity_high", "it is below productivity_low. Make them equal for no regimes.")
        if self.harvest_rate >= self.mean_productivity:
            raise SettingError(
                "harvest_rate",
                f"the stock would die out. Keep it below the mean productivity, {self.mean_productivity:.3g}.",
            )
        return self


class PredatorFieldFitting(Settings):
    form: _Form = "per_capita"
    regimes: bool = True
    level: Annotated[float, Field(gt=0, lt=1)] = 0.05
    intervals: _Intervals = "none"


class PredatorFieldOptions(Settings):
    time: _Names = None
    """The column of times: numbers, dates, or winters such as 2000/01. Repeat it for a year with a month, a month and
    a day, a day of the year, or a week. [default: time, date, year or the like]"""
    date_order: Annotated[str, one_of(*ORDERS)] | None = None
    """dmy, mdy or ymd, for dates that leave it open."""
    predator: str | None = None
    """The column of predators' names. Without one, each predator has a column of its own. [default: predator]"""
    signal: _Names = None
    """The column of a ready field: each predator's weight times its biomass. Repeat it if each predator has a
    column. [default: signal]"""
    biomass: _Names = None
    """The column of predator biomass, in place of --signal, for an Ecopath model to weight. [default: biomass]"""
    fill: Annotated[str, one_of("kalman", "mean")] = "kalman"
    """How gaps are filled: kalman (a local-level smoother) or mean."""

    ecopath_base: Any = None
    """The file of an Ecopath model's groups: Rpath's base table, or the Basic estimates of Ecopath with Ecosim."""
    ecopath_diet: Any = None
    """The file of its diets."""
    ecopath_stanza_groups: Any = None
    """Rpath's file of species that have stanzas, with their growth."""
    ecopath_stanzas: Any = None
    """Rpath's file of those stanzas, with their ages and mortalities."""
    prey: _Names = None
    """A species or a stanza of the Ecopath model; repeatable. [default: all that the predators eat]"""
    juvenile: dict[str, str] = {}
    """A split prey and its juvenile group, if the model does not show it; repeatable."""
    all_stages: bool = False
    """Treat each stage of a split prey as a prey of its own."""
    whole_species: bool = False
    """Give a split prey the field of all its stages together, in place of that of its juveniles."""
    area: Positive | None = None
    """Divide biomasses by this, to bring them to the Ecopath model's units."""
    relative: bool = False
    """The series are indices: scale each so that its mean is the Ecopath model's biomass."""

    detrend: Annotated[str, one_of("none", "linear", "loess")] = "none"
    """The trend to remove before portfolio effects: none, linear or loess."""
    invert: bool = False
    """Give portfolio effects as Anderson et al. (2013) do, so that above 1 is steadier."""

    prey_data: Any = None
    """The file of the prey's biomass and catch, if DATA does not hold them."""
    prey_biomass: str | None = None
    """The column of the prey's biomass. [default: prey_biomass]"""
    catch: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    """The column of its catch, in the same unit, or 0 if it is not fished. [default: catch]"""
    production: str | None = None
    """The column of its surplus production, in place of --catch."""
    smooth_biomass: bool = False
    """Smooth all of the prey's biomass, not just its gaps."""
    form: _Form = "per_capita"
    """What is regressed on biomass and the field: per_capita production, or total."""
    regimes: bool = True
    """Fit the hidden Markov models too, which needs statsmodels."""
    intervals: _Intervals = "profile"
    """For the predation effect under regimes: profile or none."""

    field_out: Path | None = None
    """A file for each field through time, by predator and in total."""
    fits_out: Path | None = None
    """A file for every fit of the production models."""
    production_out: Path | None = None
    """A file for production and the chance of the high regime, through time."""

    @property
    def uses_ecopath(self) -> bool:
        return self.ecopath_base is not None

    @property
    def fitting(self) -> PredatorFieldFitting:
        return PredatorFieldFitting(form=self.form, regimes=self.regimes, intervals=self.intervals)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.uses_ecopath != (self.ecopath_diet is not None):
            lacking = "ecopath_diet" if self.uses_ecopath else "ecopath_base"
            raise SettingError(lacking, "an Ecopath model needs both --ecopath-base and --ecopath-diet.")
        if (self.ecopath_stanzas is None) != (self.ecopath_stanza_groups is None):
            lacking = "ecopath_stanzas" if self.ecopath_stanzas is None else "ecopath_stanza_groups"
            raise SettingError(lacking, "Rpath's stanzas need both --ecopath-stanza-groups and --ecopath-stanzas.")
        if self.ecopath_stanzas is not None and not self.uses_ecopath:
            raise SettingError("ecopath_stanzas", "it needs --ecopath-base and --ecopath-diet.")
        for key in ("biomass", "prey", "juvenile", "all_stages", "whole_species", "area", "relative"):
            if getattr(self, key) and not self.uses_ecopath:
                raise SettingError(
                    key, "it needs --ecopath-base and --ecopath-diet. For a ready field, use --signal and --by."
                )
        if self.signal and self.uses_ecopath:
            raise SettingError("signal", "a signal is already weighted. With an Ecopath model, use --biomass.")
        rivals = [
            ("area", "relative"),
            ("catch", "production"),
            ("juvenile", "all_stages"),
            ("whole_species", "all_stages"),
        ]
        for one, other in rivals:
            if getattr(self, one) and getattr(self, other):
                raise SettingError(one, f"it cannot go with --{other.replace('_', '-')}. Keep one of the two.")
        return self
