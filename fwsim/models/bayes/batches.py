"""Fits a study's data sets one by one, and hands them to the engine as a batch."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from fwsim.models.base import Estimate, Fits
from fwsim.models.bayes.draws import NoStartError

Data = TypeVar("Data")


def fit_each(data_sets: Sequence[Data], fit: Callable[[Data], Fits], candidate: str, data_model: str) -> Fits:
    """`fit` returns scalars."""
    every = []
    for data in data_sets:
        try:
            every.append(fit(data))
        except NoStartError:
            every.append(Fits(candidate, np.nan, 0, 0, {}, "no_start"))

    def stacked(name: str) -> Estimate:
        parts = (dataclasses.astuple(each.estimates.get(name, Estimate(np.nan))) for each in every)
        return Estimate(*map(np.array, zip(*parts, strict=True)))

    widest = max(every, key=lambda each: len(each.estimates))
    k, n_obs, status = (np.array([getattr(each, field) for each in every]) for field in ("k", "n_obs", "status"))
    extras = {name: np.array([each.extras.get(name, np.nan) for each in every]) for name in widest.extras}
    estimates = {name: stacked(name) for name in widest.estimates}
    return Fits(candidate, np.nan, k, n_obs, estimates, status, data_model, extras)
