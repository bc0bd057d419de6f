"""One form of the food web: a response and its further terms, as the text of equations.

The engine derives the likelihood and the simulator from this text, and --save-equations writes it out. A state is in
the units of its column, so an index is divided by its q on the way in, and multiplied by it on the way out.
"""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from fwsim.models.foodweb.parameters import kind_of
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
    """The parameter that says how much one column of a term changes another parameter, such as `r1[snow]`."""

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
        """The value at which it has no effect."""
        return 1.0 if self.is_ratio else 0.0


def effects_of(terms: tuple[Term, ...], prey: int, levels: Mapping[str, tuple[str, ...]]) -> tuple[Effect, ...]:
    """List the parameters that these terms add: one for each column of a term, on each parameter that it varies."""
    return tuple(
        Effect(term, parameter, label, term.is_of_factors(levels))
        for term in terms
        for parameter in term.parameters(prey)
        for label in term.labels(levels)
    )


@dataclass(frozen=True)
class Web:
    """The equations of one candidate. The properties `let` and `moves` hold them as text."""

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
        """The number of extra states, which hold recruits until their lag has passed."""
        if self.response.feeds_predator:
            return self.recruit_lag
        return 0

    @property
    def regressor_count(self) -> int:
        """The number of columns that its terms add. Each costs a prey one degree of freedom."""
        return len({effect.label for effect in self.effects})

    @property
    def parameters(self) -> list[str]:
        names = self.response.parameters(self.prey)
        if not self.response.feeds_predator:
            names = [name for name in names if kind_of(name) != "epsilon"]
        if not self.has_kills:
            names = [name for name in names if kind_of(name) != "c"]
        if self.limits_itself:
            names.append("b")
        names += [f"q_{species}" for species in self.indices] + [effect.name for effect in self.effects]
        return names + for_each_species("sigma", self.prey)

    def with_terms(self, terms: tuple[Term, ...]) -> "Web":
        """Return the same web with only the effects of these terms."""
        return replace(self, effects=tuple(effect for effect in self.effects if effect.term in terms))

    def is_signed(self, parameter: str) -> bool:
        """Whether the parameter may be negative."""
        if parameter == "mu":
            return self.limits_itself
        return any(effect.name == parameter and not effect.is_ratio for effect in self.effects)

    @functools.cached_property
    def spelled(self) -> dict[str, str]:
        """How the equations write each parameter and column. They cannot use a name with brackets, like `r1[snow]`."""
        effect_names = {effect.name for effect in self.effects}
        spelled = {name: name for name in self.parameters if name not in effect_names}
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
        """The named expressions that `moves` is built from. Each can use those before it."""
        let: dict[str, str] = {}
        for species in species_names(self.prey):
            text = self.in_animals(species)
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
        """Write the share of time spent searching, each prey's mortality g, and the number of it that is eaten."""
        prey_power, predator_power = self.response.powers
        predators = self._present("P")
        numbers = range(1, self.prey + 1)

        time_lost = []  # for each unit of time spent searching
        if self.response.has_handling:
            for i in numbers:
                rates = {self._now(f"c{i}"): 1, self._now(f"h{i}"): 1}
                time_lost.append(_product(rates | {self._present(f"N{i}"): prey_power, predators: -predator_power}))
        if self.response.has_interference:
            time_lost.append(f"w * {predators}")

        let = {}
        if time_lost:
            let["searching"] = f"1 / (1 + {' + '.join(time_lost)})"
        for i in numbers:
            prey = self._present(f"N{i}")
            powers = {self._now(f"c{i}"): 1}
            if time_lost:
                powers["searching"] = 1
            powers |= {prey: prey_power - 1, predators: 1 - predator_power}
            let[f"g{i}"] = self._per_step(_product(powers))
            let[f"eaten{i}"] = f"{prey} * (1 - exp(-g{i}))"
        return let

    @functools.cached_property
    def moves(self) -> dict[str, tuple[str, str]]:
        """Each state's median in the next row, and the SD of its log."""
        medians = {f"N{i}": self._next_prey(i) for i in range(1, self.prey + 1)}
        medians["P"] = self._next_predators()
        moves = {}
        for species, median in medians.items():
            if species in self.indices:
                median = f"q_{species} * ({median})"
            sd = f"sigma_{species}"
            if not self.is_even:
                sd += f" * sqrt({DURATION})"
            moves[species] = median, sd
        for steps in range(1, self.waiting + 1):
            moves[waiting_state(steps)] = _recruits_from(steps - 1), f"{WAITING_SD:g}"
        return moves

    def _next_prey(self, i: int) -> str:
        prey = self._present(f"N{i}")
        growth = self._per_step(f"(log({self._now(f'r{i}')}) - {self._now(f's{i}')} * {prey})")
        if self.response.lowers_prey:
            growth += f" - g{i}"
        return f"{prey} * exp({growth})"

    def _next_predators(self) -> str:
        predators = self._present("P")
        text = f"{predators} * exp(-{self._per_step(self._now('mu'))})"
        if self.response.feeds_predator:
            text = f"{_recruits_from(self.waiting)} + {text}"
        if self.limits_itself:
            text = f"({text}) * exp(-{self._per_step('b')} * {predators})"
        return text

    def eaten(self, i: int) -> str:
        """Write the number of prey i that is killed per step. Prey are counted from 1."""
        return self._as_a_rate(f"eaten{i}")

    def kill_rate(self, i: int) -> str:
        """Write the kills of prey i per predator per step."""
        return self._as_a_rate(f"eaten{i} / {self._present('P')}")

    def predation_rate(self, i: int) -> str:
        """Write the share of prey i that is killed per step."""
        return self._as_a_rate(f"eaten{i} / {self._present(f'N{i}')}")

    def _as_a_rate(self, amount: str) -> str:
        if self.is_even:
            return amount
        return f"{amount} / {DURATION}"

    def in_animals(self, species: str) -> str:
        """Write the species' abundance in animals, even if its column is an index."""
        if species in self.indices:
            return f"{species} / q_{species}"
        return species

    def after_removal(self, species: str) -> str:
        """Write what is left of the species after any removal, in the units of its column."""
        if species not in self.removed:
            return species
        if species in self.indices:
            return f"q_{species} * {self._present(species)}"
        return self._present(species)

    def _present(self, species: str) -> str:
        """Name the number of animals that take part in the step, after any removal."""
        if species in self.removed or species in self.indices:
            return f"{species}_present"
        return species

    def _now(self, parameter: str) -> str:
        """Name the parameter's value in this step, which covariates may have changed."""
        if any(effect.parameter == parameter for effect in self.effects):
            return f"{parameter}_now"
        return parameter

    def _shift(self, effect: Effect) -> str:
        """Write what the effect adds to the log of its parameter."""
        size, column = self.spelled[effect.name], self.spelled[effect.column]
        if effect.is_ratio:
            return f"log({size}) * {column}"
        return f"{size} * {column}"

    def _per_step(self, rate: str) -> str:
        """Scale a rate by the length of the step, if steps differ in length."""
        if self.is_even:
            return rate
        return f"{DURATION} * {rate}"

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


def _recruits_from(steps_before: int) -> str:
    if steps_before == 0:
        return "recruits"
    return waiting_state(steps_before)


def _product(powers: Mapping[str, int]) -> str:
    """Write a product such as `c1 * N1^2 / P`. The first power must be positive."""
    pieces = []
    for name, power in powers.items():
        if power == 0:
            continue
        factor = name
        if abs(power) > 1:
            factor += f"^{abs(power)}"
        pieces += ["*" if power > 0 else "/", factor]
    return " ".join(pieces[1:])
