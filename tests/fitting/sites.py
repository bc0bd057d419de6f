"""A small plug-in that uses all of the seam: daily kills at two sites."""

import numpy as np
from pydantic import Field
from scipy.stats import poisson

from fwsim.models import (
    Estimate,
    Fits,
    Meaning,
    Methods,
    Model,
    Prediction,
    RankedFit,
    Settings,
    Simulated,
    Truth,
    replicate_generator,
)

NAME = f"{__name__}:Sites"


class Scenario(Settings):
    sample_size: int = Field(20, ge=3)
    ratio: float = Field(1.5, gt=0)


class Options(Settings):
    day: str = "day"
    """What predictions call the days."""
    notes: str | None = None
    """A further table, which is read and never used."""
    smooth: bool = True
    """Does nothing."""


def _log_wald(value, count):
    reach = np.exp(1.959964 / np.sqrt(count))
    return Estimate(value, value / reach, value * reach)


class SitesFit(RankedFit):
    def __init__(self, model, request):
        super().__init__(model, request)
        if self.options.notes:
            request.read_table(self.options.notes)

    def read(self, rows, key):
        return np.column_stack([rows.numbers("first"), rows.numbers("second")])[None]

    def predictions(self, group):
        kills = group.data[0, :, 1]
        for row in group.result.rows:
            limits = row["rate_lower"], row["rate_upper"]
            at = {self.options.day: np.arange(1, len(kills) + 1)}
            yield Prediction("fitted", "second", row["candidate"], at, row["rate"], *limits, observed=kills)

    def methods(self, group):
        return Methods("Kills were taken to be Poisson.")

    def idle_options(self, groups):
        return {"notes": "nothing in it is fitted", "smooth": "there is no curve"}


class Sites(Model):
    """A batch is an array: [data set, day, site]."""

    settings, fit_settings = Scenario, Settings
    table_fit, table_options = SitesFit, Options

    def simulate(self, settings, seed, replicates):
        generators = [replicate_generator(seed, "kills", replicate) for replicate in replicates]
        means = [2, 2 * settings.ratio]
        return Simulated(np.array([each.poisson(means, (settings.sample_size, 2)) for each in generators]))

    def fit(self, data, fitting):
        def loglik(means):
            return poisson.logpmf(data, means).sum(axis=(1, 2))

        (first, second), days = data.sum(axis=1).T, data.shape[1]
        pooled = {"rate": _log_wald((first + second) / (2 * days), first + second)}
        own = {"ratio": _log_wald(second / first, 1 / (1 / first + 1 / second))}
        own["rate"] = _log_wald(second / days, second)
        yield Fits("same", loglik(data.mean(axis=(1, 2), keepdims=True)), 1, 2 * days, pooled)
        yield Fits("different", loglik(data.mean(axis=1, keepdims=True)), 2, 2 * days, own)

    def truth(self, settings):
        if settings.ratio == 1:
            return Truth("same", {"rate": 2})
        return Truth("different", {"ratio": settings.ratio, "rate": 2 * settings.ratio})

    def parameters(self, settings, fitting):
        return ["ratio", "rate"]

    def meaning(self, name):
        if name == "rate":
            return Meaning("kill rate at the second site", "kills a day", is_derived=True)
        return Meaning("ratio of the kill rates") if name == "ratio" else None

    def write(self, data):
        return ({"day": np.arange(1, len(each) + 1), "first": each[:, 0], "second": each[:, 1]} for each in data)


def kills(first, second, days=10):
    return {"day": np.arange(1, days + 1), "first": np.resize(first, days), "second": np.resize(second, days)}
