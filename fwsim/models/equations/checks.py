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
    if fitted.series.is_real.shape[1] > series_checks.MOST_ROWS:
        return series_checks.TOO_LONG
    replicas = Replicas(fitted)
    with np.errstate(all="ignore"):  # a failed fit is NaN throughout
        outcome = series_checks.without_runs(replicas.tame, "a term by which each species limits itself")
        return outcome or calibrated(_discrepancies(replicas))


def cut_offs(fitted: Fitted) -> Array:
    """[parameter]: how far each profile must fall to hold the truth, in series like this one. NaN if unknown."""
    replicas = Replicas(fitted, series_checks.CALIBRATING_RUNS)
    with np.errstate(all="ignore"):
        if (
            fitted.series.is_real.shape[1] > series_checks.MOST_ROWS
            or len(replicas.tame.replicates) <= FEWEST_SIMULATIONS
        ):
            return np.full(len(fitted.equations.parameters), np.nan)
        return replicas.refitted.cut_offs()


def _discrepancies(replicas: Replicas) -> Iterator[Discrepancy]:
    fitted, series, source = replicas.fitted, replicas.fitted.series, replicas.fitted.series.source
    own = Innovations.of(fitted.equations, fitted.problem.data, fitted.values, fitted.smoothed.mean)
    parts, steps = [own, Innovations.of_refits(replicas.refitted)], np.arange(1.0, series.is_real.shape[1] + 1)
    context = Context(steps, series.is_linked[0], steps)
    if source:
        context = Context(source.timeline.clock, series.is_linked[0], source.timeline.times, source.spare)
    for name in fitted.definition.observed:
        if name in fitted.problem.layout.left_out:
            continue
        keys = [key for key, cell in fitted.problem.cells.items() if cell.column == name]
        state, logs = _counted_state(fitted, name), None
        if state is not None:
            means = np.concatenate([each.step_means(name) for each in (series, replicas.series)])
            logs = np.log(np.where(means > 0, means, np.nan))
            keys = keys or [fitted.equations.state_names[state]]
        column = series_checks.column_from(parts, repr(name), keys, _REMEDIES, state, logs)
        yield from series_checks.discrepancies(column, context, repr)


def _counted_state(fitted: Fitted, column: str) -> int | None:
    """The place of the one state that a column depends on, as a count or an index does."""
    names, centre = fitted.equations.state_names, fitted.centre(column)
    read = {fitted.definition.exact[column]} if centre is None else names_in([centre]).intersection(names)
    return names.index(read.pop()) if len(read) == 1 else None
