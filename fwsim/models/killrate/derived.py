"""The quantities that papers quote, for each treatment. They mean the same in every candidate that has them.

max_rate          1 / h
half_saturation   (a h)^(−1/θ): the density at which a lone predator, with no other prey, feeds at half that rate
a_over_h          a / h, the functional response ratio of Cuthbert et al. (2019), if θ is 1
peak_density      1 / √d, at which a dome turns down
"""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.killrate.candidates import Response, numbered
from fwsim.models.killrate.parameters import Coordinate
from fwsim.models.killrate.quantities import Quantity, log_parameter
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.terms import Term
from fwsim.models.killrate.treatments import MOST_TREATMENTS, Cell, cell_label, cells_of, defining_terms, is_factor
from fwsim.numerics import Array

STEMS = ("a", "h", "d")  # the parameters that these quantities depend on


def quoted_treatments(records: Records, terms: Sequence[Term]) -> list[Cell]:
    """List the treatments for which the quantities are given. Any other number is held at its centre.

    If there are too many, only the factors define them. If there are still too many, the first level of each does.
    """
    defining = defining_terms(records, [term for term in terms if term.stem in STEMS])
    factors = [term for term in defining if is_factor(records, term)]
    for chosen in (defining, factors):
        cells = cells_of(records, chosen)
        if len(cells) <= MOST_TREATMENTS:
            return cells
    return [{column: min(cell[column] for cell in cells) for column in cells[0]}]


def _power(exponent: float, log: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(exponent * log)


def derived_quantities(
    response: Response, found: Sequence[Coordinate], records: Records, cells: Sequence[Cell]
) -> Iterator[Quantity]:
    if "h" not in response.stems:
        return
    for prey in range(records.prey.shape[1]):
        for cell in cells:
            if cell:
                suffix = f"[{cell_label(records, cell)}]"
            else:
                suffix = ""
            for stem, weights, exponent, over in _definitions(response, found, records, prey, cell):
                name = numbered(stem, prey, records.prey.shape[1]) + suffix
                yield Quantity(name, weights, functools.partial(_power, exponent), over, is_derived=True)


def _definitions(
    response: Response, found: Sequence[Coordinate], records: Records, prey: int, cell: Cell
) -> Iterator[tuple[str, dict[int, float], float, dict[int, float]]]:
    """Give each quantity's name, weights, exponent and divisor. It is exp(exponent × Σ weights / Σ divisor)."""
    a, h, d = (log_parameter(found, records, stem, prey, cell) for stem in STEMS)
    if response.name == "dome":  # its kills never come near 1 / h
        yield "peak_density", d, -0.5, {}
        return
    yield "max_rate", h, -1.0, {}
    if response.extra == "theta":
        yield "half_saturation", a | h, -1.0, log_parameter(found, records, "theta", 0, {})
    elif response.extra != "d":
        yield "half_saturation", a | h, -1 / response.theta, {}
        if response.theta == 1:
            yield "a_over_h", a | {place: -weight for place, weight in h.items()}, 1.0, {}
