"""The fall in peak density at Marino et al.'s own estimates, by fwsim and by independent Euler steps."""

from pathlib import Path

import numpy as np
from scipy import optimize
from scipy.interpolate import BSpline

from fwsim.models.plankton.forcing import Forcing, Smoothing
from fwsim.models.plankton.problem import PreparedSurvey
from fwsim.models.plankton.reader import read_survey
from fwsim.models.plankton.settings import PlanktonOptions, PlanktonSettings
from fwsim.models.plankton.simulator import AverageYear
from fwsim.numerics import Array
from fwsim.tables import read_table
from sections import ROOT

SURVEY = ROOT.parent / "shared/data/lake_michigan/offshore_110m_1994_2012.csv"
TABLE_2, SMOOTHING = PlanktonSettings().values, Smoothing(0.0005, 7.601, 45, 50)
PEAK = np.exp(0.61 / 0.089 - 7.601)  # the biomass at which the paper has births fall by 61%
RUNS, STEP = 10_000, 0.1


def _births(predator: Array) -> Array:
    """Return the birth rate on each day, with the predator in the first row and without it in the second."""
    coefficients = np.array([TABLE_2[f"lambda{i}"] for i in range(1, 5)])[np.arange(-1, 6) % 4]
    free = np.exp(BSpline(np.arange(-3, 8) * 365 / 4, coefficients, 3)(np.arange(365)))
    return np.array([free * (1 - TABLE_2["eta"] * (7.601 + np.log(predator[:365] + 0.0005))), free])


def _fall(name: str, predator: Array, first_day: int) -> float:
    """Print and return the fall in the prey's peak density, by Euler steps from a pulse on `first_day`."""
    random, births, peaks = np.random.default_rng(1), _births(predator), np.zeros(2)
    density = np.tile(random.lognormal(TABLE_2["phi"], TABLE_2["psi"], RUNS), (2, 1))
    for day in np.arange(first_day, 340, STEP):
        growth = births[:, [int(day)]] * (1 - density / TABLE_2["kappa"]) - TABLE_2["mu"]
        density *= np.maximum(1 + growth * STEP + TABLE_2["epsilon"] * STEP**0.5 * random.normal(size=RUNS), 0)
        peaks = np.maximum(peaks, density.mean(axis=1))
    fall, (scared, free) = 1 - peaks[0] / peaks[1], births.argmax(axis=1)
    print(f"{name}: {fall:.0%} of the higher peak, {fall / (1 - fall):.0%} of the lower. Births peak: {free}, {scared}")
    return float(fall)


def main(scratch: Path) -> bool:
    if not SURVEY.exists():
        print(f"Skipped: {SURVEY.name} is not distributed with fwsim.")
        return True
    options = PlanktonOptions(prey="daphnia", predator="bythotrephes")
    survey = read_survey(read_table(SURVEY), options)
    series = PreparedSurvey.of(survey, options).series

    def forcing(mass: float) -> Forcing:
        return Forcing.of(SMOOTHING.daily(survey, survey.predator * mass, series.years), SMOOTHING)

    scaled = forcing(optimize.brentq(lambda mass: forcing(mass).mean_peak - PEAK, 1e-6, 1))
    by_fwsim, se = AverageYear.simulate(TABLE_2, series, scaled, 1).peak_reduction()
    print(f"fwsim: {by_fwsim:.1%} (Monte Carlo SE {se:.1%})")
    average, pulse = scaled.average_year().density[0], int(np.median(series.pulse_days))
    euler = _fall("Euler steps", average, pulse)
    _fall("the average year's own peak at that biomass", average * PEAK / average.max(), pulse)
    _fall("the predator at that biomass all year", np.full(365, PEAK), pulse)
    _fall("the pulse on day 200", average, 200)
    return abs(by_fwsim - euler) < 0.02
