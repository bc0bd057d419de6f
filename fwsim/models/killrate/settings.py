"""The kill-rate model's config keys and options. Defaults resemble the lynx and hares of Chan et al. (2017)."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from fwsim.models.killrate.candidates import MAX_INTERFERENCE, PARAMETERS, RESPONSES, Layout, Response
from fwsim.models.killrate.likelihood import LIKELIHOODS
from fwsim.models.killrate.rows import Indices, choose_rows
from fwsim.models.settings import ONE_OR_MORE, PositiveRange, SettingError, Settings, Whole, one_of, some_of

MAX_ROWS = 10_000
MAX_COUNT = 1e9
SMALLEST, LARGEST = 1e-15, 1e15  # wide enough for any unit, and P^10 stays finite

_Candidates = Annotated[list[str] | None, some_of(*RESPONSES)]
_Likelihood = Annotated[str, one_of(*LIKELIHOODS, normal="least_squares")]
_Intervals = Annotated[str, one_of("profile", "none")]
_Columns = Annotated[list[str] | None, ONE_OR_MORE]
_Parameter = Annotated[float, Field(ge=1e-60, le=1e60)]
_Amount = Annotated[float, Field(ge=SMALLEST, le=LARGEST)]
_Amounts = Annotated[list[_Amount], Field(min_length=1, max_length=MAX_ROWS), ONE_OR_MORE]
_Densities = Annotated[list[Annotated[float, Field(ge=0, le=LARGEST)]], Field(min_length=1), ONE_OR_MORE]

_PUBLISHED = {"prey_hyperbolic": {"a": 4e-4, "h": 0.661}, "prey_sigmoidal": {"a": 1.59e-7, "h": 0.81}}
_WINTERS = 10


class KillRateSettings(Settings):
    """One scenario. After validation, the parameters of its response are set, and the others are None."""

    response: Annotated[str, one_of(*RESPONSES)] = "prey_hyperbolic"
    a: _Parameter | None = None
    h: _Parameter | None = None
    m: Annotated[float, Field(ge=0, le=MAX_INTERFERENCE)] | None = None
    c: _Parameter | None = None
    d: _Parameter | None = None

    sampling: Annotated[str, one_of("rates", "counts", "trials")] = "rates"
    sample_size: Annotated[Whole, Field(ge=1, le=MAX_ROWS)] | None = None
    rate_sd: _Amount = 0.25
    effort: _Amount | _Amounts = 35.0

    prey: _Densities | None = None
    other_prey: _Densities | None = None
    predator: _Amounts | None = None

    period: float = Field(10.0, ge=2)
    prey_range: PositiveRange = (1000.0, 17000.0)
    other_prey_range: PositiveRange = (16000.0, 23000.0)
    predator_range: PositiveRange = (2.0, 17.0)
    other_prey_lag: float = 6.0
    predator_lag: float = 1.0
    density_sd: float = Field(0.15, ge=0, le=2)

    @property
    def form(self) -> Response:
        return RESPONSES[self.response]

    @property
    def values(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in self.form.parameters()}

    @property
    def rows(self) -> int:
        return self.sample_size or len(self.prey or ()) or _WINTERS

    def listed_rows(self) -> Indices:
        """Which entry of the lists each row takes."""
        if not self.prey:
            return np.arange(self.rows)
        lists = [each for each in (self.prey, self.predator, self.other_prey, self.effort) if each]
        return choose_rows(np.column_stack(np.broadcast_arrays(*lists)), self.rows)

    def layout(self, likelihood: str) -> Layout:
        cycles = self.prey is None
        return Layout(likelihood, 1, cycles or bool(self.other_prey), cycles or bool(self.predator))

    @model_validator(mode="after")
    def _fill_in(self) -> Self:
        needed = self.form.parameters()
        for name in PARAMETERS:
            # One `simulate` block can serve a grid of responses, each of which uses only some parameters.
            if name not in needed:
                setattr(self, name, None)
            elif getattr(self, name) is None:
                if self.response not in _PUBLISHED:
                    raise SettingError(name, f"{self.response} has no default values. Give {', '.join(needed)}.")
                setattr(self, name, _PUBLISHED[self.response][name])
        self.sample_size = self.rows
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("other_prey", "predator"):
            if getattr(self, key) and not self.prey:
                raise SettingError(key, f"a list of these needs a list under prey too. For a cycle, use {key}_range.")
        rows = len(self.prey or ()) or self.rows
        for key in ("other_prey", "predator", "effort"):
            if isinstance(given := getattr(self, key), list) and len(given) not in (1, rows):
                raise SettingError(key, f"it has {len(given)} values. Give one, or one for each of the {rows} rows.")
        if self.rows > MAX_ROWS:
            raise SettingError("prey", f"it has {self.rows:,} values, and the limit is {MAX_ROWS:,}.")
        for key in ("prey_range", "other_prey_range", "predator_range"):
            if getattr(self, key)[0] < 1e-9 or getattr(self, key)[1] > 1e9:
                raise SettingError(key, "it must lie within 1e-9 to 1e9. Use another unit.")
        is_trials = self.sampling == "trials"
        if is_trials and not (self.prey and all(n % 1 == 0 and 1 <= n <= MAX_COUNT for n in self.prey)):
            raise SettingError("prey", "trials need the whole numbers of prey offered, as in prey: [2, 4, 8, 16].")
        if obstacle := self.layout("binomial" if is_trials else "least_squares").obstacle(self.form):
            raise SettingError("response", f"{self.response} {obstacle}. Choose another, or list what it needs.")
        return self


class KillRateFitting(Settings):
    candidates: _Candidates = None
    likelihood: _Likelihood = "least_squares"
    intervals: _Intervals = "none"


class KillRateOptions(Settings):
    prey: _Columns = None
    """A column of prey densities, or of prey offered in trials; repeat for a joint response. [default: prey]"""
    other_prey: str | None = None
    """The column of another prey's densities, for the inverse candidates."""
    predator: str | None = None
    """The column of predator densities, for the ratio and predator candidates."""
    rate: _Columns = None
    """A column of kills per predator per unit of time; one for each --prey."""
    kills: _Columns = None
    """A column of numbers killed; one for each --prey."""
    effort: str | None = None
    """The column of predator-time behind --kills, such as predator-days."""
    duration: str | float | None = None
    """In place of --effort: how long all the predators were watched, as a column or a number. Effort is then
    this times the --predator column, or times 1 without it. [default: duration, if it is there]"""
    likelihood: _Likelihood = "least_squares"
    """least_squares (on rates), poisson (on counts) or binomial (on trials in which prey are not replaced)."""
    candidates: _Candidates = None
    """constant, or prey_, ratio_ or predator_ followed by linear, hyperbolic, sigmoidal, inverse1 or inverse2.
    [default: all that the columns allow]"""
    intervals: _Intervals = "profile"
    """profile or none."""
