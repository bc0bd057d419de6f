"""A prey's predator field, P_i(t) = Σ_j α_ij B_j(t): ready-made, or from biomasses and an Ecopath model."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fwsim.errors import InputError, suggest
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
        """Return the times at which any predator was observed, and the signals then. Other times tell nothing."""
        kept = ~self.signals.is_filled.all(axis=1)
        return self.signals.times[kept], self.signals.values[kept]

    @property
    def observed_count(self) -> int:
        """The number of times at which any predator was observed."""
        times, _ = self.observed()
        return len(times)

    @property
    def active_predators(self) -> int:
        """The number of predators whose signal is ever above 0."""
        _, signals = self.observed()
        return int(signals.any(axis=0).sum())


def match_predators(
    series: Series, model: Ecopath, table: Table, layout: Layout, options: PredatorFieldOptions
) -> dict[str, Places]:
    """Find what each series is of, as the model spells it: one group, or all the stages of a species."""
    known = split_species(model, options.juvenile) | {group: (place,) for place, group in enumerate(model.groups)}
    names = list(known)

    def refusal(name: str, trouble: str) -> InputError:
        if layout.predator:
            return table.error(table.labels(layout.predator).index(name), layout.predator, f"{name!r} {trouble}")
        return table.error(None, name, f"{name!r} {trouble}")

    matched = {}
    series_of: dict[int, str] = {}  # for each group that is covered so far
    for name in series.names:
        if (group := find_group(name, model.groups)) is not None:
            spelling = model.groups[group]
        elif (species := find_group(name, names)) is not None:
            spelling = names[species]
        else:
            raise refusal(name, f"is not a living group of {model.name}. {suggest(name, names)}")
        for place in known[spelling]:
            if place in series_of:
                raise refusal(name, f"and {series_of[place]!r} both cover the group {model.groups[place]!r}. Keep one.")
        matched[spelling] = known[spelling]
        series_of |= dict.fromkeys(known[spelling], name)
    return matched


def in_model_units(series: Series, modelled: Array, options: PredatorFieldOptions) -> Array:
    """Return the series in the units of the Ecopath model, whose biomasses are `modelled`."""
    if not options.relative:
        return series.values / (options.area or 1.0)
    means = series.values.mean(axis=0)
    return np.asarray(series.values * modelled / np.where(means > 0, means, 1))


def unit_remarks(names: list[str], biomass: Array, modelled: Array) -> Iterator[str]:
    """Warn of series so far from the model's biomasses that their units are probably different."""
    ratios = biomass.mean(axis=0) / modelled
    suspect = np.flatnonzero((ratios > _SUSPECT_RATIO) | (ratios < 1 / _SUSPECT_RATIO))
    if not len(suspect):
        return
    first = suspect[0]
    text = f"{names[first]} averages {ratios[first]:.3g} times its biomass in the Ecopath model."
    if len(suspect) > 1:
        text += f" In all, {len(suspect)} series are off by a factor of over {_SUSPECT_RATIO}."
    yield f"{text} The field is a mortality only if the units agree: see --area and --relative."


def weighted_fields(
    series: Series, biomass: Array, predators: dict[str, Places], model: Ecopath, options: PredatorFieldOptions
) -> Iterator[Field]:
    """Yield a field for each prey that some predator with a series eats."""
    prey = prey_groups(model, options)
    has_series = np.isin(np.arange(len(model.groups)), np.concatenate(list(predators.values())))
    if options.prey:
        prey = choose_prey(options.prey, prey, model.groups)
    for name, places in prey.items():
        by_group = model.mean(model.alpha, places)
        alpha = np.array([model.mean(by_group, stages) for stages in predators.values()])
        eats = alpha > 0
        missing = np.where(has_series, 0, by_group * model.biomass)
        largest_missing = None
        if missing.any():
            largest_missing = model.groups[missing.argmax()]
        if not eats.any():
            if options.prey:
                advice = "Choose another prey"
                if largest_missing:
                    advice = f"Add a series for {largest_missing!r}"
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
