"""The food-web model's config keys and options. Defaults are the study of Ferguson et al. (2018)."""

from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, create_model, model_validator

from fwsim.models.foodweb.responses import MAX_PREY, RESPONSES, Response
from fwsim.models.settings import ONE_OR_MORE, Positive, PositiveRange, SettingError, Settings, Whole, one_of, some_of

MAX_STEPS = 100_000
MAX_ROWS = 10_000

_SPELLINGS = {
    "type1": "typeI",
    "type2": "typeII",
    "type3": "typeIII",
    "ratio_dependent": "ratio",
    "predator_dependent": "predator",
}
_Candidates = Annotated[list[str], some_of(*RESPONSES, **_SPELLINGS)]
_DATA_MODELS = some_of("abundance", "integrated")
_Intervals = Annotated[str, one_of("wald", "profile")]
_DefaultBounds = Annotated[str, one_of("paper", "scaled")]
_Parameter = Annotated[float, Field(ge=1e-30, le=1e30)]
_Noise = Annotated[float, Field(ge=1e-4, le=10)]

# For prey 1 and 2; later prey take them in turn.
_DEFAULTS = {"epsilon{}": (0.6, 0.6), "r{}": (1.8, 1.8), "s{}": (1e-3, 1e-3), "start_N{}": (500.0, 550.0)}
_DEFAULT_INTERFERENCE = 4e-3
_PER_PREY = {**dict.fromkeys([*_DEFAULTS, "c{}", "h{}"], _Parameter), "sigma_N{}": _Noise}


class _CommonSettings(Settings):
    response: Annotated[str, one_of(*RESPONSES, **_SPELLINGS)] = "typeII"
    prey: Whole = Field(2, ge=1, le=MAX_PREY)
    sigma: _Noise = 0.1
    sigma_P: _Noise | None = None
    mu: Annotated[float, Field(gt=0, le=20)] = 0.1
    w: _Parameter | None = None
    start_P: _Parameter = 380.0
    steps: Whole = Field(500, ge=2, le=MAX_STEPS)
    burn_in: Annotated[Whole, Field(ge=0, le=MAX_STEPS - MAX_ROWS)] | None = None
    extinction: Annotated[str, one_of("redraw", "keep")] = "redraw"
    extinct_below: _Parameter = 1.0
    sample_size: Whole = Field(100, ge=2, le=MAX_ROWS)
    abundance_sd: float = Field(0.0, ge=0, le=10)
    diet_sd: float = Field(0.001, ge=1e-5, le=10)
    diet_scale: Annotated[str, one_of("proportion", "logit")] = "proportion"
    diet_every: Whole = Field(1, ge=1)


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
        if min(self.start) < self.extinct_below:
            raise SettingError(
                "extinct_below", f"a population starts at {min(self.start):g}, which is already below this."
            )
        return self


class FoodWebFitting(Settings):
    candidates: _Candidates = ["typeI", "typeII"]
    data_models: Annotated[list[str], _DATA_MODELS] = ["abundance", "integrated"]
    bounds: dict[str, PositiveRange] = {}
    fixed: dict[str, Positive] = {}
    default_bounds: _DefaultBounds = "paper"
    intervals: _Intervals = "wald"


class FoodWebOptions(Settings):
    time: str = "time"
    """The column of times."""
    predator: str = "P"
    """The column of predator abundances."""
    prey: Annotated[list[str] | None, ONE_OR_MORE] = None
    """A column of prey abundances; repeat for each prey. [default: N1, N2, ...]"""
    diet: Annotated[list[str] | None, ONE_OR_MORE] = None
    """A column of diet shares; repeat in the order of --prey. The last can be left out. [default: diet1, ...]"""
    diet_sd: Annotated[list[str] | None, ONE_OR_MORE] = None
    """A column of known SDs of the shares; one for each --diet. [default: diet1_sd, ..., or else estimated]"""
    mass: Annotated[list[Positive] | None, ONE_OR_MORE] = None
    """The mass of one prey, if the shares are of biomass; repeat in the order of --prey."""
    digestibility: Annotated[list[Annotated[float, Field(gt=0, le=1)]] | None, ONE_OR_MORE] = None
    """The digestible share of a prey's mass; repeat in the order of --prey."""
    step: Positive | None = None
    """The time from one row to the next when none is missing. [default: the smallest gap]"""
    candidates: _Candidates = Field(["typeI", "typeII"], description=f"Any of {', '.join(RESPONSES)}, or all.")
    data_models: Annotated[list[str] | None, _DATA_MODELS] = None
    """abundance, integrated or both. [default: all that the columns allow]"""
    bounds: dict[str, PositiveRange] = {}
    """Bounds on a parameter, such as epsilon1=0.01:0.5. A name without a number covers every prey."""
    fixed: dict[str, Positive] = {}
    """A parameter to hold at a value, such as mu=0.1."""
    default_bounds: _DefaultBounds = "scaled"
    """scaled (to the data) or paper (the fixed bounds that studies use)."""
    intervals: _Intervals = "profile"
    """profile or wald."""
