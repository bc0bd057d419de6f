"""A prey's predator field, P_i(t) = Σ_j α_ij B_j(t): ready-made, or from biomasses and an Ecopath model."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fwsim.errors import suggest
from fwsim.models.predator_field.ecopath.stages import choose_prey, prey_groups, require_known_juveniles, split_species
from fwsim.models.predator_field.ecopath.web import Ecopath, Places, find_group
from fwsim.models.predator_field.series import Layout, Series
from fwsim.models.predator_field.settings import PredatorFieldOptions
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.tables import Table

_SUSPECT_RATIO = 10


@dataclass(frozen=True)
class Weighting:
    """What the Ecopath model says of one prey."""

    prey: str
    group: str  # or the stanzas that are taken as one
    is_pooled: bool
    alpha: Array  # for each predator of the field
    biomass: Array  # [time, predator], in the model's units
    predation_mortality: float
    coverage: float  # the share of that mortality due to the predators that have series
    largest_missing: str | None
    is_balanced: bool

    @property
    def is_juvenile(self) -> bool:
        """Whether the field of its juveniles stands for the prey."""
        return self.group != self.prey and not self.is_pooled


@dataclass(frozen=True)
class Field:
    signals: Series
    weighting: Weighting | None = None

    @property
    def total(self) -> Array:
        return np.asarray(self.signals.values.sum(axis=1))

    def observed(self) -> tuple[Array, Array]:
        """The times at which any predator was observed, and the signals then. The rest hold no information."""
        kept = ~self.signals.is_filled.all(axis=1)
        return self.signals.times[kept], self.signals.values[kept]


def match_predators(
    series: Series, model: Ecopath, table: Table, layout: Layout, options: PredatorFieldOptions
) -> dict[str, Places]:
    """What each series is of, as the model spells it: a group, or all the stages of a species."""
    known = split_species(model, options.juvenile) | {group: (place,) for place, group in enumerate(model.groups)}
    names, matched, owners = list(known), {}, dict[int, str]()
    for name in series.names:
        found = find_group(name, model.groups)
        found = find_group(name, names) if found is None else names.index(model.groups[found])
        if found is None:
            trouble = f"is not a living group of {model.name}. {suggest(name, names)}"
        elif shared := [place for place in known[names[found]] if place in owners]:
            trouble = f"and {owners[shared[0]]!r} both cover the group {model.groups[shared[0]]!r}. Keep one."
        else:
            matched[names[found]] = known[names[found]]
            owners |= dict.fromkeys(known[names[found]], name)
            continue
        row = table.labels(layout.predator).index(name) if layout.predator else None
        raise table.error(row, layout.predator or name, f"{name!r} {trouble}")
    return matched


def in_model_units(series: Series, modelled: Array, options: PredatorFieldOptions) -> Array:
    if not options.relative:
        return series.values / (options.area or 1.0)
    means = series.values.mean(axis=0)
    return np.asarray(series.values * modelled / np.where(means > 0, means, 1))


def unit_remarks(names: list[str], biomass: Array, modelled: Array) -> Iterator[str]:
    ratios = biomass.mean(axis=0) / modelled
    odd = np.flatnonzero((ratios > _SUSPECT_RATIO) | (ratios < 1 / _SUSPECT_RATIO))
    if len(odd):
        others = f", and {len(odd) - 1} more series are as far off" if len(odd) > 1 else ""
        yield (
            f"{names[odd[0]]} averages {ratios[odd[0]]:.3g} times its biomass in the Ecopath model{others}. The field "
            "is a mortality only if the units agree: see --area and --relative."
        )


def weighted_fields(
    series: Series, biomass: Array, predators: dict[str, Places], model: Ecopath, options: PredatorFieldOptions
) -> Iterator[Field]:
    prey = prey_groups(model, options)
    has_series = np.isin(np.arange(len(model.groups)), np.concatenate(list(predators.values())))
    for name, places in (choose_prey(options.prey, prey, model.groups) if options.prey else prey).items():
        by_group = model.mean(model.alpha, places)
        alpha = np.array([model.mean(by_group, each) for each in predators.values()])
        eats = alpha > 0
        missing = np.where(has_series, 0, by_group * model.biomass)
        largest_missing = model.groups[missing.argmax()] if missing.any() else None
        if not eats.any():
            if options.prey:
                advice = f"Add a series for {largest_missing!r}" if largest_missing else "Choose another prey"
                raise SettingError("prey", f"no predator with a series eats {model.title(places)!r}. {advice}.")
            continue
        require_known_juveniles(model, name, options)
        total = float(by_group @ model.biomass)
        weighting = Weighting(
            prey=name,
            group=model.title(places),
            is_pooled=len(places) > 1,
            alpha=alpha[eats],
            biomass=biomass[:, eats],
            predation_mortality=total,
            coverage=float(1 - missing.sum() / total),
            largest_missing=largest_missing,
            is_balanced=model.is_balanced(places),
        )
        names = list(itertools.compress(predators, eats))
        yield Field(Series(series.times, names, (biomass * alpha)[:, eats], series.is_filled[:, eats]), weighting)
