"""The kill-rate model's config keys and options. Defaults resemble the lynx and hares of Chan et al. (2017)."""

import math
import re
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fwsim.errors import suggest
from fwsim.models.help import Help
from fwsim.models.killrate.blocks import Effects, acting_on, checked_random, named, parse_random
from fwsim.models.killrate.candidates import (
    DISPERSIONS,
    MAX_INTERFERENCE,
    MAX_PREY,
    ON_RATES,
    PARAMETERS,
    RESPONSES,
    SPELLINGS,
    Layout,
    Response,
    numbered,
)
from fwsim.models.killrate.terms import Candidate, Term
from fwsim.models.settings import ONE_OR_MORE, PositiveRange, SettingError, Settings, Whole, one_of
from fwsim.models.validation import convert

MAX_ROWS = 10_000
MAX_COUNT = 1e9
SMALLEST, LARGEST = 1e-15, 1e15  # wide enough for any unit, and P^10 stays finite
BLOCK = "block"  # the column of a simulated experiment's blocks
_WRITTEN = r"(prey|kills|rate)\d?|other_prey|predator|effort|duration|block|series|replicate"


def _cells(given: Any) -> list[float] | list[str]:
    """Read the cells of a column as numbers if they all are, and otherwise as labels."""
    if not isinstance(given, list | tuple) or not given or any(isinstance(each, list | dict | None) for each in given):
        raise ValueError("give a list of labels or of numbers, as in [cold, warm]")
    try:
        numbers = [float(each) for each in given]
    except ValueError:
        return list(map(str, given))
    if not all(abs(each) <= LARGEST for each in numbers):
        raise ValueError(f"a number must lie within ±{LARGEST:g}")
    return numbers


def _lists(given: Any) -> Any:
    """One list may stand without a list around it."""
    if isinstance(given, list | tuple) and all(isinstance(item, list | tuple) for item in given):
        return given
    return [given]


def _unlisted(given: list[str] | None) -> list[str] | str | None:
    """One effect is stored as text."""
    if given and len(given) == 1:
        return given[0]
    return given


_Candidates = Annotated[list[str] | None, BeforeValidator(Candidate.checked)]
_Likelihood = Annotated[
    str, one_of(*ON_RATES, "poisson", "binomial", "negative_binomial", "beta_binomial", normal="least_squares")
]
_Intervals = Annotated[str, one_of("profile", "leading", "bootstrap", "none")]
_Columns = Annotated[list[str] | None, ONE_OR_MORE]
_Terms = Annotated[list[str] | None, ONE_OR_MORE, AfterValidator(Term.checked)]
_Blocks = Annotated[list[str] | None, ONE_OR_MORE, AfterValidator(checked_random)]
_Unit = Annotated[str, one_of("count", "density")]
_Parameter = Annotated[float, Field(ge=1e-60, le=1e60)]
_Rate = Annotated[float, Field(ge=0, le=1e60)]
_Interference = Annotated[float, Field(ge=0, le=MAX_INTERFERENCE)]
_Rho = Annotated[float, Field(ge=0, lt=1)]
_Sd = Annotated[float, Field(ge=0, le=10)]
_Scatter = Annotated[float, Field(ge=1e-4, le=5)]
_Phi = Annotated[float, Field(ge=0, le=2000)]
_Amount = Annotated[float, Field(ge=SMALLEST, le=LARGEST)]
_Amounts = Annotated[list[_Amount], Field(min_length=1, max_length=MAX_ROWS), ONE_OR_MORE]
_Densities = Annotated[list[Annotated[float, Field(ge=0, le=LARGEST)]], Field(min_length=1), ONE_OR_MORE]
_Cells = dict[str, Annotated[list[Any], BeforeValidator(_cells)]]

_PUBLISHED = {"prey_hyperbolic": {"a": 4e-4, "h": 0.661}, "prey_sigmoidal": {"a": 1.59e-7, "h": 0.81}}
_WINTERS = 10
_OF_EACH_PREY = ("a", "h", "m", "c", "mortality", "rho", "phi", "rate_sd", "log_sd", "rate_cv")
_OF_EXPERIMENTS = ("more_prey", "treatments", "covariates", "controls", "block_size", "blocks", "mortality")


def parameters_by_prey(prey: int) -> dict[str, tuple[str, int]]:
    """Map the name of each parameter that a prey has to itself, such as a2, to its stem and the place of that prey."""
    return {numbered(stem, place, prey): (stem, place) for stem in _OF_EACH_PREY for place in range(prey)}


