"""The candidates' kill rates in plain NumPy, for the simulator, plots and remarks. A test holds the kernel to them."""

from collections.abc import Mapping

import numpy as np

from fwsim.models.feeding.responses import availability, feeding_rate
from fwsim.models.killrate.candidates import Response, numbered
from fwsim.models.killrate.records import Records
from fwsim.numerics import Array


def expected_rates(records: Records, response: Response, values: Mapping[str, float], depletes: bool) -> Array:
    """Kills per predator per unit of time, as [prey, row], for the first data set.

    An inverse response is c / (1 + d x), with x of the other prey. The rest are cases of `feeding.responses`.
    With depletion, the rate is the mean over a trial of effort E in which N prey are offered. Integrating it gives
    g(p) + a x h p = a x E / N for the share eaten, where g(p) is −ln(1 − p) if θ = 1 (Rogers) and p / (1 − p) if θ = 2.
    """
    density = records.driver(response)[0]

    def each_prey(stem: str) -> Array:
        return np.array([[values[numbered(stem, i, len(density))]] for i in range(len(density))])

    predator = records.predator if response.uses_predator else None
    x = availability(density, predator, response.theta, each_prey("m") if response.estimates_m else 1.0)
    if response.is_inverse:
        return np.asarray(values["c"] / (1 + values["d"] * x))
    encounters, handling = each_prey("a" if response.theta else "c") * x, each_prey("h") if response.saturates else 0.0
    if not depletes:
        return np.asarray(feeding_rate(encounters, handling, axis=0))
    assert records.effort is not None
    low, high = np.zeros_like(x), np.ones_like(x)
    for _ in range(52):  # bisection, to the last bit that keeps p below 1
        p = (low + high) / 2
        searching = -np.log1p(-p) if response.theta == 1 else p / (1 - p)
        is_short = searching + encounters * handling * p < encounters * records.effort / density
        low, high = np.where(is_short, p, low), np.where(is_short, high, p)
    return np.asarray((low + high) / 2 * density / records.effort)
