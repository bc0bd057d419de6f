"""The options --project, --scenario and --threshold, read against what a model can set.

wolves=10            hold a species at a level
wolves=0.5x          or at a multiple of its last level, which 50% also means
snow=30,zone=B       several changes at once
cull: wolves=0.5x    with a name
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field

from fwsim.errors import suggest
from fwsim.models.settings import SettingError, Whole, fold
from fwsim.numerics import Array
from fwsim.tables.sheet import number

MOST_STEPS = 500
MOST_SCENARIOS = 12
UNCHANGED = "unchanged"
_LARGEST = 1e30

Steps = Annotated[Whole, Field(ge=1, le=MOST_STEPS)] | None


def _as_texts(given: Any) -> Any:
    """From Python, a scenario can be a mapping of what it sets. This writes it as the command line would."""
    if given is None:
        return None
    if not isinstance(given, list | tuple):
        given = [given]
    return [_as_text(scenario) for scenario in given]


def _as_text(scenario: Any) -> Any:
    if isinstance(scenario, Mapping):
        return ",".join(f"{name}={value}" for name, value in scenario.items())
    return scenario


Texts = Annotated[list[str] | None, BeforeValidator(_as_texts)]
Kind: TypeAlias = Literal["species", "harvest", "input"]
Form: TypeAlias = Literal["level", "multiple", "share"]


@dataclass(frozen=True, eq=False)
class Lever:
    """Something that a scenario can set: a species, its harvest, or an input such as a covariate."""

    kind: Kind
    key: str  # the model's own name for it. That of a species, or of its harvest, is the state's
    names: tuple[str, ...]  # the user's, with the usual one first
    past: Array  # [step]: its values in the data, with NaN where there is none
    levels: tuple[str, ...] = ()  # of a factor, whose values are places here
    memory: int | None = None  # the last steps from which its future is drawn. By default, all
    must_be_positive: bool = False

    @property
    def name(self) -> str:
        return self.names[0]

    @property
    def column(self) -> str:
        """Its key among the inputs of a run, which tells a harvest from its species."""
        if self.kind == "harvest":
            return harvest_of(self.key)
        return self.key

    @property
    def is_always_zero(self) -> bool:
        return not np.nan_to_num(self.past).any()


def harvest_of(state: str) -> str:
    return f"harvest of {state}"


class Change(NamedTuple):
    """What a scenario sets one lever to. A threshold has the same form."""

    lever: Lever
    form: Form
    value: float

    @property
    def in_words(self) -> str:
        """The value, as in `0.5 times the last level`."""
        if self.lever.levels:
            return self.lever.levels[int(self.value)]
        if self.form == "level":
            return f"{self.value:g}"
        if self.form == "share":
            return f"{number(100 * self.value)}% of the population"
        if self.lever.kind == "species":
            return f"{self.value:g} times the last level"
        return f"{self.value:g} times what it would have been"


class Scenario(NamedTuple):
    name: str
    changes: tuple[Change, ...] = ()

    def holds(self, state: str) -> bool:
        return any(change.lever.kind == "species" and change.lever.key == state for change in self.changes)


class Question(NamedTuple):
    """All that the user asked about the future."""

    steps: int
    levers: Sequence[Lever]
    scenarios: Sequence[Scenario]  # the unchanged future comes first
    thresholds: Sequence[Change]


def check_options(steps: int | None, scenarios: Sequence[str] | None, thresholds: Sequence[str] | None) -> None:
    for key, given in (("scenario", scenarios), ("threshold", thresholds)):
        if given and not steps:
            raise SettingError(key, "this needs a projection. Say how far to look, as in --project 5.")
    if len(scenarios or ()) > MOST_SCENARIOS:
        raise SettingError("scenario", f"there can be at most {MOST_SCENARIOS}.")


def read_question(
    steps: int, scenarios: Sequence[str] | None, thresholds: Sequence[str] | None, levers: Sequence[Lever]
) -> Question:
    read = [Scenario(UNCHANGED)]
    for text in scenarios or ():
        scenario = _scenario(text, levers)
        if any(scenario.name == each.name for each in read):
            raise SettingError("scenario", f"there is already one called {scenario.name!r}.")
        read.append(scenario)
    species = [each for each in levers if each.kind == "species"]
    limits = [change for text in thresholds or () for change in _changes(text, species, "threshold")]
    _refuse_repeats(limits, "threshold")
    if any(each.value == 0 for each in limits):
        raise SettingError("threshold", "nothing can fall below 0. For dying out, give a small number, such as 1.")
    return Question(steps, levers, read, limits)


def _scenario(text: str, levers: Sequence[Lever]) -> Scenario:
    """Read one --scenario. Text before a colon is its name, unless the colon is part of a column's heading."""
    name, changes = text.strip(), text
    before = text.partition("=")[0]
    if ":" in before and _find(before, levers) is None:
        name, _, changes = (part.strip() for part in text.partition(":"))
    scenario = Scenario(name or changes, tuple(_changes(changes, levers, "scenario")))
    _refuse_repeats(scenario.changes, "scenario")
    for change in scenario.changes:
        if change.lever.kind == "harvest" and scenario.holds(change.lever.key):
            raise SettingError("scenario", f"{text!r} holds a species, so its harvest would do nothing. Keep one.")
    return scenario


