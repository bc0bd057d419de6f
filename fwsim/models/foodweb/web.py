"""One form of the food web: a response and its further terms, as the text of equations.

The engine derives the likelihood and the simulator from this text, and --save-equations writes it out. A state is in
the units of its column, so an index is divided by its q on the way in, and multiplied by it on the way out.
"""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from fwsim.models.foodweb.responses import Response, for_each_species, species_names
from fwsim.models.foodweb.terms import Term
from fwsim.statespace.equations import State
from fwsim.statespace.expressions import Expression, symbol
from fwsim.statespace.parser import parse

DURATION = "duration"  # with uneven times, the column of steps from each row to the next
WAITING_SD = 1e-4  # recruits that wait are states with next to no noise


def removed_column(species: str) -> str:
    return f"{species}_removed"


def waiting_state(steps: int) -> str:
    return f"recruits{steps}"


class Effect(NamedTuple):
    term: Term
    parameter: str
    label: str  # of its regressor
    is_ratio: bool  # of a factor's level to its first. Otherwise it is a slope

    @property
    def name(self) -> str:
        return f"{self.parameter}[{self.label}]"

    @property
    def column(self) -> str:
        return f"covariate {self.label}"

    @property
    def nil(self) -> float:
        return 1.0 if self.is_ratio else 0.0


def effects_of(terms: tuple[Term, ...], prey: int, levels: Mapping[str, tuple[str, ...]]) -> tuple[Effect, ...]:
    return tuple(
        Effect(term, parameter, label, term.is_of_factors(levels))
        for term in terms
        for parameter in term.parameters(prey)
        for label in term.labels(levels)
    )


