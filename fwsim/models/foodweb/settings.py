"""The food-web model's config keys. Defaults are the study of Ferguson et al. (2018)."""

import re
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from fwsim.models.foodweb import inputs
from fwsim.models.foodweb.responses import EXTENDED, MAX_PREY, Response, species_names
from fwsim.models.foodweb.terms import TIME, Candidate, Term
from fwsim.models.settings import ONE_OR_MORE, Range, SettingError, Settings, Whole, one_of, some_of

MAX_STEPS = 100_000
MAX_ROWS = 10_000
MAX_SITES = 200
SITE = "site"  # the column of a simulated table that has several
MAX_SURVEY_PREY = 7  # with the predator, the most states that the engine takes
COUNT_DISTRIBUTIONS = ("poisson", "negative_binomial")


class Uses(NamedTuple):
    """The data that a fit uses besides the counts."""

    diet: bool
    kills: bool


DATA_MODELS = {
    "abundance": Uses(diet=False, kills=False),
    "integrated": Uses(diet=True, kills=False),
    "kills": Uses(diet=False, kills=True),
    "all": Uses(diet=True, kills=True),
}
SOME_DATA_MODELS = some_of(*DATA_MODELS)


def settled_data_models(wanted: list[str] | None, given: Uses) -> list[str]:
    """The data models to fit. With no choice, or with `all` but not both diets and kills, all that the data allow."""
    if wanted and (wanted != ["all"] or all(given)):
        return wanted
    return [name for name, uses in DATA_MODELS.items() if uses.diet <= given.diet and uses.kills <= given.kills]


Candidates = Annotated[list[str], BeforeValidator(Candidate.checked)]
Terms = Annotated[list[str] | None, ONE_OR_MORE, AfterValidator(Term.checked)]
Intervals = Annotated[str, one_of("wald", "profile", "calibrated", "none")]
CountingError = Annotated[str, one_of("known", "estimated", "none", *COUNT_DISTRIBUTIONS)]
Timing = Annotated[str, one_of("start", "end")]
Overdispersed = Annotated[list[str] | None, some_of("kills", "diet", items="diet")]
Lag = Annotated[Whole, Field(ge=0, le=MAX_SURVEY_PREY - 1)]
Units = Annotated[str, one_of("same", "different")]
DefaultBounds = Annotated[str, one_of("paper", "scaled")]
Parameter = Annotated[float, Field(ge=1e-30, le=1e30)]
_Noise = Annotated[float, Field(ge=1e-4, le=10)]
_CountingSd = Annotated[float, Field(ge=0, le=10)]
_Phi = Annotated[float, Field(ge=0, le=100)]
_Missing = Annotated[float, Field(ge=0, le=0.9)]
_Gaps = Annotated[list[Annotated[float, Field(ge=0.01, le=6)]], Field(min_length=1, max_length=MAX_ROWS), ONE_OR_MORE]

# For prey 1 and 2; later prey take them in turn.
_DEFAULTS = {"epsilon{}": (0.6, 0.6), "r{}": (1.8, 1.8), "s{}": (1e-3, 1e-3), "start_N{}": (500.0, 550.0)}
_DEFAULT_INTERFERENCE = 4e-3
_PER_PREY = {
    **dict.fromkeys([*_DEFAULTS, "c{}", "h{}"], Parameter),
    "sigma_N{}": _Noise,
    "abundance_sd_N{}": _CountingSd,
    "removed_N{}": inputs.Numbers,
    "removed_share_N{}": inputs.Numbers,
    "q_N{}": Parameter,
    "count_phi_N{}": _Phi,
    "missing_N{}": _Missing,
}
# Without predation, these hold the predator near its starting abundance.
_ON_OTHER_FOOD = {"mu": -0.4, "b": 1e-3}
_FED_BY_THE_PREY = {"b": 1.5e-4}
WRITTEN_COLUMNS = rf"(N\d|P)(_se|_removed)?|(diet|items|kills|rate)\d|(survey_)?effort|{TIME}|{SITE}|series|replicate"


