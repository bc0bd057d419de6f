"""Config keys and options. The keys of a scenario are made from the names in the file of equations."""

import functools
import math
import warnings
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, create_model

from fwsim.models.equations.definition import SPLIT_AT_A_COMMA, parse_distribution
from fwsim.models.equations.names import start_key
from fwsim.models.settings import ONE_OR_MORE, Positive, Range, Settings, Whole, one_of
from fwsim.models.time_series.scenarios import Steps, Texts
from fwsim.statespace.distributions import NORMALS_IN_A_DRAW
from fwsim.statespace.parser import respaced
from fwsim.tables.dates import ORDERS

MAX_ROWS = 10_000


def _names(value: Any) -> Any:
    """A list, one name, or names with commas between."""
    if value is None:
        return None
    if not isinstance(value, list | tuple):
        value = [value]
    if not value:
        raise ValueError("name at least one")
    return [part.strip() for item in value for part in str(item).split(",")]


def _number(value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(
            f'give a number, a list of numbers that repeats, or a distribution such as "normal(0, 1)", '
            f"not {repr(value)[:60]}"
        )
    return number


def _input(value: Any) -> float | list[float] | str:
    if isinstance(value, list | tuple | np.ndarray):
        if not 1 <= len(value) <= MAX_ROWS:
            raise ValueError(f"a list has 1 to {MAX_ROWS:,} numbers")
        return [_number(each) for each in value]
    if not isinstance(value, str) or "(" not in value:
        return _number(value)
    if value.count("(") > value.count(")"):
        raise ValueError(f"a closing bracket is missing. {SPLIT_AT_A_COMMA}")
    if not np.isfinite(parse_distribution(value).draw({}, np.zeros((1, NORMALS_IN_A_DRAW)))).all():
        raise ValueError(f"nothing can be drawn from {value}. Check its arguments")
    return respaced(value)


_Names = Annotated[list[str] | None, BeforeValidator(_names)]
_Input = Annotated[Any, BeforeValidator(_input)]
_Intervals = Annotated[str, one_of("wald", "profile", "calibrated", "none")]


class ScenarioKeys(NamedTuple):
    parameters: tuple[str, ...]
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    optional_inputs: tuple[str, ...]


class Scenario(Settings):
    """A subclass adds each parameter's true value, each state's start, and each input."""

    model_config = ConfigDict(protected_namespaces=())
    _keys: ClassVar[ScenarioKeys]

    sample_size: Whole = Field(50, ge=2, le=MAX_ROWS)
    burn_in: Whole = Field(0, ge=0, le=MAX_ROWS)
    if_negative: Annotated[str, one_of("stop", "count")] = "stop"

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker cannot import a class that was made from a file, so it makes its own."""
        return _blank_scenario, (self._keys,), self.__getstate__()


def _blank_scenario(keys: ScenarioKeys) -> Scenario:
    return object.__new__(scenario_class(keys))


@functools.cache
def scenario_class(keys: ScenarioKeys) -> type[Scenario]:
    fields: dict[str, Any] = {name: (float, Field()) for name in keys.parameters}
    fields |= {start_key(name): (float, Field(ge=1e-300, le=1e300)) for name in keys.states}
    fields |= {name: (_Input, Field()) for name in keys.inputs}
    fields |= {name: (_Input, Field(None)) for name in keys.optional_inputs}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Field name .* shadows")  # as `copy` does, harmlessly
        made = create_model("Scenario", __base__=Scenario, **fields)
    made._keys = keys
    return made


class Fitting(Settings):
    """Its names are checked against the equations by `requirements.check_fitting`."""

    candidates: _Names = None
    data_models: _Names = None
    bounds: dict[str, Range] = {}
    fixed: dict[str, float] = {}
    intervals: _Intervals = "wald"
    checks: Annotated[str, one_of("none", "all")] = "none"
    derived: bool = False


class Options(Settings):
    time: Annotated[list[str] | None, ONE_OR_MORE] = None
    """The column of times: numbers, dates, or winters such as 2000/01. Repeat it for a year with a month, a month and
    a day, a day of the year, or a week. [default: time, date, year or the like]"""
    site: Annotated[list[str] | None, ONE_OR_MORE] = None
    """A column that tells apart several series that share their parameters; repeatable, as for treatment and jar."""
    step: Positive | None = None
    """The time from one row to the next when none is missing; for dates, in days. [default: the usual gap]"""
    date_order: Annotated[str, one_of(*ORDERS)] | None = None
    """dmy, mdy or ymd, for dates that leave it open."""
    candidates: _Names = None
    """Some of the file's candidates. [default: all]"""
    data_models: _Names = None
    """all, or no-COLUMN to fit without an observed column; repeatable. no-A+B leaves out two. [default: all]"""
    bounds: dict[str, Range] = {}
    """Bounds on a parameter, in place of the file's, such as r=0.5:4."""
    fixed: dict[str, float] = {}
    """A parameter to hold at a value, such as mu=0.1."""
    intervals: _Intervals = "profile"
    """profile, wald or none; or calibrated, for profiles that simulations from the fit widen where they need to."""
    derived: bool | None = None
    """Work out the quantities under the file's `report`, with intervals. [default: yes, for up to 20 data sets]"""
    project: Steps = None
    """Steps to run the fit on from the last row, with all its uncertainty."""
    scenario: Texts = None
    """A future to compare with the unchanged one; repeatable. lynx=10 holds a state at a level, and lynx=0.5x at a
    multiple of its last. harvest=50 sets an input. Join them with commas."""
    threshold: Texts = None
    """STATE=LEVEL, or a multiple such as hares=0.5x, for the chance of falling below it; one for each state."""