@dataclass(frozen=True)
class Web:
    response: Response
    prey: int
    effects: tuple[Effect, ...] = ()
    removed: tuple[str, ...] = ()  # these species lose their column of removals at the start of each step
    indices: tuple[str, ...] = ()  # these have a q
    self_limitation: bool = False
    recruit_lag: int = 0
    is_even: bool = True
    shows_kills: bool = True  # if no diet or kills are observed, they exist only through their effects

    @property
    def limits_itself(self) -> bool:
        return self.self_limitation or not self.response.has_predation

    @property
    def has_kills(self) -> bool:
        return self.shows_kills or self.response.lowers_prey or self.response.feeds_predator

    @property
    def waiting(self) -> int:
        """The states that hold recruits."""
        return self.recruit_lag if self.response.feeds_predator else 0

    @property
    def parameters(self) -> list[str]:
        names = self.response.parameters(self.prey)
        if not self.response.feeds_predator:
            names = [name for name in names if not name.startswith("epsilon")]
        if not self.has_kills:
            names = [name for name in names if not name.startswith("c")]
        if self.limits_itself:
            names.append("b")
        names += [f"q_{species}" for species in self.indices] + [effect.name for effect in self.effects]
        return names + for_each_species("sigma", self.prey)

    def with_terms(self, terms: tuple[Term, ...]) -> "Web":
        """Without the effects of any others."""
        return replace(self, effects=tuple(effect for effect in self.effects if effect.term in terms))

    def is_signed(self, parameter: str) -> bool:
        if parameter == "mu":
            return self.limits_itself
        return any(effect.name == parameter and not effect.is_ratio for effect in self.effects)

    @functools.cached_property
    def spelled(self) -> dict[str, str]:
        """How the text writes each parameter and column. An effect's own name is no name in an equation."""
        spelled = {name: name for name in self.parameters if "[" not in name}
        spelled |= {removed_column(species): removed_column(species) for species in self.removed}
        if not self.is_even:
            spelled[DURATION] = DURATION
        words: dict[str, str] = {}
        for effect in self.effects:
            if effect.label not in words:
                word = re.sub(r"\W+", "_", effect.label).strip("_")[:40]
                while word in words.values():
                    word += "_"
                words[effect.label] = word
            spelled[effect.name] = f"{effect.parameter}.{words[effect.label]}"
            spelled[effect.column] = f"x.{words[effect.label]}"
        return spelled

    @functools.cached_property
    def let(self) -> dict[str, str]:
        """Named expressions, in order."""
        let: dict[str, str] = {}
        for species in species_names(self.prey):
            text = f"{species} / q_{species}" if species in self.indices else species
            if species in self.removed:
                text += f" - {removed_column(species)}"
            if text != species:
                let[self._present(species)] = text
        for parameter in dict.fromkeys(effect.parameter for effect in self.effects):
            shifts = [self._shift(effect) for effect in self.effects if effect.parameter == parameter]
            let[self._now(parameter)] = f"{parameter} * exp({' + '.join(shifts)})"
        if self.has_kills:
            let |= self._predation()
        if self.response.feeds_predator:
            let["recruits"] = " + ".join(f"{self._now(f'epsilon{i}')} * eaten{i}" for i in range(1, self.prey + 1))
        return let

    def _predation(self) -> dict[str, str]:
        numbers, (prey_power, predator_power) = range(1, self.prey + 1), self.response.powers
        predators, busy = self._present("P"), []
        for i in numbers if self.response.has_handling else ():
            rates = {self._now(f"c{i}"): 1, self._now(f"h{i}"): 1}
            busy.append(_product(rates | {self._present(f"N{i}"): prey_power, predators: -predator_power}))
        if self.response.has_interference:
            busy.append(f"w * {predators}")
        let = {"searching": f"1 / (1 + {' + '.join(busy)})"} if busy else {}
        for i in numbers:
            prey, search = self._present(f"N{i}"), {self._now(f"c{i}"): 1, "searching": int(bool(busy))}
            let[f"g{i}"] = self._per_step(_product(search | {prey: prey_power - 1, predators: 1 - predator_power}))
            let[f"eaten{i}"] = f"{prey} * (1 - exp(-g{i}))"
        return let

    @functools.cached_property
    def moves(self) -> dict[str, tuple[str, str]]:
        """Each state's median in the next row, and the SD of its log."""
        medians = {}
        for i in range(1, self.prey + 1):
            prey = self._present(f"N{i}")
            growth = self._per_step(f"(log({self._now(f'r{i}')}) - {self._now(f's{i}')} * {prey})")
            medians[f"N{i}"] = (
                f"{prey} * exp({growth} - g{i})" if self.response.lowers_prey else f"{prey} * exp({growth})"
            )
        medians["P"] = f"{self._present('P')} * exp(-{self._per_step(self._now('mu'))})"
        if self.response.feeds_predator:
            medians["P"] = f"{waiting_state(self.waiting) if self.waiting else 'recruits'} + {medians['P']}"
        if self.limits_itself:
            medians["P"] = f"({medians['P']}) * exp(-{self._per_step('b')} * {self._present('P')})"
        moves = {}
        for species, median in medians.items():
            sd = f"sigma_{species}" if self.is_even else f"sigma_{species} * sqrt({DURATION})"
            moves[species] = f"q_{species} * ({median})" if species in self.indices else median, sd
        for steps in range(1, self.waiting + 1):
            moves[waiting_state(steps)] = waiting_state(steps - 1) if steps > 1 else "recruits", f"{WAITING_SD:g}"
        return moves

    def eaten(self, i: int) -> str:
        """Of prey i, which counts from 1, per step."""
        return self._as_a_rate(f"eaten{i}")

    def kill_rate(self, i: int) -> str:
        """Per predator per step."""
        return self._as_a_rate(f"eaten{i} / {self._present('P')}")

    def predation_rate(self, i: int) -> str:
        """The share of the prey that is killed, per step."""
        return self._as_a_rate(f"eaten{i} / {self._present(f'N{i}')}")

    def _as_a_rate(self, amount: str) -> str:
        return amount if self.is_even else f"{amount} / {DURATION}"

    def after_removal(self, species: str) -> str:
        """In the units of its column."""
        if species not in self.removed:
            return species
        return f"q_{species} * {self._present(species)}" if species in self.indices else self._present(species)

    def _present(self, species: str) -> str:
        """Those that take part in the step."""
        return f"{species}_present" if species in (*self.removed, *self.indices) else species

    def _now(self, parameter: str) -> str:
        return f"{parameter}_now" if any(effect.parameter == parameter for effect in self.effects) else parameter

    def _shift(self, effect: Effect) -> str:
        size, column = self.spelled[effect.name], self.spelled[effect.column]
        return f"log({size}) * {column}" if effect.is_ratio else f"{size} * {column}"

    def _per_step(self, rate: str) -> str:
        return rate if self.is_even else f"{DURATION} * {rate}"

    @functools.cached_property
    def _names(self) -> dict[str, Expression]:
        positive = {DURATION, *(name for name in self.parameters if not self.is_signed(name))}
        names = {text: symbol(name, name in positive) for name, text in self.spelled.items()}
        names |= {state: symbol(state, is_positive=True) for state in self.moves}
        for name, text in self.let.items():
            names[name] = parse(text, names)
        return names

    def parsed(self, text: str) -> Expression:
        return parse(text, self._names)

    @property
    def states(self) -> tuple[State, ...]:
        return tuple(State(name, self.parsed(median), self.parsed(sd)) for name, (median, sd) in self.moves.items())


def _product(powers: Mapping[str, int]) -> str:
    text = ""
    for name, power in powers.items():
        if power:
            text += " * " if power > 0 else " / "
            text += name if abs(power) == 1 else f"{name}^{abs(power)}"
    return text.removeprefix(" * ")
