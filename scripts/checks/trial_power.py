"""The checks of a fit to kills: their power against each misfit, beside that of a plain regression test.

Most plain tests are F tests in a linear model of the square root of kills, with a quadratic in ln prey. Each is told
which misfit to look for, while `p_fit` looks for them all.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from checks.trial_checks import p_fit, share
from fwsim.models.checks import LEVEL

REPLICATES = 200


def arenas(random: np.random.Generator) -> pd.DataFrame:
    """Six densities, three temperatures and two kinds, twice over. `mass` is recorded, and never fitted."""
    levels = [range(REPLICATES), [2, 4, 8, 16, 32, 64], [10, 20, 30], ["x", "y"], [0, 1]]
    table = pd.MultiIndex.from_product(levels, names=["replicate", "prey", "temp", "kind", "copy"]).to_frame(
        index=False
    )
    return table.drop(columns="copy").assign(mass=random.normal(size=len(table)), effort=1.0)


def disc(table: pd.DataFrame, log_a: Any = 0.0, fall: float = 0.0) -> Any:
    a = 1.2 * np.exp(log_a)
    return a * table.prey / (1 + a * 0.05 * table.prey + fall * table.prey**2)


def f_test(y: Any, table: pd.DataFrame, added: list[Any], given: list[Any] | None = None) -> float:
    x = np.log(table.prey)
    null = np.column_stack([x**0, x, x**2, *(given or [])])
    few, many = (np.linalg.lstsq(each, y)[1][0] for each in (null, np.column_stack([null, *added])))
    freedom = len(y) - null.shape[1] - len(added)
    return float(stats.f.sf((few - many) / len(added) / (many / freedom), len(added), freedom))


def residuals(y: Any, table: pd.DataFrame) -> Any:
    return y - y.groupby(table.prey).transform("mean")


def breusch_pagan(table: pd.DataFrame) -> float:
    return float(stats.linregress(np.log(table.prey), residuals(table.kills, table) ** 2).pvalue)


def dispersion(table: pd.DataFrame) -> float:
    mean = table.kills.groupby(table.prey).transform("mean")
    return float(stats.chi2.sf(((table.kills - mean) ** 2 / mean).sum(), len(table) - 6))


def bonferroni(table: pd.DataFrame) -> float:
    errors = residuals(table.kills**0.5, table)
    return min(f_test(table.kills**0.5, table, [table.index == errors.abs().idxmax()]) * len(table), 1.0)


def main(_scratch: Path) -> bool:
    print("Wrong models with p_fit < 0.05, against a plain test of that one misfit, with Monte Carlo SEs")
    random = np.random.default_rng(1)
    table = arenas(random)
    warm, is_y = (table.temp - 20) / 10, table.kind == "y"
    is_odd = (np.arange(len(table)) % 72) == 40
    poisson = {"likelihood": "poisson"}

    def root(each: pd.DataFrame) -> Any:
        return each.kills**0.5

    misfits: dict[str, tuple[Any, dict[str, Any], Callable[[pd.DataFrame], float]]] = {
        "a dome": (
            random.poisson(disc(table, fall=0.003)),
            poisson,
            lambda t: stats.ttest_ind(root(t)[t.prey == 16], root(t)[t.prey == 64], alternative="greater").pvalue,
        ),
        "a hump in temperature": (
            random.poisson(disc(table, -0.6 * warm**2)),
            poisson | {"vary": "a=temp"},
            lambda t: f_test(root(t), t, [t.temp**2], [t.temp]),
        ),
        "an interaction": (
            random.poisson(disc(table, 0.35 * warm * (2 * is_y - 1))),
            poisson | {"vary": ["a=temp", "a=kind"]},
            lambda t: f_test(root(t), t, [t.temp * (t.kind == "y")], [t.temp, t.kind == "y"]),
        ),
        "scatter that grows with the rate": (
            random.normal(disc(table), 0.15 * disc(table) ** 0.5).clip(0),
            {"likelihood": "least_squares"},
            breusch_pagan,
        ),
        "overdispersion": (random.poisson(disc(table) * random.gamma(15, 1 / 15, len(table))), poisson, dispersion),
        "an outlier": (random.poisson(disc(table) * np.where(is_odd, 2.5, 1)), poisson, bonferroni),
        "an unused column": (
            random.poisson(disc(table, 0.3 * table.mass)),
            poisson,
            lambda t: f_test(root(t), t, [t.mass]),
        ),
    }
    powers = []
    for name, (kills, options, plain) in misfits.items():
        data = table.assign(kills=kills)
        is_found = p_fit(data, **options) < LEVEL
        by_plain = [plain(each) < LEVEL for _, each in data.groupby("replicate")]
        print(f"  {name}: {share(is_found)}, against {share(by_plain)}", flush=True)
        powers.append(is_found.mean())
    return bool(min(powers) > 3 * LEVEL)
