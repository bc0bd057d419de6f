"""The candidates: cases of the response in `feeding.responses`, whose attack rate a is called c here.

A new one is an entry in RESPONSES, provided that θ and m θ are whole numbers up to 2. It also needs its words, in
`meanings` and `methods`.
"""

from dataclasses import dataclass
from typing import Any

MAX_PREY = 8


@dataclass(frozen=True)
class Response:
    """One functional response. The prey that are available to a predator are x = (N / P^m)^θ."""

    name: str
    usual_c: tuple[float, float]  # the defaults of a simulation, for prey 1 and 2
    usual_h: float | None  # None if there is no handling time
    theta: int = 1
    m: float = 0
    has_interference: bool = False  # w
    contains: str | None = None  # the simpler response that this one becomes as h or w goes to 0
    lowers_prey: bool = True
    feeds_predator: bool = True

    @property
    def has_handling(self) -> bool:
        return self.usual_h is not None

    @property
    def has_predation(self) -> bool:
        """Whether kills both lower the prey and feed the predator. If not, the predator must limit itself."""
        return self.lowers_prey and self.feeds_predator

    @property
    def depends_on_predator(self) -> bool:
        return self.m > 0 or self.has_interference

    @property
    def powers(self) -> tuple[int, int]:
        """The powers of N and of 1 / P in x."""
        return self.theta, round(self.m * self.theta)

    def log_available(self, log_prey: Any, log_predator: Any) -> Any:
        """log x, which stays finite where x would not."""
        return self.powers[0] * log_prey - self.powers[1] * log_predator

    def parameters(self, prey: int) -> list[str]:
        """Name its parameters, in the order that the kernels use. A simpler response's list begins a richer one's."""

        def for_each_prey(kind: str) -> list[str]:
            return [f"{kind}{i}" for i in range(1, prey + 1)]

        names = [*for_each_prey("epsilon"), "mu", *for_each_prey("r"), *for_each_prey("s"), *for_each_prey("c")]
        if self.has_handling:
            names += for_each_prey("h")
        if self.has_interference:
            names.append("w")
        return names


# Types I and II take the paper's Table 1. The others kill about as many prey as type I at the starting abundances.
RESPONSES = {
    response.name: response
    for response in [
        Response("typeI", (2e-4, 2.4e-4), None),
        Response("typeII", (1e-3, 3e-3), 5.0, contains="typeI"),
        Response("typeIII", (1.6e-6, 2e-6), 3.0, theta=2),
        Response("ratio", (0.25, 0.3), 3.0, m=1),
        Response("predator", (1e-3, 1.2e-3), 3.0, has_interference=True, contains="typeII"),
    ]
}


# Kills are those of type I, but they leave the prey's numbers as they were, or the predator's, or both.
WITHOUT_PREDATION = {
    response.name: response
    for response in [
        Response("independent", (2e-4, 2.4e-4), None, lowers_prey=False, feeds_predator=False),
        Response("bottom_up", (2e-4, 2.4e-4), None, lowers_prey=False),
        Response("top_down", (2e-4, 2.4e-4), None, feeds_predator=False),
    ]
}
EXTENDED = RESPONSES | WITHOUT_PREDATION


def species_names(prey: int) -> list[str]:
    return [*(f"N{i}" for i in range(1, prey + 1)), "P"]


def for_each_species(kind: str, prey: int) -> list[str]:
    """Name a parameter that every species has, as in sigma_N1, sigma_N2 and sigma_P."""
    return [f"{kind}_{name}" for name in species_names(prey)]
