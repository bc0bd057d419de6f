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
from fwsim.tables.sheet import all_listed

_FEW_LEVELS = 5
_MOST_LEVELS_NAMED = 6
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
    """Find the columns that --fixed, --random and --continuous name, and check that each plays only one part."""
    fixed = list(dict.fromkeys(map(table.heading, options.fixed or ())))
    continuous = list(dict.fromkeys(map(table.heading, options.continuous or ())))
    random = _random_effects(table, options.random or (), by, fixed)
    parts = dict.fromkeys(by, "a --by column") | dict.fromkeys(tracers, "a tracer")
    for key, columns in {"fixed": fixed, "random": list(random), "continuous": continuous}.items():
        if both := [column for column in columns if column in parts]:
            raise SettingError(key, f"{both[0]} is {parts[both[0]]} already. Each column can play one part.")
        parts |= dict.fromkeys(columns, f"a --{key} column")
        table.use(f"{key} effects", *columns)
    if len(random) > MAX_FACTORS:
        raise SettingError("random", f"a fit takes at most {MAX_FACTORS} random effects.")
    if len(fixed) + len(random) + len(continuous) > MAX_EFFECTS:
        raise SettingError("fixed" if fixed else "continuous", f"a fit takes at most {MAX_EFFECTS} effects in all.")
    return Effects(fixed, random, continuous)


def _random_effects(
    table: Table, named: Sequence[str], by: Sequence[str], fixed: Sequence[str]
) -> dict[str, tuple[str, ...]]:
    """Return each random effect, with the columns in which it is nested.

    In `--random bay/raft`, bay gets a random effect too, unless it is fixed or in --by.
    """
    nested_in: dict[str, tuple[str, ...]] = {}
    for text in named:
        if table.has(text):  # a heading can hold a slash, as C/N does
            path = [table.heading(text)]
        else:
            path = [table.heading(part) for part in text.split("/")]
        for depth, column in enumerate(path):
            if column == path[-1] or column not in (*by, *fixed):
                outer = [*nested_in.get(column, ()), *(name for name in path[:depth] if name not in by)]
                nested_in[column] = tuple(dict.fromkeys(outer))
    for column, outer_columns in nested_in.items():
        if any(column in nested_in.get(name, ()) for name in outer_columns):
            raise SettingError(
                "random", f"{column} is nested both ways. Write the larger groups first, as in bay/raft."
            )
    return nested_in


def values_asked_for(at: Mapping[str, str], covariates: Sequence[str]) -> dict[str, list[float]]:
    """Read --at, and return the sorted values for each covariate that it names."""
    found = {}
    for key, text in at.items():
        name = next((covariate for covariate in covariates if fold(covariate) == fold(key)), None)
        if not name:
            advice = "Name it with --continuous too."
            if covariates:
                advice = suggest(key, covariates)
            raise SettingError("at", f"{key} is not a continuous effect. {advice}")
        try:
            found[name] = sorted(map(float, text.split(",")))
        except ValueError:
            found[name] = [math.nan]
        if len(found[name]) > _MOST_VALUES or not all(abs(value) <= LARGEST for value in found[name]):
            raise SettingError("at", f"give up to {_MOST_VALUES} numbers with commas between, as in {name}=1.5,3.")
    return found


def read_effects(rows: Table, effects: Effects) -> tuple[dict[str, Factor], dict[str, Factor], dict[str, Array]]:
    """Return the random effects, the fixed ones and the covariates."""
    random = {
        column: Factor.of(rows.labels(column), {name: rows.labels(name) for name in outer})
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
        for column, factor in factors.items():
            if len(factor.levels) < 2:
                message = f"a {kind} effect needs two or more groups. Leave it out of --{kind}."
                raise rows.unfit("one_level", column, message)
    return random, fixed, covariates


def why_confounded(mixture: Mixture) -> str | None:
    """Say why only the priors could decide which effect a difference in diet belongs to, or return None."""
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
                return (
                    f"{all_listed(names)} are confounded: one of them, or a part of it, follows from the "
                    "others. Leave that one out."
                )
    return None


def _overlap(mixture: Mixture, design: Mapping[str, Array], name: str, others: Sequence[str]) -> float:
    """Return the largest canonical correlation between an effect's columns and those of the others."""
    rows = mixture.cells().first

    def basis(names: Sequence[str]) -> Array:
        columns = np.hstack([design[effect][rows] for effect in names])
        return np.asarray(np.linalg.qr(columns - columns.mean(axis=0))[0])

    return float(np.linalg.norm(basis([name]).T @ basis(others), 2))


def effect_cautions(mixture: Mixture) -> Iterator[str]:
    """Yield warnings about effects that can be fitted, but that the data will say little about."""
    for name, factor in mixture.random.items():
        if len(factor.levels) < _FEW_LEVELS:
            yield (
                f"{name} has only {len(factor.levels)} groups, which is too few to estimate the SD of the diet among "
                "groups (group_sd). That SD and the overall diet therefore depend on its prior."
            )
    for name, factor in mixture.fixed.items():
        lone = [factor.levels[code] for code in np.flatnonzero(np.bincount(factor.codes) == 1)]
        if lone and len(lone) < len(factor.levels):
            which = f"{name} = {all_listed(lone)}"
            if len(lone) > _MOST_LEVELS_NAMED:
                which = f"each of {len(lone):,} levels of {name}, such as {lone[0]}"
            yield (
                f"Only one consumer has {which}. Such a diet rests on that consumer, on the scatter in the other "
                "levels, and on the prior."
            )
    for inner, outer in repeated_labels(mixture):
        yield (
            f"The labels of {inner} repeat across {outer}. Each was taken as one group wherever it occurs, so the two "
            f"are crossed. If each {outer} has its own, write --random {outer}/{inner}."
        )
    for (name, random), (other, factor) in itertools.product(mixture.random.items(), mixture.factors.items()):
        if factor.is_nested_in(random) and (other in mixture.fixed or (other > name and random.is_nested_in(factor))):
            yield f"{other} and {name} are confounded: only the priors decide which of them explains a difference."
    design = mixture.design()
    for name in design:
        others = [other for other in design if other != name]
        if others and _overlap(mixture, design, name, others) > _NEARLY_CONFOUNDED:
            yield (
                f"{name} nearly follows from {all_listed(others)}, so the data can hardly say which of them matters."
            )
            break


def repeated_labels(mixture: Mixture) -> Iterator[tuple[str, str]]:
    """Yield each random effect that is crossed with an earlier factor, and that factor."""
    for (outer, earlier), (inner, later) in itertools.combinations(mixture.factors.items(), 2):
        if inner in mixture.random and not later.is_nested_in(earlier) and not earlier.is_nested_in(later):
            yield inner, outer