def sd_key(target: str) -> str:
    """Name the key of `Blocks` that holds the SD of an effect on a, on h or on the whole rate."""
    return "sd" if target == "rate" else f"{target}_sd"


class Blocks(Settings):
    """One column of a simulated experiment's blocks, and the SDs of their effects."""

    size: Annotated[Whole, Field(ge=1)]
    within: _Columns = None
    sd: _Sd | None = None
    a_sd: _Sd | None = None
    h_sd: _Sd | None = None
    correlation: Annotated[float, Field(ge=-1, le=1)] = 0.0

    @property
    def sds(self) -> dict[str, float]:
        """By target."""
        given = {"rate": self.sd, "a": self.a_sd, "h": self.h_sd}
        return {target: sd for target, sd in given.items() if sd is not None} or {"rate": 0.0}

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.sd is not None and len(self.sds) > 1:
            raise SettingError("sd", "it is for the whole rate. Give it alone, or a_sd and h_sd in its place.")
        if self.correlation and len(self.sds) < 2:
            raise SettingError("correlation", "it is between the effects on a and h. Give both a_sd and h_sd.")
        return self


class KillRateSettings(Settings):
    """One scenario. After validation, the parameters of its response are set, and the others are None."""

    response: Annotated[str, one_of(*RESPONSES, **SPELLINGS)] = "prey_hyperbolic"
    a: _Parameter | None = None
    h: _Parameter | None = None
    m: _Interference | None = None
    c: _Parameter | None = None
    d: _Parameter | None = None
    w: _Rate | None = None
    theta: Annotated[float, Field(ge=0.2, le=5)] | None = None
    b: Annotated[float, Field(ge=0.1, le=6)] | None = None
    mortality: _Rate | None = None

    sampling: Annotated[str, one_of("rates", "counts", "trials")] = "rates"
    sample_size: Annotated[Whole, Field(ge=1, le=MAX_ROWS)] | None = None
    rate_sd: _Amount = 0.25
    log_sd: _Scatter | None = None
    rate_cv: _Scatter | None = None
    rho: _Rho | None = None
    phi: _Phi | None = None
    effort: _Amount | _Amounts = 35.0
    duration: _Amount | _Amounts | None = None

    prey: _Densities | None = None
    more_prey: Annotated[list[_Densities], Field(max_length=MAX_PREY - 1), BeforeValidator(_lists)] | None = None
    more_values: dict[str, float] | None = None
    other_prey: _Densities | None = None
    predator: _Densities | None = None
    predator_unit: _Unit | None = None
    controls: Annotated[float, Field(ge=0, le=0.9)] | None = None

    treatments: _Cells | None = None
    covariates: _Cells | None = None
    effects: dict[str, Annotated[list[float], ONE_OR_MORE]] | None = None
    block_size: Annotated[Whole, Field(ge=1)] | None = None
    blocks_within: _Columns = None
    block_sd: _Sd | None = None
    block_effect: Annotated[str, one_of("rate", "a", "h")] | None = None
    blocks: Annotated[dict[str, Blocks], Field(max_length=3)] | None = None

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
    def every_prey(self) -> list[list[float]]:
        return [self.prey or [], *(self.more_prey or ())]

    @property
    def has_controls(self) -> bool:
        return bool(self.controls) or 0 in (self.predator or ())

    @property
    def has_mortality(self) -> bool:
        return self.has_controls or any(self.values_of("mortality").values())

    def values_of(self, stem: str) -> dict[str, float]:
        """Give a parameter for each prey. One not in `more_values` is the first prey's, or 0 if that is not set."""
        names = [numbered(stem, i, len(self.every_prey)) for i in range(len(self.every_prey))]
        return {name: (self.more_values or {}).get(name, getattr(self, stem) or 0.0) for name in names}

    @property
    def likelihood(self) -> str:
        """That which the data are drawn from. With least squares, they are gamma variates of one SD."""
        if self.sampling == "trials":
            return "beta_binomial"
        if self.sampling == "counts":
            return "negative_binomial"
        if self.log_sd:
            return "lognormal"
        return "gamma" if self.rate_cv else "least_squares"

    @property
    def every_blocks(self) -> dict[str, Blocks]:
        """By column. The keys that begin with block_ are short for one that is called `block`."""
        if not self.block_size:
            return self.blocks or {}
        key = sd_key(self.block_effect or "rate")
        short = Blocks(size=self.block_size, within=self.blocks_within, **{key: self.block_sd or 0.0})
        return {BLOCK: short} | (self.blocks or {})

    @property
    def random_effects(self) -> Effects:
        return named([(target, column) for column, each in self.every_blocks.items() for target in each.sds])

    @property
    def arms(self) -> int:
        """How many combinations of treatments there are."""
        return math.prod(map(len, (self.treatments or {}).values()))

    @property
    def rows(self) -> int:
        return self.sample_size or round(len(self.prey or ()) * self.arms / (1 - (self.controls or 0))) or _WINTERS

    def layout(self, likelihood: str) -> Layout:
        cycles = self.prey is None
        has_predator = cycles or bool(self.predator or self.controls)
        return Layout(likelihood, len(self.every_prey), cycles or bool(self.other_prey), has_predator)

    @model_validator(mode="after")
    def _fill_in(self) -> Self:
        needed = self.form.stems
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
    def _check_lists(self) -> Self:
        for key in ("other_prey", "predator"):
            if getattr(self, key) and not self.prey:
                raise SettingError(key, f"a list of these needs a list under prey too. For a cycle, use {key}_range.")
        for key in _OF_EXPERIMENTS:
            if getattr(self, key) and not self.prey:
                raise SettingError(key, "it needs a list of densities under prey, in place of the cycle.")
        rows = len(self.prey or ()) or self.rows
        lists = [(key, getattr(self, key)) for key in ("other_prey", "predator", "effort", "duration")]
        lists += [("more_prey", each) for each in self.more_prey or ()]
        for key, given in lists + [(f"covariates.{name}", cells) for name, cells in (self.covariates or {}).items()]:
            if isinstance(given, list) and len(given) not in (1, rows):
                raise SettingError(key, f"it has {len(given)} values. Give one, or one for each of the {rows} rows.")
        size = self.rows
        if self.treatments:
            size = max(size, rows * self.arms)
        if size > MAX_ROWS:
            raise SettingError("prey", f"it has {size:,} values, and the limit is {MAX_ROWS:,}.")
        for key in ("prey_range", "other_prey_range", "predator_range"):
            if getattr(self, key)[0] < 1e-9 or getattr(self, key)[1] > 1e9:
                raise SettingError(key, "it must lie within 1e-9 to 1e9. Use another unit.")
        is_trials = self.sampling == "trials"
        if is_trials:
            self._require_whole_prey("prey", self.prey or [])
            for offered in self.more_prey or ():
                self._require_whole_prey("more_prey", offered)
        if obstacle := self.layout("binomial" if is_trials else "least_squares").obstacle(self.form):
            raise SettingError("response", f"{self.response} {obstacle}. Choose another, or list what it needs.")
        return self

    def _require_whole_prey(self, key: str, offered: list[float]) -> None:
        least = 0 if self.more_prey else 1
        if not offered or not all(count % 1 == 0 and least <= count <= MAX_COUNT for count in offered):
            raise SettingError(key, "trials need the whole numbers of prey offered, as in prey: [2, 4, 8, 16].")

    @model_validator(mode="after")
    def _check_more_values(self) -> Self:
        owners = parameters_by_prey(len(self.every_prey))
        for name, value in (self.more_values or {}).items():
            stem, place = owners.get(name, (name, 0))
            if place == 0:
                message = (
                    f"{name!r} must be one of {', '.join(_OF_EACH_PREY)}, with the number of a prey under more_prey."
                )
                raise SettingError("more_values", f"{message} The first of those is 2, as in a2.")
            convert(type(self), stem, value, lambda path, why: SettingError("more_values", f"for {path[0]}, {why}"))
        return self

    @model_validator(mode="after")
    def _check_experiment(self) -> Self:
        if self.duration and self.effort != type(self).model_fields["effort"].default:
            raise SettingError("duration", "give duration or effort, not both. Effort is duration × predators.")
        if self.predator and not any(self.predator):
            raise SettingError("predator", "every arena is a control. Give some of them a predator.")
        if self.controls and 0 in (self.predator or ()):
            raise SettingError("controls", "the zeros under predator are controls already. Keep one of the two.")
        if self.has_mortality and (self.sampling == "rates" or not self.duration):
            if self.controls:
                key = "controls"
            elif self.has_controls:
                key = "predator"
            else:
                key = "mortality"
            raise SettingError(key, "controls and mortality need a duration, and sampling: trials or counts.")
        for key, sampling in (("rho", "trials"), ("phi", "counts")):
            if any(self.values_of(key).values()) and self.sampling != sampling:
                raise SettingError(key, f"it is for sampling: {sampling}. Trials take rho, and counts take phi.")
        for key in ("log_sd", "rate_cv"):
            if any(self.values_of(key).values()) and DISPERSIONS[self.likelihood] != key:
                raise SettingError(key, "it is for sampling: rates. Give log_sd or rate_cv, and for every prey.")
        if self.block_size and BLOCK in (self.blocks or {}):
            raise SettingError("blocks", f"block_size already makes a column called {BLOCK}. Keep one of the two.")
        for key in ("block_sd", "blocks_within"):
            if getattr(self, key) and not self.block_size:
                raise SettingError(key, "give block_size too: the arenas in a block.")
        return self

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        columns = [(key, name) for key in ("treatments", "covariates", "blocks") for name in getattr(self, key) or {}]
        for key, name in columns:
            is_taken = re.fullmatch(_WRITTEN, name) and (key, name) != ("blocks", BLOCK)
            if is_taken or [other for _, other in columns].count(name) > 1:
                raise SettingError(key, f"the name {name!r} is taken by another column. Choose another.")
        names = [name for key, name in columns if key != "blocks"]
        used = [("effects", part.column) for each in self.effects or {} for part in effect_term(each)[0].parts]
        for place, (column, each) in enumerate(self.every_blocks.items()):
            if column in (self.blocks or {}):
                key = f"blocks.{column}.within"
            else:
                key = "blocks_within"
            used += [(key, name) for name in each.within or () if name not in list(self.every_blocks)[:place]]
        for key, name in used:
            if name not in names:
                message = f"{name!r} is not under treatments or covariates."
                if names:
                    message += f" {suggest(name, names)}"
                raise SettingError(key, message)
        return self


