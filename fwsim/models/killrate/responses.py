"""The 16 candidates, and their kill rates in plain NumPy.

With x = (N / P^m)^θ for prey density N and predator density P, a predator kills at the rate

    a_i x_i / (1 + Σ_j a_j h_j x_j)    linear (h = 0), hyperbolic (θ = 1) or sigmoidal (θ = 2)
    c / (1 + d x)                      inverse, where x is of the other prey

m is 0 under prey dependence, 1 under ratio dependence, and estimated under predator dependence.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fwsim.numerics import Array

MAX_INTERFERENCE = 5.0
MAX_PREY = 5
PARAMETERS = ("a", "h", "m", "c", "d")


@dataclass(frozen=True)
class Response:
    name: str
    dependence: str
    theta: int
    saturates: bool
    is_inverse: bool = False

    @property
    def uses_predator(self) -> bool:
        return self.dependence in ("ratio", "predator")

    @property
    def interference_range(self) -> tuple[float, float]:
        return {"ratio": (1.0, 1.0), "predator": (0.0, MAX_INTERFERENCE)}.get(self.dependence, (0.0, 0.0))

    @property
    def slots(self) -> tuple[str | None, str | None, str | None]:
        """The names of a prey's scale, saturation and interference. None is not estimated."""
        scale = "c" if self.is_inverse or not self.theta else "a"
        saturation = "d" if self.is_inverse else "h" if self.saturates else None
        return scale, saturation, "m" if self.dependence == "predator" else None

    def parameters(self, prey: int = 1) -> dict[str, int]:
        """Each estimated parameter's place in a point, which has three slots for each prey."""
        return {
            numbered(stem, i, prey): 3 * i + slot for i in range(prey) for slot, stem in enumerate(self.slots) if stem
        }


_SHAPES = {
    "linear": (1, False, False),
    "hyperbolic": (1, True, False),
    "sigmoidal": (2, True, False),
    "inverse1": (1, True, True),
    "inverse2": (2, True, True),
}
RESPONSES = {"constant": Response("constant", "constant", 0, False)} | {
    f"{dependence}_{shape}": Response(f"{dependence}_{shape}", dependence, *form)
    for dependence in ("prey", "ratio", "predator")
    for shape, form in _SHAPES.items()
}


def numbered(stem: str, index: int, prey: int) -> str:
    return stem if prey == 1 else f"{stem}{index + 1}"


def parameter_names(responses: Sequence[Response], prey: int) -> list[str]:
    stems = [stem for stem in PARAMETERS if any(stem in response.slots for response in responses)]
    return [numbered(stem, i, prey) for stem in stems for i in range(prey)]


def _each_prey(values: Mapping[str, float], stem: str, prey: int) -> Array:
    return np.array([[values[numbered(stem, i, prey)]] for i in range(prey)])


def _pressure(response: Response, values: Mapping[str, float], density: Array, predator: Array | None) -> Array:
    """x in the equations above."""
    if response.uses_predator:
        assert predator is not None
        density = density / predator ** (_each_prey(values, "m", len(density)) if response.slots[2] else 1.0)
    return density**response.theta


def kill_rate(response: Response, values: Mapping[str, float], density: Array, predator: Array | None) -> Array:
    """[prey, row], like `density`, which is the other prey's for an inverse response."""
    x, prey = _pressure(response, values, density, predator), len(density)
    if response.is_inverse:
        return values["c"] / (1 + values["d"] * x)
    found = _each_prey(values, "a" if response.theta else "c", prey) * x
    return found / (1 + (found * _each_prey(values, "h", prey)).sum(axis=0)) if response.saturates else found


def share_eaten(
    response: Response, values: Mapping[str, float], offered: Array, predator: Array | None, effort: Array
) -> Array:
    """The share p of one prey that is eaten in a trial, when prey are not replaced.

    With r = a x at the start, integrating the kill rate gives g(p) + r h p = r effort / offered,
    where g(p) is −ln(1 − p) for θ = 1 (Rogers' equation) and p / (1 − p) for θ = 2.
    """
    found = values["a"] * _pressure(response, values, offered, predator)
    handling = found * (values["h"] if response.saturates else 0.0)
    low, high = np.zeros_like(found), np.ones_like(found)
    for _ in range(52):  # bisection, to the last bit that keeps p below 1
        p = (low + high) / 2
        searching = -np.log1p(-p) if response.theta == 1 else p / (1 - p)
        is_short = searching + handling * p < found * effort / offered
        low, high = np.where(is_short, p, low), np.where(is_short, high, p)
    return (low + high) / 2
