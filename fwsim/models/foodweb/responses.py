"""The functional responses, and the parameters of each.

A predator's kills of prey i in one step, before depletion, are

    f_i = c_i x_i / (1 + Σ_j c_j h_j x_j + w P),      x_i = N_i^a / P^b

and a prey animal escapes with probability exp(−g_i), where g_i = f_i P / N_i.
"""

from dataclasses import dataclass

MAX_PREY = 8


@dataclass(frozen=True)
class Response:
    name: str
    prey_power: int = 1  # a
    predator_power: int = 0  # b
    has_handling: bool = True  # h
    has_interference: bool = False  # w
    contains: str | None = None  # the simpler response that this one becomes as h or w goes to 0

    def parameters(self, prey: int) -> list[str]:
        """In the order that the kernels use. A simpler response's list is a prefix of a richer one's."""

        def each(stem: str) -> list[str]:
            return [f"{stem}{i}" for i in range(1, prey + 1)]

        names = [*each("epsilon"), "mu", *each("r"), *each("s"), *each("c")]
        return names + each("h") * self.has_handling + ["w"] * self.has_interference


RESPONSES = {
    response.name: response
    for response in [
        Response("typeI", has_handling=False),
        Response("typeII", contains="typeI"),
        Response("typeIII", prey_power=2),
        Response("ratio", predator_power=1),
        Response("predator", has_interference=True, contains="typeII"),
    ]
}


def stem(parameter: str) -> str:
    """A parameter's name without its prey number."""
    return parameter.rstrip("0123456789")
