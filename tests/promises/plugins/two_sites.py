"""A plug-in written for the first release. It must run unedited in every later one."""

import numpy as np
from pydantic import Field
from scipy.stats import poisson

from fwsim.models import Estimate, Fits, Model, Settings, Simulated, Truth, replicate_generator


class Scenario(Settings):
    sample_size: int = Field(20, ge=3)  # days at each site
    ratio: float = Field(1.5, gt=0)  # of the kill rates


class TwoSites(Model):
    """Daily kills at two sites. A batch is an array: [data set, day, site]."""

    settings = Scenario
    fit_settings = Settings

    def simulate(self, settings, seed, replicates):
        generators = [replicate_generator(seed, "kills", replicate) for replicate in replicates]
        means = [2, 2 * settings.ratio]
        return Simulated(np.array([each.poisson(means, (settings.sample_size, 2)) for each in generators]))

    def fit(self, data, fitting):
        def loglik(means):
            return poisson.logpmf(data, means).sum(axis=(1, 2))

        totals, n_obs = data.sum(axis=1), data[0].size
        with np.errstate(all="ignore"):
            ratio, reach = totals[:, 1] / totals[:, 0], np.exp(1.96 * np.sqrt((1 / totals).sum(axis=1)))
            estimates = {"ratio": Estimate(ratio, ratio / reach, ratio * reach)}
        status = np.where(totals.all(axis=1), "ok", "no_kills")
        yield Fits("same", loglik(data.mean(axis=(1, 2), keepdims=True)), 1, n_obs, {})
        yield Fits("different", loglik(data.mean(axis=1, keepdims=True)), 2, n_obs, estimates, status)

    def truth(self, settings):
        return Truth("same", {}) if settings.ratio == 1 else Truth("different", {"ratio": settings.ratio})

    def parameters(self, settings, fitting):
        return ["ratio"]

    def write(self, data):
        return ({"day": np.arange(1, len(each) + 1), "first": each[:, 0], "second": each[:, 1]} for each in data)

    def read(self, table, options):
        return np.column_stack([table.numbers("first"), table.numbers("second")])[None]