class _CommonSettings(Settings):
    response: Annotated[str, one_of(*EXTENDED, **Candidate.SPELLINGS)] = "typeII"
    prey: Whole = Field(2, ge=1, le=MAX_PREY)
    sigma: _Noise = 0.1
    sigma_P: _Noise | None = None
    mu: Annotated[float, Field(ge=-20, le=20)] = 0.1
    w: Parameter | None = None
    start_P: Parameter = 380.0
    steps: Whole = Field(500, ge=2, le=MAX_STEPS)
    burn_in: Annotated[Whole, Field(ge=0, le=MAX_STEPS - MAX_ROWS)] | None = None
    extinction: Annotated[str, one_of("redraw", "resample", "keep")] = "redraw"
    extinct_below: Parameter = 1.0
    redraw_limit: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    sample_size: Whole = Field(100, ge=2, le=MAX_ROWS)
    abundance_sd: _CountingSd = 0.0
    abundance_sd_P: _CountingSd | None = None
    diet_sd: float = Field(0.001, ge=1e-5, le=10)
    diet_scale: Annotated[str, one_of("proportion", "logit")] = "proportion"
    diet_every: Whole = Field(1, ge=1)
    diet_items: Annotated[Whole, Field(ge=0, le=10**9)] | None = None
    kill_effort: Annotated[float, Field(ge=0, le=1e12)] | None = None

    # Each of the rest is None unless it is given, so that a study of the paper's model records nothing of them.
    b: Annotated[float, Field(ge=0, le=1e30)] | None = None
    recruit_delay: Lag | None = None
    covariates: dict[str, inputs.NumbersOrLabels] | None = None
    effects: dict[str, Annotated[list[float], ONE_OR_MORE]] | None = None
    removed_P: inputs.Numbers | None = None
    removed_share_P: inputs.Numbers | None = None
    removed_at: Timing | None = None
    sites: Annotated[Whole, Field(ge=1, le=MAX_SITES)] | None = None
    gaps: _Gaps | None = None
    q_P: Parameter | None = None
    survey_effort: inputs.Numbers | None = None
    count_phi: _Phi | None = None
    count_phi_P: _Phi | None = None
    missing: _Missing | None = None
    missing_P: _Missing | None = None
    kill_phi: _Phi | None = None
    diet_phi: _Phi | None = None
    sigma_rate: _Noise | None = None


if TYPE_CHECKING:
    _AllSettings = _CommonSettings
else:
    _AllSettings = create_model(
        "_AllSettings",
        __base__=_CommonSettings,
        **{key.format(i): (kind | None, None) for key, kind in _PER_PREY.items() for i in range(1, MAX_PREY + 1)},
    )


