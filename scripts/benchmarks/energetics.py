"""Animal-hours a second on one core, against the NumPy version, and memory against the length of a run."""

import time
from pathlib import Path
from types import ModuleType

from benchmarks._timing import run_config
from fwsim.models.energetics import plain, simulator
from fwsim.models.energetics.settings import EnergeticsSettings

TARGET = 20e6


def _rate(version: ModuleType, days: int, cohorts: int) -> float:
    settings = EnergeticsSettings(days=days)
    animals = simulator.first_animals(settings, 1, range(1, cohorts + 1))
    times = []
    for _ in range(3):  # the first may compile
        start = time.process_time()
        version.simulate(simulator.build_world(settings, 1), animals, settings.records)
        times.append(time.process_time() - start)
    return len(animals.number) * settings.hours / min(times)


def main(scratch: Path) -> bool:
    compiled = _rate(simulator, 365, 400)
    numpy = max(_rate(plain, 30, cohorts) for cohorts in (100, 400))  # it gains from many animals at once
    print(f"compiled: {compiled / 1e6:.0f} million animal-hours a second (target {TARGET / 1e6:.0f})")
    print(f"NumPy: {numpy / 1e6:.1f} million, so the compiled version is {compiled / numpy:.0f} times as fast")

    peaks = []
    for years in (1, 1, 20):  # the first fills the cache
        simulate = {"days": 365 * years, "record_hours": 730 * years}
        config = {"model": "energetics", "replicates": 50, "simulate": simulate}
        peaks.append(run_config(scratch, f"run{len(peaks)}", config).megabytes)
    print(f"peak memory, with 13 records: {peaks[1]:.0f} MB for 1 year, and {peaks[2]:.0f} MB for 20")
    return compiled >= TARGET and peaks[2] < 1.25 * peaks[1]
