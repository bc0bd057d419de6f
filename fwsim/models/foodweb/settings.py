"""The food-web model's config keys. Defaults are the study of Ferguson et al. (2018)."""

from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from fwsim.models.foodweb.responses import MAX_PREY, RESPONSES, Response, species_names
from fwsim.models.foodweb.terms import Candidate, Term
from fwsim.models.settings import ONE_OR_MORE, Range, SettingError, Settings, Whole, one_of, some_of

MAX_STEPS = 100_000
MAX_ROWS = 10_000
MAX_SURVEY_PREY = 7  # with the predator, the most states that the engine takes
COUNT_DISTRIBUTIONS = ("poisson", "negative_binomial")


class Uses(NamedTuple):
    """Besides the counts."""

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
    """By default, all that the data allow. So does `all` alone mean, unless there are both diets and kills."""
    if wanted and (wanted != ["all"] or all(given)):
        return wanted
    return [name for name, uses in DATA_MODELS.items() if uses.diet <= given.diet and uses.kills <= given.kills]


Candidates = Annotated[list[str], BeforeValidator(Candidate.checked)]
Terms = Annotated[list[str] | None, ONE_OR_MORE, AfterValidator(Term.checked)]
Intervals = Annotated[str, one_of("wald", "profile", "none")]
CountingError = Annotated[str, one_of("known", "estimated", "none", *COUNT_DISTRIBUTIONS)]
Timing = Annotated[str, one_of("start", "end")]
Overdispersed = Annotated[list[str] | None, some_of("kills", "diet", items="diet")]
Lag = Annotated[Whole, Field(ge=0, le=MAX_SURVEY_PREY - 1)]
Units = Annotated[str, one_of("same", "different")]
DefaultBounds = Annotated[str, one_of("paper", "scaled")]
Parameter = Annotated[float, Field(ge=1e-30, le=1e30)]
_Noise = Annotated[float, Field(ge=1e-4, le=10)]
_CountingSd = Annotated[float, Field(ge=0, le=10)]

# For prey 1 and 2; later prey take them in turn.
_DEFAULTS = {"epsilon{}": (0.6, 0.6), "r{}": (1.8, 1.8), "s{}": (1e-3, 1e-3), "start_N{}": (500.0, 550.0)}
_DEFAULT_INTERFERENCE = 4e-3
_PER_PREY = {
    **dict.fromkeys([*_DEFAULTS, "c{}", "h{}"], Parameter),
    "sigma_N{}": _Noise,
    "abundance_sd_N{}": _CountingSd,
}


class _CommonSettings(Settings):
    response: Annotated[str, one_of(*RESPONSES, **Candidate.SPELLINGS)] = "typeII"
    prey: Whole = Field(2, ge=1, le=MAX_PREY)
    sigma: _Noise = 0.1
    sigma_P: _Noise | None = None
    mu: Annotated[float, Field(gt=0, le=20)] = 0.1
    w: Parameter | None = None
    start_P: Parameter = 380.0
    steps: Whole = Field(500, ge=2, le=MAX_STEPS)
    burn_in: Annotated[Whole, Field(ge=0, le=MAX_STEPS - MAX_ROWS)] | None = None
    extinction: Annotated[str, one_of("redraw", "keep")] = "redraw"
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
        return RESPONSES[self.response]

    def each_prey(self, key: str) -> tuple[Any, ...]:
        return tuple(getattr(self, key.format(i)) for i in range(1, self.prey + 1))

    @property
    def start(self) -> tuple[float, ...]:
        return (*self.each_prey("start_N{}"), self.start_P)

    @property
    def process_sd(self) -> tuple[float, ...]:
        return tuple(sd or self.sigma for sd in (*self.each_prey("sigma_N{}"), self.sigma_P))

    @property
    def counting_sd(self) -> tuple[float, ...]:
        own = (*self.each_prey("abundance_sd_N{}"), self.abundance_sd_P)
        return tuple(self.abundance_sd if sd is None else sd for sd in own)

    @property
    def collects(self) -> Uses:
        return Uses(diet=self.prey > 1, kills=self.kill_effort is not None)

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
        self.w = (self.w or _DEFAULT_INTERFERENCE) if self.form.has_interference else None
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
