"""How a design's replicates are batched must change no answer."""

import fwsim
from fwsim.models.foodweb.model import FoodWeb

CONFIG = {
    "model": "foodweb",
    "replicates": 24,
    "grid": {"sample_size": [10, 20], "diet_sd": [0.001, 0.003, 0.01]},
    "simulate": {"burn_in": 20},
    "fit": {"data_models": ["integrated"]},
}


def test_scenarios_that_are_fitted_together_get_the_answers_that_they_get_apart(tmp_path, monkeypatch):
    batches, fit = [], FoodWeb.fit
    monkeypatch.setattr(FoodWeb, "fit", lambda self, data, fitting: batches.append(data) or fit(self, data, fitting))

    def design(store):
        batches.clear()
        table = fwsim.design(CONFIG, target=0.5, store=tmp_path / store, jobs=1, progress=False)
        return table, len(batches)

    together, batches_together = design("together")
    monkeypatch.setattr(FoodWeb, "joining_key", lambda *_: None)
    apart, batches_apart = design("apart")
    assert batches_together < batches_apart
    assert together.equals(apart)
