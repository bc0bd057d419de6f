"""What models declare their settings with: a pydantic base class, and types that forgive spelling."""

import re
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from fwsim.errors import InputError, suggest


class Settings(BaseModel):
    """Values from a config or the command line arrive as text, and each field's type converts them."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


_Kind = TypeVar("_Kind", bound=Settings)


def carried_over(settings: Settings, kind: type[_Kind]) -> _Kind:
    """Make settings of another class, and copy into them the values of the keys that both classes have."""
    return kind(**settings.model_dump(include=set(kind.model_fields), exclude_none=True))


class SettingError(InputError):
    """An impossible setting. `key` lets fwsim point at the line of the config that gave it."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(key, message)
        self.key, self.message = key, message

    def __str__(self) -> str:
        return f"{self.key}: {self.message}"


class SomeRunsError(SettingError):
    """`Model.try_out` raises this if only some of its trial runs fail.

    It stops a study. A design goes on if it arises under one of its other truths, and counts those runs as misses.
    """


CONFIG_FOLDER: ContextVar[Path] = ContextVar("CONFIG_FOLDER", default=Path())
"""Where the config being read lies. A setting that names a file looks for it from there."""


def fold(name: str) -> str:
    """A name without its letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]", "", name).casefold()


def one_of(*names: str, **other_spellings: str) -> BeforeValidator:
    """Accept any of these names, however it is cased or spaced: `Annotated[str, one_of("a", "b")]`."""
    known = {fold(spelling): name for spelling, name in ({name: name for name in names} | other_spellings).items()}

    def choose(value: Any) -> str:
        if fold(str(value)) not in known:
            raise ValueError(f"{value!r} is not known. {suggest(str(value), names)}")
        return known[fold(str(value))]

    return BeforeValidator(choose)


def _as_list(value: Any) -> Any:
    if value is None or isinstance(value, list | tuple):
        return value
    return [value]


def some_of(*names: str, **other_spellings: str) -> BeforeValidator:
    """Accept a list of these names, one name, names with commas between, or `all`. Sorts them as given here."""
    choose: Any = one_of(*names, **other_spellings).func

    def choose_each(value: Any) -> list[str] | None:
        if value is None:
            return None
        given = [part for item in _as_list(value) for part in str(item).split(",")]
        if [fold(part) for part in given] == ["all"] and "all" not in names:
            return list(names)
        chosen = [choose(part) for part in given]
        if not chosen:
            raise ValueError(f"name at least one of {', '.join(names)}")
        if repeated := [name for name in names if chosen.count(name) > 1]:
            raise ValueError(f"{repeated[0]} is listed twice")
        return [name for name in names if name in chosen]

    return BeforeValidator(choose_each)


def _split_range(value: Any) -> Any:
    pair = value
    if isinstance(value, str):
        pair = re.split("[:,]", value)
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise ValueError("give a lower and an upper bound, as [LOW, HIGH] in a config or LOW:HIGH in an option")
    return pair


def _check_order(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise ValueError(f"the lower bound, {pair[0]:g}, must be below the upper, {pair[1]:g}")
    return pair


def _whole_number(value: Any) -> Any:
    """Let 1e4 be an integer."""
    if isinstance(value, str) and re.fullmatch(r"\s*[\d.]+[eE]\+?\d{1,2}\s*", value):
        return float(value)
    return value


ONE_OR_MORE = BeforeValidator(_as_list)
Whole: TypeAlias = Annotated[int, BeforeValidator(_whole_number)]
Positive: TypeAlias = Annotated[float, Field(gt=0)]
_Bound: TypeAlias = Annotated[float, Field(ge=-1e100, le=1e100)]
Range: TypeAlias = Annotated[tuple[_Bound, _Bound], BeforeValidator(_split_range), AfterValidator(_check_order)]
PositiveRange: TypeAlias = Annotated[
    tuple[Positive, Positive], BeforeValidator(_split_range), AfterValidator(_check_order)
]
