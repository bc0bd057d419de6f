"""The effects that a user names, and whether the consumers can tell them apart."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fwsim.errors import suggest
from fwsim.models.mixing.mixture import Factor, Mixture
from fwsim.models.mixing.settings import LARGEST, MAX_EFFECTS, MAX_FACTORS, MixingOptions
from fwsim.models.settings import SettingError, fold
from fwsim.numerics import Array
from fwsim.tables import Table
from fwsim.tables.sheet import listed

_FEW_LEVELS = 5
_MOST_VALUES = 50  # in --at
_NEARLY_CONFOUNDED = 0.95  # the correlation of one effect's columns with the others'


@dataclass(frozen=True)
class Effects:
    """Columns of the consumers' table, as it spells them."""

    fixed: list[str]
    random: Mapping[str, tuple[str, ...]]  # each with the columns in which it is nested
    continuous: list[str]

    @property
    def factors(self) -> list[str]:
        return [*self.fixed, *self.random]

    @property
    def names(self) -> list[str]:
        return [*self.factors, *self.continuous]


def name_effects(table: Table, options: MixingOptions, by: Sequence[str], tracers: Sequence[str]) -> Effects:
    """In `--random bay/raft`, bay gets a random effect too, unless it is fixed or in --by."""
    fixed, continuous = (
        list(dict.fromkeys(map(table.heading, each or ()))) for each in (options.fixed, options.continuous)
    )
    random: dict[str, tuple[str, ...]] = {}
    for text in options.random or ():
        path = [table.heading(each) for each in ([text] if table.has(text) else text.split("/"))]
        for depth, column in enumerate(path):
            if column == path[-1] or column not in (*by, *fixed):
                outer = [*random.get(column, ()), *(each for each in path[:depth] if each not in by)]
                random[column] = tuple(dict.fromkeys(outer))
    if circle := [name for name, outer in random.items() if any(name in random.get(each, ()) for each in outer)]:
        raise SettingError("random", f"{circle[0]} is nested both ways. Write the larger groups first, as in bay/raft.")
    parts = dict.fromkeys(by, "a --by column") | dict.fromkeys(tracers, "a tracer")
    for key, columns in {"fixed": fixed, "random": list(random), "continuous": continuous}.items():
        if both := [column for column in columns if column in parts]:
            raise SettingError(key, f"{both[0]} is {parts[both[0]]} already. Each column can play one part.")
        parts |= dict.fromkeys(columns, f"a --{key} column")
        table.use(f"{key} effects", *columns)
    if len(random) > MAX_FACTORS:
        raise SettingError("random", f"a fit takes at most {MAX_FACTORS} of these.")
    if len(fixed) + len(random) + len(continuous) > MAX_EFFECTS:
        raise SettingError("fixed" if fixed else "continuous", f"a fit takes at most {MAX_EFFECTS} effects in all.")
    return Effects(fixed, random, continuous)


def values_asked_for(at: Mapping[str, str], covariates: Sequence[str]) -> dict[str, list[float]]:
    """Parses --at."""
    found = {}
    for key, text in at.items():
        if not (name := next((each for each in covariates if fold(each) == fold(key)), None)):
            advice = suggest(key, covariates) if covariates else "Name it with --continuous too."
            raise SettingError("at", f"{key} is not a continuous effect. {advice}")
        try:
            found[name] = sorted(map(float, text.split(",")))
        except ValueError:
            found[name] = [math.nan]
        if len(found[name]) > _MOST_VALUES or not all(abs(each) <= LARGEST for each in found[name]):
            raise SettingError("at", f"give up to {_MOST_VALUES} numbers with commas between, as in {name}=1.5,3.")
    return found


