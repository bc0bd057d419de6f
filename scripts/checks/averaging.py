"""Intervals that are averaged over candidates, beside those of the best candidate alone.

The quantity is the kill rate at the second of two sites, from Poisson kills on 20 days. The rates may be the same.
"""

import sys
from pathlib import Path

import fwsim
from fwsim.numerics.performance import share_error
from sections import ROOT

_TABLES = 2000
_MODEL = "tests.fitting.sites:Sites"


def main(scratch: Path) -> bool:
    sys.path.insert(0, str(ROOT))
    passes = True
    print("ratio  best alone  averaged (SE)")
    for ratio in (1, 1.15, 1.3, 1.45, 1.6, 2):
        data = fwsim.simulate({"model": _MODEL, "seed": 3, "replicates": _TABLES, "simulate": {"ratio": ratio}})
        best, truth = fwsim.fit(_MODEL, data, by="series", checks="none").to_pandas().query("delta == 0"), 2 * ratio
        alone, averaged = (
            ((best[f"{name}_lower"] <= truth) & (truth <= best[f"{name}_upper"])).mean()
            for name in ("rate", "rate_averaged")
        )
        print(f"{ratio:5}  {alone:10.1%}  {averaged:8.1%} ({share_error(averaged, _TABLES):.1%})", flush=True)
        passes &= bool(averaged >= 0.9)
    return passes