def _refuse_repeats(changes: Sequence[Change], option: str) -> None:
    levers = [each.lever for each in changes]
    if twice := [each.name for each in levers if levers.count(each) > 1]:
        raise SettingError(option, f"{twice[0]} is given two values. Keep one.")


def _changes(text: str, levers: Sequence[Lever], option: str) -> list[Change]:
    """Read NAME=VALUE pairs. Only a comma after a value separates them, so a heading can hold one."""
    changes, rest = list[Change](), text
    while rest.strip() or not changes:
        name, equals, rest = rest.partition("=")
        if not equals:
            example = f"{levers[0].name}=100"
            raise SettingError(option, f"write {text!r} as NAME=VALUE, as in {example!r}, with no comma in a number.")
        if (lever := _find(name, levers)) is None:
            known = [each.name for each in levers]
            raise SettingError(option, f"{name.strip()!r} is not something that it can set. {suggest(name, known)}")
        value, _, rest = rest.partition(",")
        changes.append(_change(lever, value.strip(), option))
    return changes


def _find(name: str, levers: Sequence[Lever]) -> Lever | None:
    """Find a lever by name. An exact spelling beats a similar one, and a lever's usual name beats another's alias."""
    for spelled in (str.strip, fold):
        by_usual_name = [lever for lever in levers if spelled(name) == spelled(lever.name)]
        by_any_name = [lever for lever in levers if spelled(name) in map(spelled, lever.names)]
        if found := by_usual_name or by_any_name:
            return found[0]
    return None


def _change(lever: Lever, text: str, option: str) -> Change:
    if lever.levels:
        if text not in lever.levels:
            raise SettingError(option, f"{lever.name} has no level {text!r}. {suggest(text, lever.levels)}")
        return Change(lever, "level", lever.levels.index(text))
    form, value = _amount(text, lever)
    if not abs(value) <= _LARGEST:
        raise SettingError(option, f"give {lever.name} a number, or a multiple such as 0.5x, and not {text!r}.")
    if value < 0 and (lever.kind == "species" or form != "level"):
        raise SettingError(option, f"{lever.name} cannot be {text}. To halve it, write 0.5x.")
    if value <= 0 and lever.must_be_positive:
        raise SettingError(option, f"the fit takes the log of {lever.name}, so it must be above 0.")
    if form == "share" and value >= 1:
        raise SettingError(option, "a harvest in % is a share of the population, so it must be below 100%.")
    if form == "multiple" and lever.kind == "harvest" and lever.is_always_zero:
        raise SettingError(option, f"the table has no {lever.name} to multiply. Give a number, or a share such as 10%.")
    return Change(lever, form, value)


def _amount(text: str, lever: Lever) -> tuple[Form, float]:
    """Read a level, a multiple or a percentage. The value is NaN if the text is none of them."""
    if found := re.fullmatch(r"[x×*](.+)|(.+)[x×]", text, re.IGNORECASE):
        return "multiple", _number(found[1] or found[2])
    if text.endswith("%") and not text.startswith("+"):  # +10% could mean 110%
        fraction = _number(text.removesuffix("%")) / 100
        if lever.kind == "harvest":
            return "share", fraction
        if lever.kind == "species":
            return "multiple", fraction
    return "level", _number(text)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
