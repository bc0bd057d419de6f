"""Coverage of the whole road from isotopes to rates: `fit mixing --diet-out`, then `foodweb` or `continuous`.

Each replicate has its own samples of the sources and its own error in the discrimination, which all its years share.
The same tables are also fitted without the columns that tell of that error, to show what carrying it is worth.
"""

import logging
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import fwsim

REPLICATES, YEARS, CONSUMERS, SAMPLES = 80, 10, 8, 10
LEAST_COVERAGE = 0.9
TRACERS = ["d13C", "d15N"]
SOURCES = {"sprat": [-18.0, 14.0], "krill": [-23.0, 8.0], "squid": [-25.0, 15.0]}
SOURCE_SD, DISCRIMINATION, DISCRIMINATION_SD = 0.7, np.array([1.0, 3.0]), 0.4
RATES = np.array([0.0015, 0.003, 0.002])
PROCESS_SD = 0.04
SAMPLING = {"chains": 2, "warmup": 250, "draws": 500, "checks": "none"}


class Road(NamedTuple):
    model: str
    prey: int


ROADS = [Road("foodweb", 2), Road("foodweb", 3), Road("continuous", 2)]


def populations(road: Road, generator: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """The counts, and each year's true diet, as that model has them."""
    rates = RATES[: road.prey]
    prey, predator, rows, diets = np.full(road.prey, 1000.0), 100.0, [], []
    eaten = rates * prey
    for year in range(2001, 2001 + YEARS):
        rows.append([year, predator, *prey])
        if road.model == "continuous":
            diets.append(rates * prey)
            growth, expected = rates * (105 - predator), 100.0
        else:
            diets.append(eaten)
            eaten = prey * -np.expm1(-rates * predator)
            growth, expected = 0.8 - 0.0005 * prey - rates * predator, 0.1 * eaten.sum() + 0.5 * predator
        prey = prey * np.exp(growth + generator.normal(0, PROCESS_SD, road.prey))
        predator = expected * math.exp(generator.normal(0, 0.35))
    counts = pd.DataFrame(rows, columns=["year", "seals", *list(SOURCES)[: road.prey]])
    return counts, diets / np.sum(diets, axis=1, keepdims=True)


def isotopes(years: pd.Series, diets: np.ndarray, generator: np.random.Generator) -> dict[str, pd.DataFrame]:
    """The sources are listed in the reverse of the prey's order."""
    names = list(SOURCES)[: diets.shape[1]]
    means = np.array([SOURCES[name] for name in names])
    in_tissue = means + generator.normal(DISCRIMINATION, DISCRIMINATION_SD, means.shape)
    shares = diets.repeat(CONSUMERS, axis=0)
    values = generator.normal(shares @ in_tissue, SOURCE_SD * np.linalg.norm(shares, axis=1, keepdims=True))
    samples = pd.DataFrame(generator.normal(means.repeat(SAMPLES, axis=0), SOURCE_SD), columns=TRACERS)
    offsets = {f"Mean{name}": [mean] for name, mean in zip(TRACERS, DISCRIMINATION, strict=True)}
    return {
        "data": pd.DataFrame(values, columns=TRACERS).assign(year=years.to_numpy().repeat(CONSUMERS)),
        "sources": samples.assign(source=np.repeat(names, SAMPLES))[::-1],
        "discrimination": pd.DataFrame(offsets | {f"SD{name}": [DISCRIMINATION_SD] for name in TRACERS}),
    }


def covered(road: Road, table: pd.DataFrame) -> dict[str, bool]:
    """A fit that fails covers nothing."""
    prey = list(SOURCES)[: road.prey]
    truths = {f"c{i}": rate for i, rate in enumerate(RATES[: road.prey], 1)}
    options = {"predator": "seals", "prey": prey, "data_models": "integrated"}
    if road.model == "foodweb":
        options |= {"candidates": "typeI", "checks": "none", "derived": False}
    else:
        truths["c2_over_c1"] = RATES[1] / RATES[0]
        options |= SAMPLING
    [row] = fwsim.fit(road.model, table, **options).to_pylist()
    if row["status"] != "ok":
        return dict.fromkeys(truths, False)
    return {name: row[f"{name}_lower"] <= truth <= row[f"{name}_upper"] for name, truth in truths.items()}


def coverage(road: Road, path: Path) -> pd.DataFrame:
    rows = []
    for replicate in range(REPLICATES):
        generator = np.random.default_rng([road.prey, replicate])
        counts, diets = populations(road, generator)
        tables = isotopes(counts.year, diets, generator)
        options = SAMPLING | {"by": "year", "discrimination_error": "shared", "mode_starts": 0}
        fwsim.fit("mixing", tables.pop("data"), abundances=counts, diet_out=path, **tables, **options)
        table = pd.read_csv(path)
        rows.append({"shared error": "carried"} | covered(road, table))
        rows.append({"shared error": "left out"} | covered(road, table.filter(regex="^(?!.*_(own|shared)_sd)")))
    return pd.DataFrame(rows).groupby("shared error").mean()


def main(scratch: Path) -> bool:
    logging.disable(logging.WARNING)
    print(f"Coverage of 95% intervals in {REPLICATES} replicates, with SEs of {math.sqrt(0.0475 / REPLICATES):.3f}")
    passed = []
    for road in ROADS:
        table = coverage(road, scratch / "diets.csv")
        print(f"\n{road.model}, with {road.prey} prey\n{table.round(3).to_string()}", flush=True)
        passed.append(table.loc["carried"].min() >= LEAST_COVERAGE)
    logging.disable(logging.NOTSET)
    return all(passed)
