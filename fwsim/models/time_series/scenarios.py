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
    """From Python, a scenario can be a mapping of what it sets."""
    if given is None:
        return None
    items = given if isinstance(given, list | tuple) else [given]
    return [",".join(f"{k}={v}" for k, v in each.items()) if isinstance(each, Mapping) else each for each in items]


Texts = Annotated[list[str] | None, BeforeValidator(_as_texts)]
Kind: TypeAlias = Literal["species", "harvest", "input"]
Form: TypeAlias = Literal["level", "multiple", "share"]


@dataclass(frozen=True, eq=False)
class Lever:
    """Something that a scenario can set."""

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
        """Tells a harvest from its species, in a mapping of inputs."""
        return harvest_of(self.key) if self.kind == "harvest" else self.key


def harvest_of(state: str) -> str:
    return f"harvest of {state}"


class Change(NamedTuple):
    lever: Lever
    form: Form
    value: float

    @property
    def told(self) -> str:
        """What it is set to: `0.5 times its last level`."""
        if self.lever.levels:
            return self.lever.levels[int(self.value)]
        if self.form == "level":
            return f"{self.value:g}"
        if self.form == "share":
            return f"{number(100 * self.value)}% of the population"
        return f"{self.value:g} times {'the last level' if self.lever.kind == 'species' else 'what it would be'}"


class Scenario(NamedTuple):
    name: str
    changes: tuple[Change, ...] = ()

    def holds(self, state: str) -> bool:
        return any(each.lever.kind == "species" and each.lever.key == state for each in self.changes)


class Question(NamedTuple):
    steps: int
    levers: Sequence[Lever]
    scenarios: Sequence[Scenario]  # the unchanged future comes first
    thresholds: Sequence[Change]


def check_options(steps: int | None, scenarios: Sequence[str] | None, thresholds: Sequence[str] | None) -> None:
    for key, given in (("scenario", scenarios), ("threshold", thresholds)):
        if given and not steps:
            raise SettingError(key, "it is about the future, so say how far to look, as in --project 5.")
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
    """A heading may itself hold a colon."""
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
    """A value ends at its first comma, so that a heading can hold one."""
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
    """A usual name before another's alias, and the very spelling before a like one."""
    for spelled in (str.strip, fold):
        for names in (slice(1), slice(None)):
            for lever in levers:
                if spelled(name) in map(spelled, lever.names[names]):
                    return lever
    return None


def _change(lever: Lever, text: str, option: str) -> Change:
    if lever.levels:
        if text not in lever.levels:
            raise SettingError(option, f"{lever.name} has no level {text!r}. {suggest(text, lever.levels)}")
        return Change(lever, "level", lever.levels.index(text))
    form, value = _amount(text, lever)
    if not abs(value) <= _LARGEST:
        forms = "a number, or a multiple such as 0.5x"
        raise SettingError(option, f"give {lever.name} {forms}, and not {text!r}.")
    if value < 0 and (lever.kind == "species" or form != "level"):
        raise SettingError(option, f"{lever.name} cannot be {text}. To halve it, write 0.5x.")
    if value <= 0 and lever.must_be_positive:
        raise SettingError(option, f"the fit takes the log of {lever.name}, so it must be above 0.")
    if form == "share" and value >= 1:
        raise SettingError(option, "a harvest in % is a share of the population, so it must be below 100%.")
    if form == "multiple" and lever.kind == "harvest" and not np.nan_to_num(lever.past).any():
        raise SettingError(option, f"the table has no {lever.name} to multiply. Give a number, or a share such as 10%.")
    return Change(lever, form, value)


def _amount(text: str, lever: Lever) -> tuple[Form, float]:
    """NaN if it is no amount."""
    form: Form = "level"
    digits, scale = text, 1.0
    if found := re.fullmatch(r"[x×*](.+)|(.+)[x×]", text, re.IGNORECASE):
        form, digits = "multiple", found[1] or found[2]
    elif text.endswith("%") and lever.kind != "input" and not text.startswith("+"):
        form, digits, scale = "share" if lever.kind == "harvest" else "multiple", text[:-1], 100.0
    try:
        return form, float(digits) / scale
    except ValueError:
        return form, math.nan