def read_effects(rows: Table, effects: Effects) -> tuple[dict[str, Factor], dict[str, Factor], dict[str, Array]]:
    """The random effects, the fixed ones and the covariates."""
    random = {
        column: Factor.of(rows.labels(column), {each: rows.labels(each) for each in outer})
        for column, outer in effects.random.items()
    }
    fixed = {column: Factor.in_order(rows.labels(column)) for column in effects.fixed}
    covariates = {column: rows.numbers(column) for column in effects.continuous}
    for column, values in covariates.items():
        rows.require(column, np.isfinite(values), "every consumer needs a covariate. Fill it in or remove the row")
        rows.require(column, np.abs(values) < 1e15, "a covariate must lie within ±1e15")
        if np.ptp(values) == 0:
            raise rows.unfit("one_level", column, "a covariate needs two or more values. Leave it out of --continuous.")
    for kind, factors in {"random": random, "fixed": fixed}.items():
        for column in (column for column, factor in factors.items() if len(factor.levels) < 2):
            raise rows.unfit(
                "one_level", column, f"a {kind} effect needs two or more groups. Leave it out of --{kind}."
            )
    return random, fixed, covariates


def why_confounded(mixture: Mixture) -> str | None:
    """Where only the priors would decide which effect a difference in diet belongs to."""
    for (one, fixed), (other, factor) in itertools.product(mixture.fixed.items(), mixture.factors.items()):
        if one != other and factor.is_nested_in(fixed) and fixed.is_nested_in(factor):
            return f"{one} and {other} are confounded: they group the consumers in the same way. Leave one out."
        if one != other and other in mixture.fixed and factor.is_nested_in(fixed):
            return (
                f"{one} and {other} are confounded: each {other} lies within one {one}. Leave one out, or nest them "
                f"with --fixed {one} --random {one}/{other}."
            )
    design = mixture.design()
    for size in range(2, len(design) + 1):
        for names in itertools.combinations(design, size):
            if _overlap(mixture, design, names[0], names[1:]) > 1 - 1e-10:
                return f"{listed(names)} are confounded: the rest determine one of them, or a part of it. Leave it out."
    return None


def _overlap(mixture: Mixture, design: Mapping[str, Array], name: str, others: Sequence[str]) -> float:
    """The largest canonical correlation between an effect's columns and those of the others."""
    rows = mixture.cells().first
    own, rest = (np.hstack([design[each][rows] for each in names]) for names in ([name], others))
    own, rest = (np.linalg.qr(each - each.mean(axis=0))[0] for each in (own, rest))
    return float(np.linalg.norm(own.T @ rest, 2))


def effect_cautions(mixture: Mixture) -> Iterator[str]:
    for name, factor in mixture.random.items():
        if len(factor.levels) < _FEW_LEVELS:
            yield (
                f"{name} has only {len(factor.levels)} groups, so the SD among them and the overall diet depend on "
                "the prior for group_sd."
            )
    for name, factor in mixture.fixed.items():
        lone = [factor.levels[code] for code in np.flatnonzero(np.bincount(factor.codes) == 1)]
        if lone and len(lone) < len(factor.levels):
            yield (
                f"Only one consumer has {name} = {listed(lone)}. Such a diet rests on that one, on the scatter of the "
                "other levels, and on the prior."
            )
    for inner, outer in repeated_labels(mixture):
        yield (
            f"The labels of {inner} repeat across {outer}. Each was taken as one group wherever it occurs, so the two "
            f"are crossed. If each {outer} has its own, write --random {outer}/{inner}."
        )
    for (name, random), (other, factor) in itertools.product(mixture.random.items(), mixture.factors.items()):
        if factor.is_nested_in(random) and (other in mixture.fixed or (other > name and random.is_nested_in(factor))):
            yield f"{other} and {name} are confounded: only their priors share out a difference in diet between them."
    design = mixture.design()
    for name in design if len(design) > 1 else ():
        if _overlap(mixture, design, name, others := [each for each in design if each != name]) > _NEARLY_CONFOUNDED:
            yield f"{name} nearly follows from {listed(others)}, so the data can hardly say which of them matters."
            break


def repeated_labels(mixture: Mixture) -> Iterator[tuple[str, str]]:
    """Each random effect that is crossed with an earlier factor, and that factor."""
    for (outer, earlier), (inner, later) in itertools.combinations(mixture.factors.items(), 2):
        if inner in mixture.random and not later.is_nested_in(earlier) and not earlier.is_nested_in(later):
            yield inner, outer