def effect_term(key: str) -> tuple[Term, int | None]:
    """Read a key of `effects` as a term and a prey. `a2=temp` is for the second prey alone, whose place is then 1."""
    found = re.fullmatch(rf"\s*({'|'.join(Term.STEMS)})([1-{MAX_PREY}]?)\s*=(.+)", key)
    if not found:
        raise SettingError("effects", f"write {key!r} as PARAMETER=COLUMN, with one of {', '.join(Term.STEMS)}.")
    try:
        term = Term.parse(f"{found[1]}={found[3]}")
    except ValueError as error:
        raise SettingError("effects", f"{error}.") from None
    if not found[2]:
        return term, None
    return term, int(found[2]) - 1


class KillRateFitting(Settings):
    candidates: _Candidates = None
    likelihood: _Likelihood = "least_squares"
    intervals: _Intervals = "none"
    vary: _Terms = None
    random: Annotated[
        list[str] | str | None, ONE_OR_MORE, AfterValidator(checked_random), AfterValidator(_unlisted)
    ] = None
    juliano: bool | None = None
    checks: Annotated[str, one_of("none", "all")] = "none"

    @property
    def terms(self) -> list[Term]:
        return [Term.parse(each) for each in self.vary or ()]

    @property
    def effects(self) -> Effects:
        if isinstance(self.random, str):
            return parse_random([self.random])
        return parse_random(self.random)

    def choose(self, layout: Layout) -> list[Candidate]:
        """Each response with every subset of the terms, unless some candidates are named with theirs."""
        named = [Candidate.named(name) for name in self.candidates or ()]
        responses = layout.choose([each.response.name for each in named] or None)
        for effect in self.effects:
            if not any(acting_on((effect,), each.stems) for each in responses):
                raise SettingError("random", f"no candidate has {effect.target}. Leave out {effect.option}.")
        return Candidate.chosen(named, responses, self.terms)


