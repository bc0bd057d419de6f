"""A failed fit can hold any numbers. None of them may reach a ranking or a mean."""

import numpy as np

import fwsim
from fwsim.models import Fits, Model, Settings, Simulated, Truth
from tests.support import replicate_rows


class FailsWhenEven(Model):
    settings = fit_settings = Settings

    def simulate(self, settings, seed, replicates):
        return Simulated(np.array(replicates))

    def fit(self, data, fitting):
        yield Fits("steady", -10.0, 1, 20, {})
        yield Fits("flaky", -1.0, 1, 20, {}, np.where(data % 2, "ok", "stuck"), extras={"number": data})

    def truth(self, settings):
        return Truth("steady", {})

    def parameters(self, settings, fitting):
        return []

    def outcomes(self, settings, fitting):
        return {"number": "the replicate's number"}

    def write(self, data):
        return ({"number": [each]} for each in data)


def test_a_failed_fit_is_neither_ranked_nor_averaged(tmp_path):
    folder = fwsim.run({"model": f"{__name__}:FailsWhenEven", "replicates": 4}, tmp_path, jobs=1, progress=False)
    steady = replicate_rows(folder).query("candidate == 'steady'")
    assert steady.delta.tolist() == [18, 0, 18, 0]
    [outcome] = fwsim.summarize(folder)[0].outcomes.to_pylist()
    assert (outcome["mean"], outcome["n_used"]) == (2, 2)
