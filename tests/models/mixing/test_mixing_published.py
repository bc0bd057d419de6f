import numpy as np
import pandas as pd
import pytest

import fwsim
from tests.support import cli

QUICK = {"chains": 2, "warmup": 400, "draws": 1000}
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


def test_wolves_with_packs_in_regions(shared, tmp_path):
    consumers, sources, discrimination = files(shared, "wolves")
    options = ["--sources", sources, "--discrimination", discrimination, "--random", "Region", "--random", "Pack"]
    options += ["--chains", 2, "--warmup", 300, "--draws", 600]
    result = cli("fit", "mixing", consumers, *options, "--out", tmp_path / "shares.csv", "--plot", tmp_path / "w.png")
    shares = pd.read_csv(tmp_path / "shares.csv")
    region = shares[(shares.Region == 1) & shares.Pack.isna()].set_index("source")["median"]
    assert region.to_dict() == pytest.approx({"Deer": 0.714, "Marine Mammals": 0.085, "Salmon": 0.165}, abs=0.05)
    assert len(shares) == 3 * (1 + 3 + 8)
    assert max(map(len, result.stdout.splitlines())) <= 80
