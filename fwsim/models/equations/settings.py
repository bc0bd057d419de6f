"""Config keys and options. The keys of a scenario are made from the names in the file of equations."""

import functools
import math
import warnings
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, create_model

from fwsim.models.equations.definition import SPLIT_AT_A_COMMA, parse_distribution
from fwsim.models.equations.names import start_key
from fwsim.models.help import Help
from fwsim.models.settings import ONE_OR_MORE, Positive, Range, Settings, Whole, one_of
from fwsim.models.time_series.scenarios import Steps, Texts
from fwsim.statespace.distributions import NORMALS_IN_A_DRAW
from fwsim.statespace.parser import respaced
from fwsim.tables.dates import ORDERS

MAX_ROWS = 10_000


def _names(value: Any) -> Any:
    """Accept a list of names, one name, or names with commas between."""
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
    """Accept what a scenario can give for an input: a number, a list of numbers, or a distribution."""
    if isinstance(value, list | tuple | np.ndarray):
        if not 1 <= len(value) <= MAX_ROWS:
            raise ValueError(f"a list has 1 to {MAX_ROWS:,} numbers")
        return [_number(item) for item in value]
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
    """The names in a file of equations that become keys under `simulate`."""

    parameters: tuple[str, ...]
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    optional_inputs: tuple[str, ...]


class Scenario(Settings):
    """The keys that every scenario has. `scenario_class` adds the true values, the starts and the inputs."""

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
    """Make the class of settings for one file of equations, with a field for each of its names."""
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
    """The keys under `fit`. `requirements.check_fitting` checks the names in them against the equations."""

    candidates: _Names = None
    data_models: _Names = None
    bounds: dict[str, Range] = {}
    fixed: dict[str, float] = {}
    intervals: _Intervals = "wald"
    checks: Annotated[str, one_of("none", "all")] = "none"
    derived: bool = False


class Options(Settings):
    """The options of `fwsim fit FILE.yaml`."""

    command_help: ClassVar[Help] = Help(
        examples={
            "Fit every candidate in the file, and draw the fits.": "fwsim fit deer.yaml counts.csv --plot fits.png",
            "Hold one parameter, and forecast ten steps with no harvest.": (
                "fwsim fit deer.yaml counts.csv --fixed r=0.8 --project 10 --scenario harvest=0"
            ),
        },
        groups={
            "Columns of the table": ["--time", "--site", "--step", "--date-order"],
            "What to fit": ["--candidates", "--data-models", "--bounds", "--fixed"],
            "Intervals": ["--intervals", "--derived"],
            "Projections": ["--project", "--scenario", "--threshold"],
        },
        placeholders={
            "--time": "COLUMN",
            "--site": "COLUMN",
            "--date-order": "ORDER",
            "--candidates": "NAMES",
            "--data-models": "NAMES",
            "--bounds": "NAME=LOW:HIGH",
            "--intervals": "METHOD",
            "--project": "STEPS",
            "--scenario": "NAME=VALUE",
            "--threshold": "STATE=LEVEL",
        },
    )

    time: Annotated[list[str] | None, ONE_OR_MORE] = None
    """This column holds the times: numbers, dates, or winters such as 2000/01. If the time is split over columns, such
    as a year and a month, repeat the option for each. [default: time, date, year or the like]"""
    site: Annotated[list[str] | None, ONE_OR_MORE] = None
    """This column tells apart several series, which are fitted together with the same parameters. Repeat the option if
    that takes more than one column, such as treatment and jar."""
    step: Positive | None = None
    """One step of the equations lasts this long, in the unit of the time column, or in days for dates.
    [default: the usual gap between rows]"""
    date_order: Annotated[str, one_of(*ORDERS)] | None = None
    """Read a date such as 03/04/2001 in this order: dmy, mdy or ymd."""
    candidates: _Names = None
    """Fit only these of the file's candidates. Put commas between their names. [default: all]"""
    data_models: _Names = None
    """Choose which observed columns the fit uses. `all` uses every one, `no-kills` leaves out the column kills, and
    `no-kills+lynx` leaves out two. Repeat the option to fit in several ways. [default: all]"""
    bounds: dict[str, Range] = {}
    """Search for a parameter between these bounds, in place of those in the file, as in r=0.5:4."""
    fixed: dict[str, float] = {}
    """Hold a parameter at a value, and do not estimate it, as in mu=0.1."""
    intervals: _Intervals = "profile"
    """Find 95% intervals by this method: profile (from the likelihood), wald (from standard errors), calibrated
    (profile intervals, widened where simulations from the fit show the need) or none."""
    derived: bool | None = None
    """Work out the quantities that the file lists under `report`, with intervals.
    [default: yes, for up to 20 data sets]"""
    project: Steps = None
    """Forecast this many steps beyond the last row, allowing for all the uncertainty in the fit."""
    scenario: Texts = None
    """Also forecast a changed future, and compare it with the unchanged one. lynx=10 holds a state at 10, lynx=0.5x
    holds it at half its last value, and harvest=50 sets an input. Join several changes with commas, and repeat the
    option for further futures."""
    threshold: Texts = None
    """Report the chance that a state falls below this level, as in hares=200. hares=0.5x means half its last value.
    Repeat the option for other states."""
