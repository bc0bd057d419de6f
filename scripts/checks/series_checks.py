"""The checks of a series: their false alarms, and their power beside that of a plain regression test.

Each series goes through `fwsim.fit`, as a user's table would. The regression is of log growth on the counts, and its
test is told what to look for, which the checks are not.
"""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import fwsim
from fwsim.models.foodweb.model import FoodWeb

FOR_SIZE = int(os.environ.get("FOR_SIZE", 300))
FOR_POWER = int(os.environ.get("FOR_POWER", 40))
LEVEL, ALLOWED = 0.05, (0.03, 0.08)
ERRORS = {"exact counts": 0.0, "an error of 10%": 0.1}

Block = dict[str, Any]
PLACE: Block = {"response": "typeI", "prey": 1, "r1": 1.8, "s1": 1e-3, "c1": 2e-3, "epsilon1": 0.6, "mu": 0.5}
PLACE |= {"sigma": 0.1, "start_N1": 350, "start_P": 120, "burn_in": 30, "sample_size": 40}
SNOW = {"covariates": {"snow": {"distribution": "normal(0, 1)", "autocorrelation": 0.5}}}
LIMITED = {"b": 0.003, "mu": 0.15}


class Case(NamedTuple):
    name: str
    simulate: Block
    species: str = "N1"
    added: Callable[[pd.DataFrame], Any] | None = None  # the regressors that the plain test tries
    options: Block = {}


def wave(table: pd.DataFrame) -> Any:
    return np.c_[np.sin(np.pi * table.time / 6), np.cos(np.pi * table.time / 6)]


MISFITS = [
    Case("weather, in the table", SNOW | {"effects": {"r=snow": -0.08}}, added=lambda table: table.snow),
    Case("seasons", {"effects": {"r=season(12)": [0.1, 0.05]}}, added=wave),
    Case("trend", {"effects": {"r=time": -0.01}}, added=lambda table: table.time),
    Case("harvest", {"removed_share_N1": "lognormal(0.08, 0.8)"}, added=lambda table: table.filter(like="removed")),
    Case("self-limitation", LIMITED, "P", lambda table: table.P),
    Case("recruit lag", {"recruit_delay": 2}, "P", lambda table: (table.N1 * table.P).shift(2) / table.P),
    Case("prey index", {"q_N1": 0.3, "kill_effort": 50}, options={"data_models": "kills"}),
]
NO_PREDATION = [
    Case("independent", {"response": "independent", "b": 0.003, "mu": -0.4}),
    Case("bottom-up", {"response": "bottom_up", **LIMITED}),
]
PREDATION = [Case("predation", {}), Case("predation, by a limited predator", LIMITED)]


def tables(case: Case, error: float, count: int) -> Iterator[pd.DataFrame]:
    model = FoodWeb()
    settings = model.settings(**PLACE | case.simulate | {"abundance_sd": error})
    return map(pd.DataFrame, model.write(model.simulate(settings, 1, range(1, count + 1)).data))


def regression_p(table: pd.DataFrame, species: str, base: list[str], added: Any) -> tuple[float, float]:
    """An F test's p, and the last slope."""
    growth = np.log(table[species]).diff().shift(-1).to_numpy()
    design = np.c_[np.ones(len(table)), table[base], added]
    rows = np.isfinite(design).all(axis=1) & np.isfinite(growth)
    [_, [less], *_], [slopes, [more], *_] = (
        np.linalg.lstsq(each[rows], growth[rows]) for each in (design[:, : 1 + len(base)], design)
    )
    tested, freedom = design.shape[1] - 1 - len(base), rows.sum() - design.shape[1]
    return float(stats.f.sf((less - more) / tested / (more / freedom), tested, freedom)), float(slopes[-1])


def rates(case: Case, error: float, count: int) -> dict[str, Any]:
    """Whether each test rejected, in each series."""
    found: dict[str, list[bool]] = {"p_fit": [], "p_predation": [], "plain fit": [], "plain predation": []}
    for table in tables(case, error, count):
        response = case.simulate.get("response", "typeI")
        unnamed = table.rename(columns=lambda name: name.replace("removed", "x"))
        [row] = fwsim.fit("foodweb", unnamed, candidates=response, intervals="none", **case.options).to_pylist()
        for name in ("p_fit", "p_predation"):
            found[name] += [row[name] < LEVEL] if row[name] is not None else []
        p, slope = regression_p(table, "N1", ["N1"], table.P)
        found["plain predation"].append(slope < 0 and p < 2 * LEVEL)
        if case.added:
            base = ["N1", "P"] if case.species == "N1" else ["N1"]
            added = case.added(table)
            found["plain fit"].append(regression_p(table, case.species, base, added)[0] < LEVEL)
    return found


def share(rejected: list[bool]) -> str:
    if not rejected:
        return "-"
    rate = np.mean(rejected)
    return f"{100 * rate:.1f} ({100 * np.sqrt(rate * (1 - rate) / len(rejected)):.1f}) of {len(rejected)}"


def main(scratch: Path) -> bool:
    print("Rejections at 0.05, in %, with their SEs: fwsim's, and then the regression's.")
    sizes = []
    for counts, error in ERRORS.items():
        true = [rates(case, error, FOR_SIZE // 3) for case in (PREDATION[0], *NO_PREDATION)]
        alarms = [each for own in true for each in own["p_fit"]]
        false, plain = ([each for own in true[1:] for each in own[key]] for key in ("p_predation", "plain predation"))
        print(f"\nWith {counts}:\n{'a true model: p_fit':48}{share(alarms):>22}")
        print(f"{'no predation: p_predation':48}{share(false):>22}{share(plain):>22}", flush=True)
        sizes += [np.mean(alarms), np.mean(false)]
        for case, found in zip(PREDATION, [true[0], rates(PREDATION[1], error, FOR_POWER)], strict=True):
            cells = f"{share(found['p_predation']):>22}{share(found['plain predation']):>22}"
            print(f"{case.name + ': p_predation':48}{cells}", flush=True)
        for case in MISFITS:
            found = rates(case, error, FOR_POWER)
            print(f"{case.name + ': p_fit':48}{share(found['p_fit']):>22}{share(found['plain fit']):>22}", flush=True)
    return all(ALLOWED[0] <= size <= ALLOWED[1] for size in sizes)
