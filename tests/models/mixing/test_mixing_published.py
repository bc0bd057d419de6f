import numpy as np
import pandas as pd
import pytest

import fwsim

QUICK = {"chains": 2, "warmup": 400, "draws": 1000, "mode_starts": 0}
SALMON = ["Chinook", "Chum", "Coho", "Sockeye", "Steelhead"]


def files(shared, stem):
    return [shared(f"data/mixing/{stem}_{part}.csv") for part in ("consumer", "sources", "discrimination")]


def test_the_simmr_example(shared):
    folder = shared("data/simmr_example")
    model = {"error": "additive", "share_prior": "softmax_normal", "prior": {"residual_sd": "gamma(3, 0.06)"}}
    shares = fwsim.fit("mixing", folder / "consumer.csv", sources=folder / "sources.csv", **model, **QUICK)
    assert shares["mean"].to_pylist() == pytest.approx([0.232, 0.276, 0.272, 0.220], abs=0.02)
    assert shares["sd"].to_pylist() == pytest.approx([0.137, 0.089, 0.039, 0.125], abs=0.015)


@pytest.mark.parametrize(
    ("run", "alpha"), [("kw_uninf", np.ones(5)), ("kw_inf", np.maximum(np.array([10, 1, 0, 0, 3]) * 5 / 14, 0.01))]
)
def test_killer_whales(shared, caplog, run, alpha):
    consumers, sources, discrimination = files(shared, "killerwhale")
    alpha = dict(zip(SALMON, alpha, strict=True))
    shares = fwsim.fit("mixing", consumers, sources=sources, discrimination=discrimination, alpha=alpha, **QUICK)
    published = pd.read_csv(shared("data/mixing/manual_posteriors.csv")).query("run == @run")
    assert list(shares.to_pandas().set_index("source")["mean"][SALMON]) == pytest.approx(published["mean"], abs=0.05)
    assert "too many sources" in caplog.text
