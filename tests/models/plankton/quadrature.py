"""The plankton likelihood without particles, on a grid of log densities.

It shares no arithmetic with fwsim: the spline is SciPy's, and a day is half its noise, then the exact
logistic curve, then the other half. It works backwards, from the probability of a year's later samples.
"""

import numpy as np
from scipy import stats
from scipy.interpolate import BSpline

SPACING = 0.1


def spline(coefficients, days):
    knots = np.arange(-3, 8) * 365 / 4
    return BSpline(knots, np.asarray(coefficients)[np.arange(-1, 6) % 4], 3)(np.asarray(days) % 365)


def exact_loglik(series, forcing, values):
    """For the four main candidates. `values` are on their natural scales."""
    eta, alpha, epsilon = values.get("eta", 0), values.get("alpha", 0), values["epsilon"]
    top = np.log(series.prey.max()) + 3
    logs = np.arange(top - 22, top, SPACING)
    density = np.exp(logs)
    half_noise = stats.norm.pdf(logs[:, None] - logs, scale=epsilon / np.sqrt(2))
    half_noise /= half_noise.sum(axis=0)
    sd = np.sqrt(values["sigma_a"] ** 2 * density + values["sigma_b"] ** 2 * density**2)
    prey = series.prey[:, None]
    sample_densities = np.where(prey > 0, stats.norm.pdf(prey, density, sd), stats.norm.cdf(-density / sd))
    births = np.exp(spline([values[f"lambda{i}"] for i in range(1, 5)], np.arange(366) + 0.5))
    births = births * np.maximum(1 - eta * (forcing.risk[:, 1:] + forcing.risk[:, :-1]) / 2, 0)
    rates = births - values["mu"] - alpha * (forcing.density[:, 1:] + forcing.density[:, :-1]) / 2 - epsilon**2 / 2
    crowding = births / values["kappa"] * np.expm1(rates) / rates

    later, total = np.ones((len(series.years), len(logs))), 0.0
    last_days = np.array([series.days[series.year_index == year].max() for year in range(len(later))])
    for day in range(series.days.max(), series.pulse_days.min() - 1, -1):
        if len(years := np.flatnonzero((series.pulse_days <= day) & (day < last_days))):
            moves = rates[years, day, None] - np.log1p(crowding[years, day, None] * density)
            later[years] = _shifted(later[years] @ half_noise, moves / SPACING) @ half_noise
        for n in np.flatnonzero(series.days == day):
            row = later[series.year_index[n]]
            row *= sample_densities[n]
            total += np.log(row.max())
            row /= row.max()
    pulse = stats.norm.pdf(logs, values["phi"], values["psi"])
    return total + np.log(later @ pulse / pulse.sum()).sum()


def _shifted(rows, moves):
    """Each row's values `moves` cells along, by a parabola through the nearest three."""
    places = np.clip(np.arange(rows.shape[1]) + moves, 1, rows.shape[1] - 2)
    nearest = np.rint(places).astype(int)
    x = places - nearest
    below, at, above = (np.take_along_axis(rows, nearest + shift, axis=1) for shift in (-1, 0, 1))
    return np.maximum(at + x * (above - below) / 2 + x * x * (above - 2 * at + below) / 2, 0)