class FoodWebSettings(_AllSettings):
    """One scenario. After validation, the parameters of its response are set, and the others are None."""

    @property
    def form(self) -> Response:
        return EXTENDED[self.response]

    def each_prey(self, key: str) -> tuple[Any, ...]:
        return tuple(getattr(self, key.format(i)) for i in range(1, self.prey + 1))

    def each_species(self, kind: str) -> tuple[Any, ...]:
        """A setting for each prey and then the predator. One that is not given for a species is the shared one."""
        values = []
        for species in species_names(self.prey):
            value = getattr(self, f"{kind}_{species}")
            if value is None:
                value = getattr(self, kind, None)
            values.append(value)
        return tuple(values)

    @property
    def site_count(self) -> int:
        return self.sites or 1

    @property
    def is_harvested(self) -> list[bool]:
        pairs = zip(self.each_species("removed"), self.each_species("removed_share"), strict=True)
        return [numbers is not None or share is not None for numbers, share in pairs]

    @property
    def is_plain(self) -> bool:
        """Whether the populations follow the paper's equations at one site, however they are observed."""
        terms = self.b, self.recruit_delay, self.effects, self.gaps, any(self.is_harvested), self.site_count > 1
        return self.form.has_predation and not any(terms)

    @property
    def start(self) -> tuple[float, ...]:
        return (*self.each_prey("start_N{}"), self.start_P)

    @property
    def process_sd(self) -> tuple[float, ...]:
        return tuple(sd or self.sigma for sd in (*self.each_prey("sigma_N{}"), self.sigma_P))

    @property
    def counting_sd(self) -> tuple[float, ...]:
        return self.each_species("abundance_sd")

    @property
    def collects(self) -> Uses:
        return Uses(diet=self.prey > 1, kills=self.kill_effort is not None or self.sigma_rate is not None)

    @model_validator(mode="after")
    def _fill_in(self) -> Self:
        defaults = _DEFAULTS | {"c{}": self.form.usual_c, "h{}": (self.form.usual_h,) * 2}
        for pattern in _PER_PREY:
            for i in range(1, MAX_PREY + 1):
                key = pattern.format(i)
                if i > self.prey and getattr(self, key) is not None:
                    raise SettingError(key, f"there are only {self.prey} prey. Set prey: {i}, or remove this.")
                if i <= self.prey and pattern in defaults and getattr(self, key) is None:
                    setattr(self, key, defaults[pattern][(i - 1) % 2])
                # One `simulate` block can serve a grid of responses, of which only some use h and w.
                if pattern == "h{}" and not self.form.has_handling:
                    setattr(self, key, None)
        if self.form.has_interference:
            self.w = self.w or _DEFAULT_INTERFERENCE
        else:
            self.w = None
        if not self.form.has_predation:
            steadying = _FED_BY_THE_PREY if self.form.feeds_predator else _ON_OTHER_FOOD
            for key, value in steadying.items():
                if key not in self.model_fields_set:
                    setattr(self, key, value)
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.burn_in is not None:
            if "steps" in self.model_fields_set and self.steps != self.burn_in + self.sample_size:
                raise SettingError("steps", "with burn_in, a run ends when its sample does. Keep one of the two.")
            self.steps = self.burn_in + self.sample_size
        if self.sample_size > self.steps:
            raise SettingError(
                "sample_size",
                f"{self.sample_size} is more than the {self.steps} steps of a run. Raise steps.",
            )
        if self.diet_scale == "proportion" and self.diet_sd > 0.5:
            raise SettingError("diet_sd", "on a proportion it can be at most 0.5. Try diet_scale: logit.")
        if self.diet_items is not None and self.prey == 1:
            raise SettingError("diet_items", "one prey has no diet. Remove this, or add a prey.")
        if min(self.start) < self.extinct_below:
            raise SettingError(
                "extinct_below", f"a population starts at {min(self.start):g}, which is already below this."
            )
        return self

    @model_validator(mode="after")
    def _check_dynamics(self) -> Self:
        if not self.b and not self.form.has_predation:
            raise SettingError("b", f"under {self.response} the predator must limit itself. Give a value above 0.")
        if self.mu <= 0 and not self.b:
            raise SettingError(
                "mu", "it must be greater than 0, unless the predator limits itself. Raise it, or set b."
            )
        if self.site_count * self.sample_size > MAX_ROWS:
            message = (
                f"{self.sites} sites of {self.sample_size} steps make more than the {MAX_ROWS:,} rows of a series."
            )
            raise SettingError("sites", message)
        if self.site_count * self.steps > MAX_STEPS:
            message = f"{self.sites} runs of {self.steps} steps make more than {MAX_STEPS:,}. Give a short burn_in."
            raise SettingError("sites", message)
        for name in species_names(self.prey):
            share = getattr(self, key := f"removed_share_{name}")
            if share is not None and getattr(self, f"removed_{name}") is not None:
                raise SettingError(key, f"give a harvest as a share or as removed_{name}, and not as both.")
            if share is not None and any(not 0 <= each < 1 for each in inputs.listed_cells(share)):
                raise SettingError(key, "a share is at least 0 and below 1. Write 20% as 0.2.")
        for name in self.covariates or {}:
            if re.fullmatch(WRITTEN_COLUMNS, name, re.IGNORECASE):
                raise SettingError(f"covariates.{name}", "this name is taken by another column. Choose another.")
            if not re.fullmatch(r"\w+", name):
                raise SettingError("covariates", f"write the name {name!r} with letters, digits and _ alone.")
        return self

    @model_validator(mode="after")
    def _check_observation(self) -> Self:
        if self.survey_effort is not None and any(self.counting_sd):
            message = (
                "it makes the counts Poisson, so they cannot have an abundance_sd too. For more error, set count_phi."
            )
            raise SettingError("survey_effort", message)
        if self.survey_effort is not None and inputs.limits(self.survey_effort)[0] <= 0:
            raise SettingError("survey_effort", "every effort must be above 0. To draw them, use lognormal.")
        for key in ("count_phi", *(f"count_phi_{name}" for name in species_names(self.prey))):
            if getattr(self, key) and self.survey_effort is None:
                raise SettingError(key, "it is for whole counts. Give survey_effort too.")
        if self.kill_effort is not None and self.sigma_rate is not None:
            raise SettingError("sigma_rate", "it gives kill rates, and kill_effort gives kills. Keep one of the two.")
        if self.kill_phi and self.kill_effort is None:
            raise SettingError("kill_phi", "it is for counts of kills. Give kill_effort too.")
        if self.diet_phi and self.diet_items is None:
            raise SettingError("diet_phi", "it is for counts of items. Give diet_items too.")
        return self


class FoodWebFitting(Settings):
    candidates: Candidates = ["typeI", "typeII"]
    data_models: Annotated[list[str], SOME_DATA_MODELS] = ["abundance", "integrated"]
    bounds: dict[str, Range] = {}
    fixed: dict[str, float] = {}
    default_bounds: DefaultBounds = "paper"
    intervals: Intervals = "wald"
    counting_error: CountingError = "none"
    units: Units = "same"
    vary: Terms = None
    removals: bool = False
    removal_timing: Timing = "start"
    self_limitation: bool = False
    index: Annotated[list[str] | None, some_of(*species_names(MAX_PREY))] = None
    overdispersed: Overdispersed = None
    recruit_lag: Lag = 0
    checks: Annotated[str, one_of("none", "predation", "all")] = "none"
    derived: bool = False

    @property
    def terms(self) -> list[Term]:
        return [Term.parse(each) for each in self.vary or ()]

    @property
    def chosen(self) -> list[Candidate]:
        """Every candidate that is fitted, with its terms."""
        named = [Candidate.named(name) for name in self.candidates]
        return Candidate.chosen(named, dict.fromkeys(each.response for each in named), self.terms)

    @property
    def has_counts(self) -> bool:
        """Whether abundances are whole numbers with a distribution of their own."""
        return self.counting_error in COUNT_DISTRIBUTIONS

    @property
    def is_plain(self) -> bool:
        """Whether the dynamics are the paper's, with no further term."""
        return not (self.vary or self.removals or self.self_limitation or self.index or self.recruit_lag)
