"""The 16 candidates, and which of them a set of columns, a likelihood and a sample size allow.

m is 0 under prey dependence, 1 under ratio dependence, and estimated under predator dependence.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from fwsim.models.settings import SettingError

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
    def estimates_m(self) -> bool:
        return self.dependence == "predator"

    @property
    def slots(self) -> tuple[str | None, str | None, str | None]:
        """The names of a prey's scale, saturation and interference. None is not estimated."""
        scale = "c" if self.is_inverse or not self.theta else "a"
        saturation = "d" if self.is_inverse else "h" if self.saturates else None
        return scale, saturation, "m" if self.estimates_m else None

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


@dataclass(frozen=True)
class Layout:
    likelihood: str
    prey: int
    has_other_prey: bool
    has_predator: bool

    def obstacle(self, response: Response) -> str | None:
        if self.likelihood == "binomial" and (response.is_inverse or not response.theta):
            return "has no form for feeding trials, which take the linear, hyperbolic and sigmoidal candidates"
        if response.is_inverse and self.prey > 1:
            return "has no joint form: it takes one prey, and the density of the other prey"
        if response.is_inverse and not self.has_other_prey:
            return "needs the density of the other prey"
        if response.uses_predator and not self.has_predator:
            return "needs the density of the predator"
        return None

    def choose(self, names: list[str] | None) -> list[Response]:
        """The named candidates. No names, or `all`, mean every one that can be fitted."""
        if names is None or len(names) == len(RESPONSES):
            return [response for response in RESPONSES.values() if not self.obstacle(response)]
        for name in names:
            if obstacle := self.obstacle(RESPONSES[name]):
                raise SettingError("candidates", f"{name} {obstacle}. Leave it out, or give the data that it needs.")
        return [RESPONSES[name] for name in names]

    def k(self, response: Response) -> int:
        """Least squares also estimates a residual SD for each prey."""
        return len(response.parameters(self.prey)) + (self.prey if self.likelihood == "least_squares" else 0)

    def fewest_rows(self, response: Response) -> int:
        """Enough to define AICc."""
        for_aicc = (self.k(response) + 1) // self.prey + 1
        if self.likelihood != "least_squares" or not response.saturates:
            return for_aicc
        # With fewer, the parameters of all the prey could match one prey exactly, for an unbounded likelihood.
        return max(for_aicc, 2 + self.prey * (2 if response.estimates_m else 1))