class KillRateOptions(Settings):
    command_help: ClassVar[Help] = Help(
        examples={
            "Fit 24-hour trials in which eaten prey were not replaced, and compare two temperatures.": (
                "fwsim fit killrate arenas.csv --prey offered --kills eaten --duration 24 "
                "--likelihood beta_binomial --vary temp"
            ),
            "Fit kills that were counted in the field.": (
                "fwsim fit killrate winters.csv --prey hares --predator lynx --kills kills --effort days "
                "--likelihood negative_binomial"
            ),
        },
        groups={
            "Columns of the table": [
                "--prey",
                "--kills",
                "--survivors",
                "--rate",
                "--duration",
                "--effort",
                "--predator",
                "--predator-unit",
                "--other-prey",
            ],
            "If the rows are published means": ["--n", "--se"],
            "What to fit": ["--likelihood", "--candidates", "--vary", "--random", "--intervals"],
        },
        placeholders={
            "--duration": "COLUMN|NUMBER",
            "--n": "COLUMN|NUMBER",
            "--predator-unit": "count|density",
            "--likelihood": "NAME",
            "--candidates": "NAMES",
            "--vary": "TERM",
            "--intervals": "METHOD",
        },
    )

    prey: _Columns = None
    """The column of prey densities or, in trials, of the number of prey offered. Repeat it for up to five prey that
    share the predator's time. [default: prey]"""
    other_prey: str | None = None
    """The column of the densities of another prey, whose kills were not counted. Only the inverse candidates use it."""
    predator: str | None = None
    """The column of predator numbers or densities. Rows with 0 are controls, which estimate how fast the prey die
    without a predator."""
    predator_unit: _Unit = "count"
    """Whether --predator holds counts or densities. A predator that is counted does not interfere with itself."""
    rate: _Columns = None
    """The column of kills per predator per unit of time, if you have no counts. Give one for each --prey."""
    kills: _Columns = None
    """The column of the number of prey killed. Give one for each --prey."""
    survivors: _Columns = None
    """The column of the number of prey left alive, in place of --kills. Give one for each --prey."""
    se: _Columns = None
    """The column of the standard errors of the mean kills. Give one for each --kills, and give --n too."""
    n: str | float | None = None
    """The number of arenas behind each mean."""
    effort: str | None = None
    """The column of predator-time behind the kills, such as predator-days. Give this or --duration."""
    duration: str | float | None = None
    """How long the predators fed, or were watched. Its unit becomes the unit of time of every estimate. The effort is
    this times the --predator column, or times 1 without it. [default: duration, if it is there]"""
    likelihood: _Likelihood = "least_squares"
    """How the kills scatter about the curve. If eaten prey were not replaced, use binomial or beta_binomial. If they
    were, use poisson or negative_binomial. The second of each pair allows for extra scatter (overdispersion). For
    rates, use least_squares, or else lognormal or gamma if the scatter grows with the rate."""
    vary: _Terms = None
    """Let a parameter differ between the labels in a column, or change with a number. Write PARAMETER=COLUMN, as in
    a=temp for the attack rate, h=log(mass) for the handling time, or mortality=factor(year). A column alone varies
    both a and h. As in R, 'a=species*cover' adds an interaction, and 'h=poly(temp,2)' adds a curve. You can repeat
    this option, and every subset of the terms is fitted."""
    random: _Blocks = None
    """The column of blocks, or of predators that were used more than once. Each then has its own feeding rate, as a
    random effect. With a=COLUMN or h=COLUMN it has its own attack rate or handling time instead, and with a+h=COLUMN
    it has both. Write site/animal to nest one column in another. You can repeat this option."""
    candidates: _Candidates = None
    """The rival responses to fit, separated by commas. The usual ones are typeI, typeII, typeIII and typeIV, which the
    output calls prey_linear, prey_hyperbolic, prey_sigmoidal and dome. The 16 standard ones are constant, and prey_,
    ratio_ or predator_ followed by linear, hyperbolic, sigmoidal, inverse1 or inverse2. You can also name
    beddington_deangelis, crowley_martin, free_exponent, switching, hassell, frair_typeI and frair_hassIIInr, or the
    sets types, shapes, interference and extended. [default: all of the 16 that the columns allow]"""
    intervals: _Intervals = "profile"
    """How to find the 95% intervals. With profile, they come from the profile likelihood. With leading, only the best
    few candidates get those, which is the default with over three terms or several random effects. With bootstrap,
    those few are refitted to data simulated from them. With none, there are no intervals."""

    @property
    def terms(self) -> list[Term]:
        return [Term.parse(each) for each in self.vary or ()]

    @property
    def effects(self) -> Effects:
        return parse_random(self.random)

    @property
    def responses(self) -> list[str] | None:
        return [Candidate.named(name).response.name for name in self.candidates or ()] or None
