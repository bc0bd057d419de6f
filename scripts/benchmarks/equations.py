"""Studies of the reference equations against TMB with one start, and how soon new equations are ready.

It needs Debian's r-cran-tmb, r-cran-rcppeigen and r-base-dev. All times are CPU time on one core.
"""

import functools
import io
import os
import shutil
import statistics
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

import fwsim
from benchmarks import _timing
from fwsim.models.document import read_document
from fwsim.models.equations.definition import Definition
from fwsim.numerics.compiling import cache_root
from fwsim.statespace.equations import Data
from fwsim.statespace.fitter import fit_candidates
from fwsim.statespace.simulator import simulate
from sections import REFERENCE

EQUATIONS = REFERENCE / "equations"
MODELS = ("weather", "index", "chain")
REPLICATES = 2000
FOR_TMB = 6  # of the study's own series, in each round
LEAST_RATIO = 60
MOST_OF_COMPILING = 1 / 3


def main(scratch: Path) -> bool:
    passes = []
    for name in MODELS:
        (scratch / name).mkdir()
        passes += [_is_ready_soon(name, scratch / name), _is_fast(name, scratch / name)]
    _show_growth()
    print(f"The load average is {os.getloadavg()[0]:.1f}.")
    return all(passes)


def _config(name: str) -> dict[str, Any]:
    config = yaml.safe_load((EQUATIONS / f"{name}_study.yaml").read_text())
    return config | {"model": str(EQUATIONS / f"{name}.yaml"), "replicates": REPLICATES}


def _series(config: dict[str, Any], count: int) -> pd.DataFrame:
    return fwsim.simulate(config, replicates=count).to_pandas()


def _tmb(name: str, table: Path) -> list[object]:
    return [sys.executable, EQUATIONS / "tmb.py", EQUATIONS / f"{name}_study.yaml", table]


def _is_ready_soon(name: str, scratch: Path) -> bool:
    """Each is charged what its first run costs beyond its second."""
    config, table = _config(name) | {"replicates": 1}, scratch / "one.csv"
    _series(config, 1).to_csv(table, index=False)
    first, second = (_timing.measure(*_tmb(name, table), env={"TMPDIR": str(scratch)}).cpu_seconds for _ in range(2))
    theirs = first - second

    _timing.run_config(scratch, "warm", config)
    cache = _cache_of_kernels(scratch / "cache")
    first, second = (
        _timing.fwsim("run", scratch / "warm.yaml", "--out", scratch / out, env=cache).cpu_seconds
        for out in ("first", "second")
    )
    ours = first - second
    print(f"{name}: TMB compiles in {theirs:.1f} s, and fwsim in {ours:.2f} s: a share of {ours / theirs:.3f}")
    print(f"  fwsim's whole first run, of one replicate, takes {first:.1f} s")
    return ours <= MOST_OF_COMPILING * theirs


def _cache_of_kernels(folder: Path) -> dict[str, str]:
    """The environment of a cache that has the engine, but no equations."""
    shutil.copytree(cache_root(), folder / "fwsim", ignore=shutil.ignore_patterns("*.equations"))
    return {"NUMBA_CACHE_DIR": str(folder)}


def _is_fast(name: str, scratch: Path) -> bool:
    config, table, ratios = _config(name), scratch / "series.csv", []
    series = _series(config, 3 * FOR_TMB)
    for repeat in range(3):
        series[(series.replicate - 1) // FOR_TMB == repeat].to_csv(table, index=False)
        env = os.environ | {"TMPDIR": str(scratch)}
        printed = subprocess.run(_tmb(name, table), env=env, capture_output=True, text=True, check=True).stdout
        fits = pd.read_csv(io.StringIO(printed))
        cost = _timing.run_config(scratch, f"run{repeat}", config)
        theirs, ours = fits.seconds.mean(), cost.cpu_seconds / (REPLICATES * fits.candidate.nunique())
        ratios.append(theirs / ours)
        print(f"  tmb.py {1000 * theirs:.0f} ms a fit, fwsim {1000 * ours:.2f} ms: ratio {ratios[-1]:.0f}")
    print(f"  median ratio {statistics.median(ratios):.0f}")
    return statistics.median(ratios) >= LEAST_RATIO


def _show_growth() -> None:
    """Of the engine's fit alone, without the reading and the checks that `fwsim fit` adds."""
    definition, truth = Definition(read_document(EQUATIONS / "chain.yaml")), _config("chain")["simulate"]
    equations = definition.equations(definition.bounds)
    values = {name: float(truth[name]) for name in equations.parameters}
    start = {name: truth[f"start_{name}"] for name in equations.state_names}
    for rows in (100, 1000, 10_000):
        run = simulate(equations, values, start, {}, rows, 1, np.arange(1))
        is_linked = np.ones(run.log_states.shape, bool)
        is_linked[:, -1] = False
        data = Data(run.observed, np.full(is_linked.shape, np.nan), is_linked, np.ones((1, rows), bool))
        for intervals in ("wald", "profile"):
            fit = functools.partial(fit_candidates, equations, data, definition.bounds, {"both": {}}, intervals)
            list(fit())
            tracemalloc.start()
            began = time.process_time()
            list(fit())
            seconds, megabytes = time.process_time() - began, tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
            print(f"chain, {rows} rows, {intervals}: {seconds:.2f} s and {megabytes:.0f} MB")
