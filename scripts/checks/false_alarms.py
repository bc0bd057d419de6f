"""How often predator-field's tests find predation where there is none, at a nominal 5%."""

from pathlib import Path

import numpy as np
from scipy import stats

from fwsim.models.predator_field.settings import PredatorFieldSettings
from fwsim.models.predator_field.simulator import simulate_stock
from fwsim.models.predator_field.surrogates import SurrogateTest

STOCKS, LEVEL, LOWEST, HIGHEST = 2000, 0.05, 0.04, 0.065
SCENARIOS = {
    "regimes": {},
    "no regimes": {"productivity_high": 0.4},
    "noise with autocorrelation 0.7": {"productivity_high": 0.4, "noise_autocorrelation": 0.7},
    "that noise, regimes, predators at 0.95": {"noise_autocorrelation": 0.7, "predator_autocorrelation": 0.95},
    "survey errors of 0.2": {"biomass_error": 0.2, "signal_error": 0.2},
}


def _false_alarms(settings: PredatorFieldSettings, seed: int) -> np.ndarray:
    """Of the static test, and of that under regimes."""
    alarms = []
    for replicate in range(1, STOCKS + 1):
        stock = simulate_stock(settings, seed, replicate).production()
        columns = stats.zscore(np.column_stack([stock.response("per_capita"), stock.biomass, stock.field]))
        tests = (SurrogateTest(columns[:, 0], columns[:, 1:], with_regimes) for with_regimes in (False, True))
        alarms.append([test.p_value() < LEVEL for test in tests])
    return np.mean(alarms, axis=0)


def main(scratch: Path) -> bool:
    rates = []
    for years in (20, 40):
        for name, changes in SCENARIOS.items():
            settings = PredatorFieldSettings(predation=0, sample_size=years, **changes)
            rates.append(_false_alarms(settings, seed=len(rates)))
            print(f"{years} years, {name}: static {rates[-1][0]:.2%}, regimes {rates[-1][1]:.2%}", flush=True)
    se, pooled = np.sqrt(LEVEL * (1 - LEVEL) / STOCKS), np.mean(rates, axis=0)
    print(f"Each has a Monte Carlo SE of {se:.2%}. In all: {pooled[0]:.2%} and {pooled[1]:.2%}")
    is_each_near = np.min(rates) > LOWEST - 2 * se and np.max(rates) < HIGHEST + 2 * se
    return bool(is_each_near and pooled.min() > LOWEST and pooled.max() < HIGHEST)
