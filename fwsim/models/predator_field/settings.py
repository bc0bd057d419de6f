"""The predator-field model's config keys and options."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from fwsim.models.help import Help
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
        """The share of all years that are in the high regime, in the long run."""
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
    command_help: ClassVar[Help] = Help(
        examples={
            "Measure the portfolio effect of series that are already weighted.": (
                "fwsim fit predator-field predators.csv --time year --predator species --signal signal"
            ),
            "Weight biomasses by an Ecopath model, and test the field against the production of herring.": (
                "fwsim fit predator-field predators.csv --ecopath-base base.csv --ecopath-diet diet.csv "
                "--prey Herring --prey-data herring.csv"
            ),
        },
        groups={
            "Columns of the table": ["--time", "--date-order", "--predator", "--signal", "--biomass", "--fill"],
            "Weights from an Ecopath model": [
                *("--ecopath-base", "--ecopath-diet", "--ecopath-stanza-groups", "--ecopath-stanzas"),
                *("--prey", "--juvenile", "--all-stages", "--whole-species", "--area", "--relative"),
            ],
            "Portfolio effects": ["--detrend", "--invert"],
            "The prey's production": [
                *("--prey-data", "--prey-biomass", "--catch", "--production"),
                *("--smooth-biomass", "--form", "--regimes", "--intervals"),
            ],
            "Saving the results": ["--field-out", "--fits-out", "--production-out"],
        },
        placeholders={
            "--date-order": "ORDER",
            "--fill": "METHOD",
            "--prey": "NAME",
            "--juvenile": "SPECIES=GROUP",
            "--detrend": "TREND",
            "--form": "FORM",
            "--intervals": "METHOD",
        },
    )

    time: _Names = None
    """The column of times: numbers, dates, or winters such as 2000/01. Repeat it for a year with a month, a month and
    a day, a day of the year, or a week. [default: time, date, year or the like]"""
    date_order: Annotated[str, one_of(*ORDERS)] | None = None
    """The order of day, month and year (dmy, mdy or ymd), if dates such as 01/02/2024 could be read in two ways."""
    predator: str | None = None
    """The column of predators' names. Without one, each predator has a column of its own. [default: predator]"""
    signal: _Names = None
    """The column of signals. A signal is a predator's biomass, already weighted by how much of the prey it eats.
    Repeat the option if each predator has a column. [default: signal]"""
    biomass: _Names = None
    """The column of predator biomass, in place of --signal, for an Ecopath model to weight. [default: biomass]"""
    fill: Annotated[str, one_of("kalman", "mean")] = "kalman"
    """How to fill gaps in a series: kalman smooths between the nearby values, and mean uses the series' mean."""

    ecopath_base: Any = None
    """The file of an Ecopath model's groups: Rpath's base table, or the Basic estimates of Ecopath with Ecosim."""
    ecopath_diet: Any = None
    """The file of that model's diet matrix."""
    ecopath_stanza_groups: Any = None
    """The file of Rpath's growth parameters for species that are split into life stages, or stanzas."""
    ecopath_stanzas: Any = None
    """The file of Rpath's ages and mortalities for those stanzas."""
    prey: _Names = None
    """A species or a stanza of the Ecopath model to make a field for. Repeat it for several. [default: all that the
    predators eat]"""
    juvenile: dict[str, str] = {}
    """Name the juvenile group of a prey that has stages, if the model does not show it. Repeat it for several."""
    all_stages: bool = False
    """Treat each stage of a split prey as a prey of its own."""
    whole_species: bool = False
    """Give a split prey the field of all its stages together, in place of that of its juveniles."""
    area: Positive | None = None
    """Divide the biomasses by this area, to bring them to the Ecopath model's units, such as tonnes per km²."""
    relative: bool = False
    """Treat the series as indices, and scale each so that its mean is its biomass in the Ecopath model."""

    detrend: Annotated[str, one_of("none", "linear", "loess")] = "none"
    """The trend to remove from each series before portfolio effects are measured: none, linear or loess."""
    invert: bool = False
    """Give portfolio effects as Anderson et al. (2013) do, so that a value above 1 means a steadier field."""

    prey_data: Any = None
    """The file of the prey's biomass and catch, if DATA does not hold them."""
    prey_biomass: str | None = None
    """The column of the prey's biomass. [default: prey_biomass]"""
    catch: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    """The column of the prey's catch, in the unit of its biomass, or 0 if it is not fished. [default: catch]"""
    production: str | None = None
    """The column of the prey's surplus production (its change in biomass, plus the catch), in place of --catch."""
    smooth_biomass: bool = False
    """Smooth the whole series of the prey's biomass, rather than only fill its gaps."""
    form: _Form = "per_capita"
    """What to regress on biomass and the field: per_capita is production over biomass, and total is production."""
    regimes: bool = True
    """Also fit models whose productivity switches between a low and a high regime. They need statsmodels."""
    intervals: _Intervals = "profile"
    """Whether the effect of predation under regimes gets a 95% interval: profile finds one, and none is faster."""

    field_out: Path | None = None
    """Write to this file each field through time, by predator and in total."""
    fits_out: Path | None = None
    """Write to this file every fit of the models of production."""
    production_out: Path | None = None
    """Write to this file the prey's production and the chance of the high regime, through time."""

    @property
    def uses_ecopath(self) -> bool:
        return self.ecopath_base is not None

    @property
    def values_option(self) -> str:
        """The option that names the predators' values, which is also the default heading of their column."""
        return "biomass" if self.uses_ecopath else "signal"

    @property
    def fitting(self) -> PredatorFieldFitting:
        return PredatorFieldFitting(form=self.form, regimes=self.regimes, intervals=self.intervals)

    @model_validator(mode="after")
    def _check(self) -> Self:
        pairs = {
            ("ecopath_base", "ecopath_diet"): "an Ecopath model needs both --ecopath-base and --ecopath-diet.",
            ("ecopath_stanza_groups", "ecopath_stanzas"): (
                "Rpath's stanzas need both --ecopath-stanza-groups and --ecopath-stanzas."
            ),
        }
        for pair, message in pairs.items():
            lacking = [key for key in pair if getattr(self, key) is None]
            if len(lacking) == 1:
                raise SettingError(lacking[0], message)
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
