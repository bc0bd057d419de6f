"""Checks one fit of a user's equations, column by column, and says what to write in them for each misfit."""

from collections.abc import Iterator

import numpy as np

from fwsim.models import series_checks
from fwsim.models.checks import FEWEST_SIMULATIONS, Checked, Discrepancy, calibrated
from fwsim.models.equations.fitted import Fitted
from fwsim.models.equations.replicas import Replicas
from fwsim.models.series_checks import Context, Innovations
from fwsim.numerics import Array
from fwsim.statespace.expressions import names_in

_REMEDIES = {
    "autocorrelation": "a further input or state",
    "alternation": "observing the counts with an error",
    "outlier": "looking for a slip in the table, or for an event such as a release",
    "overdispersion": "a wider distribution, such as negative_binomial for poisson",
    "uneven_scatter": "another distribution for that column",
    "cycles": "a state that carries a delay",
    "delay": "a state that carries a delay",
    "trend": "a term in time",
    "seasons": "inputs with the sine and cosine of a cycle of {period} steps",
    "shape": "another form of the equation, such as one in which the species limits itself",
    "unused_column": "listing {column} under inputs, with a term for it, unless it comes from the counts",
}


def check(fitted: Fitted) -> Checked:
    """Test whether the real series looks like series that are simulated from its fit."""
    if fitted.series.is_real.shape[1] > series_checks.MOST_ROWS:
        return series_checks.TOO_LONG
    replicas = Replicas(fitted)
    with np.errstate(all="ignore"):  # a failed fit is NaN throughout
        outcome = series_checks.without_runs(replicas.tame, "a term by which each species limits itself")
        return outcome or calibrated(_discrepancies(replicas))


def cut_offs(fitted: Fitted) -> Array:
    """Find by simulation how far each parameter's profile must fall for its interval to hold the truth.

    The cut-offs are NaN if the series is too long to simulate, or too few simulations stay near the data.
    """
    replicas = Replicas(fitted, series_checks.CALIBRATING_RUNS)
    with np.errstate(all="ignore"):
        is_too_long = fitted.series.is_real.shape[1] > series_checks.MOST_ROWS
        if is_too_long or len(replicas.tame.replicates) <= FEWEST_SIMULATIONS:
            return np.full(len(fitted.equations.parameters), np.nan)
        return replicas.refitted.cut_offs()


def _discrepancies(replicas: Replicas) -> Iterator[Discrepancy]:
    """Measure each way in which each observed column could differ from its simulations."""
    fitted = replicas.fitted
    series = fitted.series
    source = series.source
    real = Innovations.of(fitted.equations, fitted.problem.data, fitted.values, fitted.smoothed.mean)
    parts = [real, Innovations.of_refits(replicas.refitted)]
    if source:
        context = Context(source.timeline.clock, series.is_linked[0], source.timeline.times, source.spare)
    else:
        times = np.arange(1.0, series.is_real.shape[1] + 1)
        context = Context(times, series.is_linked[0], times)
    for name in fitted.definition.observed:
        if name in fitted.problem.layout.left_out:
            continue
        keys = [key for key, cell in fitted.problem.cells.items() if cell.column == name]
        state = _counted_state(fitted, name)
        logs = None
        if state is not None:
            means = np.concatenate([series.step_means(name), replicas.series.step_means(name)])
            logs = np.log(np.where(means > 0, means, np.nan))
            keys = keys or [fitted.equations.state_names[state]]
        column = series_checks.column_from(parts, repr(name), keys, _REMEDIES, state, logs)
        yield from series_checks.discrepancies(column, context, repr)


def _counted_state(fitted: Fitted, column: str) -> int | None:
    """If a column depends on just one state, as a count or an index does, return that state's place."""
    names = fitted.equations.state_names
    centre = fitted.centre(column)
    if centre is None:
        return names.index(fitted.definition.exact[column])
    states_read = names_in([centre]).intersection(names)
    if len(states_read) != 1:
        return None
    return names.index(states_read.pop())
