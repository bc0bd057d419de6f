"""The checks of plug-ins, predator-field, plankton, continuous and mixing: false alarms, and power.

Each row fits simulated tables as `fwsim fit` does, and gives the share with p_fit under 0.05. The checks of a
posterior, and those of plankton, do not refit, so they may be conservative: only too many alarms is a failure.
"""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import fwsim
from fwsim.models.checks import LEVEL
from fwsim.numerics.performance import share_error
from sections import ROOT

_Change = Callable[[pd.DataFrame], pd.DataFrame]
_SAMPLER = {"chains": 2, "warmup": 300, "draws": 500}


class Rate(NamedTuple):
    case: str
    p_values: pd.Series
    is_true_model: bool


def _rate(
    case: str, model: str, count: int, simulate: dict[str, Any], change: _Change | None = None, **options: Any
) -> Rate:
    """A case whose name has a colon is a misfit."""
    table = fwsim.simulate({"model": model, "seed": 11, "replicates": count, "simulate": simulate}).to_pandas()
    fits = fwsim.fit(model, change(table) if change else table, by="series", **options).to_pandas()
    if "data_model" in fits:
        fits = fits[fits.data_model == fits.data_model.iloc[-1]]
    return Rate(case, fits.groupby("series").p_fit.min().dropna(), ":" not in case)


def _scaled(column: str, factor: Callable[[pd.Series], Any]) -> _Change:
    """`factor` takes each row's place in its series."""
    return lambda table: table.assign(**{column: table[column] * factor(table.groupby("series").cumcount())})


def plug_ins() -> Iterator[Rate]:
    sys.path.insert(0, str(ROOT))
    for name in ("Hooked", "Piloted"):
        yield _rate(f"plug-in, {name.lower()}", f"tests.models.test_generic_checks:{name}", 200, {"sample_size": 8})
    hooked = "tests.models.test_generic_checks:Hooked"
    yield _rate("plug-in: a bend", hooked, 50, {"sample_size": 8}, lambda t: t.assign(y=t.y + (t.dose - 3) ** 2 / 3))


def predator_field() -> Iterator[Rate]:
    static = {"sample_size": 40, "productivity_low": 0.5, "productivity_high": 0.5}
    yield _rate("predator-field, static", "predator-field", 400, static, regimes=False)
    noisy = static | {"noise_autocorrelation": 0.7}
    yield _rate("predator-field: autocorrelated noise", "predator-field", 100, noisy, regimes=False)


def predator_field_regimes() -> Iterator[Rate]:
    yield _rate("predator-field, regimes", "predator-field", 40, {"sample_size": 40}, intervals="none")


def plankton() -> Iterator[Rate]:
    quick = {"candidates": "nonconsumptive", "method": "gaussian", "starts": 2, "particles": 128, "intervals": "none"}
    quick |= {"jobs": 1}
    yield _rate("plankton", "plankton", 80, {"years": 8}, **quick)
    yield _rate(
        "plankton: a 20-fold rise",
        "plankton",
        20,
        {"years": 8},
        _scaled("prey", lambda n: 20 ** (n / n.max())),
        **quick,
    )


def continuous() -> Iterator[Rate]:
    options, simulate = _SAMPLER | {"data_models": "integrated", "half_life": 14}, {"sample_size": 25}
    yield _rate("continuous", "continuous", 40, simulate, **options)

    def switching(table: pd.DataFrame) -> pd.DataFrame:
        share = table.diet1**2 / (table.diet1**2 + table.diet2**2)
        return table.assign(diet1=share, diet2=1 - share).drop(columns=["diet1_sd", "diet2_sd"])

    yield _rate("continuous: a predator that switches", "continuous", 10, simulate, switching, **options)


def mixing(scratch: Path) -> Iterator[Rate]:
    """Three tracers, so that the data can contradict a wrong diet of three sources."""
    sources = {
        "fish": {"mean": [-18, 13, 18]},
        "krill": {"mean": [-22, 7, 20]},
        "squid": {"mean": [-25, 14, 16]},
        "crab": {"mean": [-15, 8, 8]},
    }
    mistakes = {
        "true": {"sources": dict(list(sources.items())[:3]), "shares": [0.5, 0.3, 0.2]},
        "crab missing": {"sources": sources, "shares": [0.4, 0.24, 0.16, 0.2], "missing_source": "crab"},
    }
    mistakes["bias of 1"] = mistakes["true"] | {"discrimination_bias": 1}
    for tracers in (["d13C", "d15N"], ["d13C", "d15N", "d34S"]):
        levels = {
            name: own | {"sources": {k: {"mean": v["mean"][: len(tracers)]} for k, v in own["sources"].items()}}
            for name, own in mistakes.items()
        }
        config = {"model": "mixing", "seed": 11, "replicates": 40, "simulate": {"tracers": tracers}}
        config |= {"grid": {"mistake": levels}, "fit": _SAMPLER | {"checks": "all"}}
        folder = fwsim.run(config, scratch / f"mixing{len(tracers)}", jobs=1, progress=False)
        [summary] = fwsim.summarize(folder)
        bias = summary.bias.to_pandas().query("parameter == 'share1'")
        print(bias[["mistake", "true_value", "bias", "bias_mcse", "coverage", "coverage_mcse"]].to_string(index=False))
        for name, rows in pd.read_parquet(folder / "replicates").groupby("mistake"):
            yield Rate(f"mixing, {len(tracers)} tracers, {name}", rows.p_fit.dropna(), name == "true")


def report(rates: Iterator[Rate]) -> bool:
    passes = True
    for case, p_values, is_true_model in rates:
        alarms, count = int(np.sum(p_values < LEVEL)), len(p_values)
        print(f"{case:42} {alarms / count:6.1%} (SE {share_error(alarms / count, count):.1%}) of {count}", flush=True)
        passes &= not is_true_model or stats.binom.sf(alarms - 1, count, LEVEL) > 0.005
    return bool(passes)


def main(scratch: Path) -> bool:
    parts = [plug_ins(), predator_field(), predator_field_regimes(), plankton(), continuous(), mixing(scratch)]
    return all(list(map(report, parts)))
