"""Random effects: each block, such as a predator or a day, has its own normal shift in the log of a, h, or both.

Effects on different columns are independent, whether the columns are crossed or nested. Effects on the a and the h of
one column are correlated.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from fwsim.models.killrate.records import Records
from fwsim.numerics import Array

MAX_EFFECTS = 6
MAX_BLOCKS = 1000  # summed over several effects. One effect alone has no limit
FEWEST_BLOCKS = 3
VARIANCES = ("block_sd", "block_cor")
POWERS = {"rate": {"a": 1, "c": 1, "h": -1}, "a": {"a": 1}, "h": {"h": 1}}  # of a block's factor, in each parameter

Shifts: TypeAlias = Mapping[str, Array]  # for each target, the sum of its effects in each row


class RandomEffect(NamedTuple):
    target: str  # what it multiplies: a, h, or the whole rate
    column: str
    name: str = "block_sd"  # of its SD

    @property
    def option(self) -> str:
        if self.target == "rate":
            return self.column
        return f"{self.target}={self.column}"


Effects: TypeAlias = tuple[RandomEffect, ...]


def named(pairs: Sequence[tuple[str, str]]) -> Effects:
    """Make effects from their targets and columns. Where there are several, each SD's name says whose it is."""
    if len(pairs) == 1:
        return (RandomEffect(*pairs[0]),)
    labels = [column if target == "rate" else f"{target}:{column}" for target, column in pairs]
    return tuple(RandomEffect(*pair, _name("block_sd", label)) for pair, label in zip(pairs, labels, strict=True))


def _name(stem: str, label: str) -> str:
    return f"{stem}[{'_'.join(label.split())}]"


def parse_random(given: Sequence[str] | None) -> Effects:
    """The values of --random: COLUMN, a=COLUMN, h=COLUMN or a+h=COLUMN."""
    pairs: list[tuple[str, str]] = []
    for text in given or ():
        if found := re.fullmatch(r"\s*(a\s*\+\s*h|h\s*\+\s*a|a|h|rate)\s*=\s*(.+)", text):
            pairs += [(target.strip(), found[2].strip()) for target in sorted(found[1].split("+"))]
        else:
            pairs.append(("rate", text.strip()))
    return named(list(dict.fromkeys(pairs)))


def checked_random(given: list[str] | None) -> list[str] | None:
    effects = parse_random(given)
    for each in effects:
        if each.target == "rate" and sum(other.column == each.column for other in effects) > 1:
            raise ValueError(
                f"{each.column} alone already moves both a and h. For an effect on each, write a+h={each.column}"
            )
    if len(effects) > MAX_EFFECTS:
        raise ValueError(f"the limit is {MAX_EFFECTS} random effects, not {len(effects)}")
    return [each.option for each in effects] or None


def acting_on(effects: Effects, stems: Collection[str]) -> Effects:
    """Pick the effects that a response with these parameters has."""
    return tuple(each for each in effects if each.target == "rate" or each.target in stems)


def correlations(effects: Effects) -> Iterator[tuple[str, int, int]]:
    """Give the name of each correlation, and the places of its two effects."""
    for second, each in enumerate(effects):
        for first, other in enumerate(effects[:second]):
            if other.column == each.column:
                yield _name("block_cor", each.column), first, second


def block_counts(records: Records, effects: Effects) -> list[int]:
    return [int(records.arenas.blocks[each.column].max()) + 1 for each in effects]


def loadings(records: Records, effects: Effects, values: Mapping[str, float]) -> dict[str, sparse.csr_array]:
    """For each target, [row, score]: its shifts from independent standard normals, one to an effect of a block."""
    root = np.diag([float(values[each.name]) for each in effects])  # of the covariance
    for name, first, second in correlations(effects):
        root[second, [first, second]] = root[second, second] * np.array([values[name], (1 - values[name] ** 2) ** 0.5])
    counts = block_counts(records, effects)
    members = [
        sparse.eye_array(n, format="csr")[records.arenas.blocks[each.column]]
        for each, n in zip(effects, counts, strict=True)
    ]
    found = {}
    for target in dict.fromkeys(each.target for each in effects):
        sizes = root[[each.target == target for each in effects]].sum(axis=0)
        found[target] = sparse.hstack([size * each for size, each in zip(sizes, members, strict=True)], format="csr")
    return found


def shifts_at(by_target: Mapping[str, sparse.csr_array], scores: Array) -> Shifts:
    """`scores` is [score], or [score, set] for the rows of one set after another."""
    return {target: (each @ scores).T.ravel() for target, each in by_target.items()}
