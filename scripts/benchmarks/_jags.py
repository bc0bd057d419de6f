"""Runs JAGS (Debian: jags) from its command line, and sets its draws against fwsim's."""

import math
import resource
import shutil
import subprocess
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from fwsim.models.bayes.draws import Marginal


def cpu_seconds(run_child: Callable[[], object]) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    run_child()
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def r_dump(values: dict[str, object]) -> str:
    lines = []
    for name, value in values.items():
        array = np.asarray(value, float)
        text = f"c({', '.join(map(repr, array.ravel('F').tolist()))})"
        lines.append(f'"{name}" <- ' + (f"structure({text}, .Dim = c{array.shape})" if array.ndim > 1 else text))
    return "\n".join(lines) + "\n"


def run_jags(
    model: Path,
    data: dict[str, object],
    starts: Sequence[dict[str, object]],
    monitored: Iterable[str],
    warmup: int,
    draws: int,
    folder: Path,
) -> tuple[dict[str, np.ndarray], float]:
    """A chain for each start. Returns the draws, [chain, draw], and the CPU seconds."""
    (folder / "data.R").write_text(r_dump(data))
    shutil.copy(model, folder)
    script = [f"model in {model.name}", "data in data.R", f"compile, nchains({len(starts)})"]
    for chain, start in enumerate(starts, 1):
        text = r_dump(start | {".RNG.seed": chain}) + '".RNG.name" <- "base::Mersenne-Twister"\n'
        (folder / f"start{chain}.R").write_text(text)
        script.append(f"parameters in start{chain}.R, chain({chain})")
    script += ["initialize", f"update {warmup}", *(f"monitor {name}" for name in monitored)]
    (folder / "run.cmd").write_text("\n".join([*script, f"update {draws}", "coda *", "exit", ""]))
    seconds = cpu_seconds(lambda: subprocess.run(["jags", "run.cmd"], cwd=folder, capture_output=True, check=True))
    chains = np.array([np.loadtxt(folder / f"CODAchain{i + 1}.txt", usecols=1) for i in range(len(starts))])
    index = (line.split() for line in (folder / "CODAindex.txt").read_text().splitlines())
    return {name: chains[:, int(first) - 1 : int(last)] for name, first, last in index}, seconds


def agrees(median: float, ess: float, draws: np.ndarray, marginal: Marginal) -> bool:
    """Whether half of JAGS's draws lie below fwsim's median, within four Monte Carlo SEs."""
    return bool(abs((draws < median).mean() - 0.5) < 4 * 0.5 * math.sqrt(1 / ess + 1 / marginal.ess))


def print_rates(runs: Mapping[str, tuple[float, float]]) -> float:
    """`runs` has each one's effective sample size and CPU seconds. Returns the last one's rate over the first's."""
    rates = [ess / seconds for ess, seconds in runs.values()]
    print(f"\n{'':<28}{'ESS':>8}{'CPU s':>8}{'ESS/s':>8}{'ratio':>8}")
    for (name, (ess, seconds)), rate in zip(runs.items(), rates, strict=True):
        print(f"{name:<28}{ess:8,.0f}{seconds:8.1f}{rate:8.1f}{rate / rates[0]:8.1f}")
    return rates[-1] / rates[0]
