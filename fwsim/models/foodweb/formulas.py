"""The food web's dynamics, as the text of equations. The engine derives all else from them."""

from collections.abc import Mapping
from dataclasses import dataclass

from fwsim.models.foodweb.responses import Response
from fwsim.statespace.expressions import Expression, symbol
from fwsim.statespace.parser import parse


@dataclass(frozen=True)
class Formulas:
    let: dict[str, str]
    states: dict[str, tuple[str, str]]  # the median in the next row, and the SD of its log

    def parsed(self, symbols: Mapping[str, Expression]) -> dict[str, Expression]:
        """What every name stands for, given the parameters and the columns."""
        names = dict(symbols) | {name: symbol(name, is_positive=True) for name in self.states}
        for name, text in self.let.items():
            names[name] = parse(text, names)
        return names


def dynamics(response: Response, prey: int, is_even: bool) -> Formulas:
    """With uneven times, the column `duration` holds the steps from each row to the next."""

    def per_step(rate: str) -> str:
        return rate if is_even else f"duration * {rate}"

    def noise(species: str) -> str:
        return f"sigma_{species}" if is_even else f"sigma_{species} * sqrt(duration)"

    numbers, (prey_power, predator_power) = range(1, prey + 1), response.powers
    busy = []
    if response.has_handling:
        busy += [_product({f"c{i}": 1, f"h{i}": 1, f"N{i}": prey_power, "P": -predator_power}) for i in numbers]
    if response.has_interference:
        busy.append("w * P")
    let = {"searching": f"1 / (1 + {' + '.join(busy)})"} if busy else {}
    states = {}
    for i in numbers:
        risk = {f"c{i}": 1, "searching": int(bool(busy)), f"N{i}": prey_power - 1, "P": 1 - predator_power}
        let[f"g{i}"] = per_step(_product(risk))
        let[f"eaten{i}"] = f"N{i} * (1 - exp(-g{i}))"
        states[f"N{i}"] = f"N{i} * exp({per_step(f'(log(r{i}) - s{i} * N{i})')} - g{i})", noise(f"N{i}")
    recruits = " + ".join(f"epsilon{i} * eaten{i}" for i in numbers)
    states["P"] = f"{recruits} + P * exp(-{per_step('mu')})", noise("P")
    return Formulas(let, states)


def _product(powers: Mapping[str, int]) -> str:
    text = ""
    for name, power in powers.items():
        if power:
            text += " * " if power > 0 else " / "
            text += name if abs(power) == 1 else f"{name}^{abs(power)}"
    return text.removeprefix(" * ")
