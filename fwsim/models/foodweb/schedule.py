"""The rows of a scenario's runs, and what is known in each: its time, its site and its covariates."""

import string
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwsim.models.feeding.terms import MAX_LEVELS
from fwsim.models.foodweb import inputs
from fwsim.models.foodweb.draws import Draws, steps_of_sites
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import SITE, FoodWebSettings
from fwsim.numerics import Array

_DRIFT = 0.25  # as in a table, gaps that are all this close to one step count as one step


def site_label(number: int) -> str:
    """A to Z, then AA, AB and so on, as a spreadsheet's columns."""
    first, last = divmod(number, len(string.ascii_uppercase))
    return ["", *string.ascii_uppercase][first] + string.ascii_uppercase[last]


def factor_key(name: str) -> str:
    return f"factor({name})"


def _steps_in(gap: float) -> list[tuple[float, bool]]:
    """As in a table, a long gap is cut into steps of about one. Each has its length, and whether a visit starts it."""
    count = max(1, round(gap))
    return [(gap / count, place == 0) for place in range(count)]


class Schedule:
    """A run has a burn-in and then a sample. Lists begin at the sample's first row, and the burn-in leads up to it."""

    def __init__(self, settings: FoodWebSettings) -> None:
        self.sites = settings.site_count
        self.steps = settings.steps  # of a whole run at one site
        self.rows = settings.sample_size  # at one site
        self.burn_in = self.steps - self.rows
        self._is_timed = bool(settings.gaps) or self.sites > 1
        self.covariates: dict[str, inputs.Input] = dict(settings.covariates or {})
        if self.sites > 1:
            self.covariates[SITE] = {"by_site": [site_label(each) for each in range(self.sites)]}
        cycle = [step for gap in settings.gaps or [1.0] for step in _steps_in(gap)]
        places = np.arange(-self.burn_in, self.rows) % len(cycle)
        self.durations: Array = np.array([duration for duration, _ in cycle])[places]  # [step]
        self.is_visited: NDArray[np.bool_] = np.array([is_visited for _, is_visited in cycle])[places[self.burn_in :]]
        elapsed = np.append(0.0, self.durations[:-1].cumsum())
        self.clock: Array = (1 + elapsed - elapsed[self.burn_in]).round(9)  # [step]

    def draws(self, seed: int, replicates: NDArray[np.int64], redraws: NDArray[np.int64]) -> Draws:
        """Return the random numbers for every step of whole runs, with their burn-in."""
        return Draws(seed, replicates, steps_of_sites(self.sites, range(self.steps)), redraws)

    def values_of(self, given: inputs.Input, purpose: str, draws: Draws) -> Array:
        """Return a column's values over whole runs, as [run, site, step]."""
        return inputs.values_of(given, purpose, draws, self.sites, self.burn_in)

    def in_sample(self, values: Array) -> Array:
        """From [run, site, step, …] to [run, row, …], with the sites end to end."""
        return values[:, :, self.burn_in :].reshape(len(values), self.sites * self.rows, *values.shape[3:])

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The levels of each column that is a factor, or that `factor()` can make into one, by `Term.key`."""
        levels = {}
        for name, given in self.covariates.items():
            cells = inputs.sampled_cells(given, self.sites, self.rows)
            if inputs.has_labels(given):
                levels[name] = levels[factor_key(name)] = tuple(dict.fromkeys(cells))
            elif 0 < len(set(cells)) <= MAX_LEVELS:
                levels[factor_key(name)] = tuple(f"{each:.12g}" for each in sorted(set(cells)))
        return levels

    def covariate_values(self, draws: Draws) -> dict[str, Array]:
        """[run, site, step], by `Term.key`. A value that only the burn-in has counts as a factor's first level."""
        values, levels = {}, self.levels
        for name, given in self.covariates.items():
            values[name] = self.values_of(given, f"covariate {name}", draws)
            if inputs.has_labels(given):
                values[factor_key(name)] = values[name]
            elif factor_key(name) in levels:
                numbers = sorted(set(inputs.sampled_cells(given, self.sites, self.rows)))
                values[factor_key(name)] = (values[name][..., None] == numbers).argmax(axis=-1).astype(np.float64)
        return values

    def blank_sample(self, prey: int, covariates: Mapping[str, Array]) -> Series:
        """The sampled rows, with nothing observed yet. `covariates` are as `covariate_values` gives them."""
        rows, fields = self.sites * self.rows, dict[str, Any]()
        if self._is_timed:
            clock = self.clock[self.burn_in :]
            gaps = np.diff(clock)
            if (np.abs(gaps - 1) <= _DRIFT).all():
                gaps = np.ones(len(gaps))
            fields["duration"] = np.tile(np.append(gaps, 0.0), self.sites)[None]
            fields["clock"] = np.tile(clock, self.sites)[None]
        if self.sites > 1:
            fields["site"] = np.repeat(np.arange(float(self.sites)), self.rows)[None]
        blank = Series(np.full((1, rows, prey + 1), np.nan), np.full((1, rows, prey), np.nan), **fields)
        return replace(
            blank, covariates={key: self.in_sample(each) for key, each in covariates.items()}, levels=self.levels
        )
