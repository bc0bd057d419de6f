"""Published feeding trials: their likelihoods, a search from many starts, and means against raw data."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fwsim
from fwsim.models.killrate.candidates import OVERDISPERSED_FORM
from fwsim.models.killrate.problem import Experiment, pose
from fwsim.models.killrate.reader import read_records
from fwsim.models.killrate.settings import KillRateOptions
from fwsim.models.killrate.terms import Candidate
from fwsim.tables import read_table
from sections import ROOT
from tests.models.killrate.compilation import compiled_experiment

FOLDER = ROOT.parent / "shared" / "data" / "feeding_trials"
STARTS = 60


def fit(table: Any, **options: Any) -> pd.DataFrame:
    return fwsim.fit("killrate", table, **options).to_pandas().set_index("candidate")


def shortfalls(path: Path, options: dict[str, Any]) -> Iterator[float]:
    """How far each candidate's fit is below the best of many scattered starts."""
    fits, random = fit(path, **options, candidates="extended", intervals="none"), np.random.default_rng(0)
    experiment = Experiment(read_records(read_table(path), KillRateOptions(**options)), options["likelihood"])
    for name, loglik in fits.loglik.items():
        problem = pose(experiment, Candidate.named(str(name)))
        starts = problem.starts[:, :1] + random.normal(0, 2.5, (1, STARTS, len(problem.coordinates)))
        yield experiment.loglik_constant[0] - problem.minimise(np.arange(1), starts).loss[0] - loglik


def summary_errors(path: Path, options: dict[str, Any]) -> dict[str, float]:
    """The fit to each design's mean and SE, against that to its arenas. Shifts are in SEs of the raw fit."""
    raw, kills = pd.read_csv(path), options["kills"]
    cells = raw.groupby([*options["prey"], "Npredator", "Time"])[kills]
    means = cells.mean().join(cells.sem().fillna(0).add_suffix(".se")).assign(n=cells.size()).reset_index()
    if len(means) > len(raw) / 2:
        return {}
    exact = fit(raw, **options)
    summarised = fit(means, **options, se=[f"{name}.se" for name in kills], n="n")
    best, shifts, widths = exact.delta.idxmin(), [], []
    for name in (name for name in ("a", "h", "m", "a1", "a2", "h1", "h2") if name in exact):
        one, other = (
            each.loc[best, [name, f"{name}_lower", f"{name}_upper"]].to_numpy(float) for each in (exact, summarised)
        )
        if np.isfinite(one[0]) and name not in exact.unidentified[best].split():
            one, other = (one, other) if name == "m" else (np.log(one), np.log(other))
            shifts.append(abs(other[0] - one[0]) / (one[2] - one[1]) * 3.92)
            widths.append(abs((other[2] - other[1]) / (one[2] - one[1]) - 1))
    return {"shift": max(shifts), "width": max(widths), "same_best": summarised.delta.idxmin() == best}


def main(_scratch: Path) -> bool | None:
    if not FOLDER.exists():
        print("Skipped: ../shared/data/feeding_trials is not here.")
        return None
    published = pd.read_csv(FOLDER / "published_fits.csv").set_index(["dataset", "candidate"]).loglik
    gaps, short, errors = {}, [], []
    for entry in pd.read_csv(FOLDER / "datasets.csv").itertuples():
        path, options = compiled_experiment(FOLDER, entry)
        if entry.dataset in published:
            gaps[entry.dataset] = fit(path, **options, candidates="interference").loglik - published[entry.dataset]
        for likelihood in (options["likelihood"], OVERDISPERSED_FORM[options["likelihood"]]):
            short += shortfalls(path, options | {"likelihood": likelihood})
            if entry.form == "raw" and (found := summary_errors(path, options | {"likelihood": likelihood})):
                errors.append(found | {"overdispersed": likelihood != options["likelihood"]})
    gap = pd.concat(gaps)
    print(f"{(gap > -0.01).sum()} of {len(gap)} published log-likelihoods are reached. These differ by over 0.01:")
    print(gap[~(gap.abs() < 0.01)].round(3).to_string())
    missed = ~(np.array(short) < 0.01)
    print(f"{missed.sum()} of {len(short)} fits are 0.01 below the best of {STARTS} starts (most {max(short):.2g}).")
    table = pd.DataFrame(errors).groupby("overdispersed")
    print("Means against raw data, by each set's worst parameter: the shift in SEs, and the change in interval width")
    print(table.agg({"shift": ["median", "max"], "width": ["median", "max"], "same_best": ["sum", "size"]}).round(3))
    is_close = table["shift"].max().lt([0.01, 0.5]).all() and table["width"].max().lt([0.01, 0.2]).all()
    return bool((gap > -0.01).mean() >= 0.97 and missed.mean() < 0.01 and is_close)
