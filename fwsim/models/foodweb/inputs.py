"""How a config gives a column that is known in every row, such as a covariate, a harvest or an effort.

30                                                      the same in every row
[0, 0, 50]  or  [wet, dry]                              repeats, from the first row of the sample
normal(40, 10)                                          drawn for each row
{distribution: "normal(40, 10)", autocorrelation: 0.5, shared: true}
{by_site: [fenced, open]}                               repeats over the sites
"""

import functools
import math
from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field

from fwsim.errors import InputError
from fwsim.models.foodweb.draws import Draws
from fwsim.models.settings import Settings
from fwsim.models.validation import validate
from fwsim.numerics import Array
from fwsim.statespace import distributions
from fwsim.statespace.distributions import NORMALS_IN_A_DRAW, Distribution
from fwsim.statespace.parser import parse_call, respaced

Input: TypeAlias = Any  # a number, a list or a mapping, as `_checked` leaves it

_LARGEST = 1e15
_LONGEST_LIST = 10_000
_FAR_OUT = 8.0  # in SDs: beyond any draw
_DISTRIBUTIONS: dict[str, tuple[type[Distribution], list[str]]] = {
    "normal": (distributions.Normal, ["mean", "sd"]),
    "lognormal": (distributions.Lognormal, ["median", "sd"]),
    "poisson": (distributions.Poisson, ["mean"]),
    "binomial": (distributions.Binomial, ["n", "p"]),
    "negative_binomial": (distributions.NegativeBinomial, ["mean", "phi"]),
}


class _Drawn(Settings):
    distribution: str = "normal(0, 1)"
    autocorrelation: float = Field(0.0, gt=-1, lt=1)
    shared: bool = False  # among the sites


def _checked(given: Any) -> Input:
    """Check what a config gives for a column, and put it in a standard form."""
    if isinstance(given, list | tuple):
        return _cells(given)
    if isinstance(given, Mapping) and "by_site" in given:
        if len(given) > 1 or not isinstance(given["by_site"], list | tuple):
            raise ValueError("by_site takes a list, with a value for each site, and stands alone")
        return {"by_site": _cells(given["by_site"])}
    if isinstance(given, Mapping):
        return _drawn(given)
    if isinstance(given, str) and "(" in given:
        return _drawn({"distribution": given})
    [cell] = _cells([given])
    if isinstance(cell, str):
        raise ValueError(f'give a number, a list that repeats, or a distribution such as "normal(0, 1)", not {cell!r}')
    return cell


def _cells(given: Any) -> list[float] | list[str]:
    """Read a list as numbers if every cell is one, and otherwise as labels."""
    if not 1 <= len(given) <= _LONGEST_LIST or any(isinstance(cell, list | Mapping | None) for cell in given):
        raise ValueError(f"a list has 1 to {_LONGEST_LIST:,} numbers or labels, as in [wet, dry]")
    try:
        numbers = [float(cell) for cell in given]
    except ValueError:
        return list(map(str, given))
    if not all(abs(cell) <= _LARGEST for cell in numbers):
        raise ValueError(f"a number must lie within ±{_LARGEST:g}")
    return numbers


def _drawn(given: Mapping[str, Any]) -> dict[str, Any]:
    text = str(given.get("distribution", ""))
    if text.count("(") > text.count(")"):
        raise ValueError("within {…}, YAML ends a value at a comma. Put the whole distribution in quotes")
    drawn = validate(_Drawn, given, lambda path, message: InputError(f"for {path[0]}, {message}"))
    if not all(abs(each) <= _LARGEST for each in limits(drawn.model_dump())):
        raise ValueError(f"nothing can be drawn from {drawn.distribution}. Check its arguments")
    return drawn.model_dump(exclude_defaults=True) | {"distribution": respaced(drawn.distribution)}


def _only_numbers(given: Any) -> Input:
    checked = _checked(given)
    if has_labels(checked):
        raise ValueError("give numbers, and not labels")
    return checked


NumbersOrLabels: TypeAlias = Annotated[Any, BeforeValidator(_checked)]
Numbers: TypeAlias = Annotated[Any, BeforeValidator(_only_numbers)]


@functools.cache
def _distribution(text: str) -> Distribution:
    call = parse_call(text, {}, {name: arguments for name, (_, arguments) in _DISTRIBUTIONS.items()})
    return _DISTRIBUTIONS[call.name][0](*call.arguments)


def listed_cells(given: Input) -> list[Any]:
    """The values that the config spells out: none, for a distribution."""
    if isinstance(given, Mapping):
        return list(given.get("by_site", ()))
    if isinstance(given, list):
        return given
    return [given]


def has_labels(given: Input) -> bool:
    return any(isinstance(each, str) for each in listed_cells(given))


def limits(given: Input, sds: float = _FAR_OUT) -> tuple[float, float]:
    """The least and the greatest number that it can give, or that a distribution gives within so many SDs."""
    values = listed_cells(given)
    if not values:
        extremes = np.array([[-sds, 0.0], [sds, 0.0]])
        values = _distribution(given["distribution"]).draw({}, extremes).tolist()
    return float(np.min(values)), float(np.max(values))


def sampled_cells(given: Input, sites: int, rows: int) -> list[Any]:
    """Those of `listed_cells` that a sample is large enough to hold, in order."""
    if isinstance(given, Mapping):
        return listed_cells(given)[:sites]
    return listed_cells(given)[:rows]


def values_of(given: Input, purpose: str, draws: Draws, sites: int, burn_in: int) -> Array:
    """[run, site, step], for draws that cover whole runs. A label becomes its place, in order of appearance."""
    shape = len(draws.replicates), sites, len(draws.steps) // sites
    cells = listed_cells(given)
    if has_labels(given):
        places = {label: place for place, label in enumerate(dict.fromkeys(cells))}
        cells = [places[each] for each in cells]
    if not cells:
        return _draw(_Drawn(**given), draws.normals(purpose, NORMALS_IN_A_DRAW).reshape(*shape, -1))
    if isinstance(given, Mapping):
        return np.broadcast_to(np.resize(np.array(cells, np.float64), sites)[:, None], shape)
    return np.broadcast_to(np.take(np.array(cells, np.float64), np.arange(shape[2]) - burn_in, mode="wrap"), shape)


def _draw(drawn: _Drawn, normals: Array) -> Array:
    """The autocorrelation is that of the normals behind the draws, which stay standard from the first step on."""
    shape = normals.shape[:-1]
    if drawn.shared:
        normals = normals[:, :1]
    if drawn.autocorrelation:
        fresh = math.sqrt(1 - drawn.autocorrelation * drawn.autocorrelation)
        for step in range(1, shape[2]):
            normals[:, :, step] = drawn.autocorrelation * normals[:, :, step - 1] + fresh * normals[:, :, step]
    return np.broadcast_to(_distribution(drawn.distribution).draw({}, normals), shape)
