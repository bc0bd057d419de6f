"""For --intervals calibrated: how far each parameter's profile must fall to hold the truth, in series like this one."""

from collections.abc import Mapping

import numpy as np

from fwsim.models.base import Estimate
from fwsim.models.checks import FEWEST_SIMULATIONS
from fwsim.models.foodweb.fitted import Fitted
from fwsim.models.foodweb.replicas import Replicas
from fwsim.models.foodweb.surveys.fitter import Solver
from fwsim.models.foodweb.terms import Candidate
from fwsim.models.series_checks import CALIBRATING_RUNS, MOST_ROWS
from fwsim.numerics import Array
from fwsim.statespace.refitting import calibrating_values


def cut_offs(solver: Solver, candidate: Candidate, profiled: Mapping[str, Estimate]) -> Array:
    """Return the fall in deviance for each [series, parameter]. It is NaN if the fit failed, or its runs die out."""
    series, solution = solver.seen.series, solver.solution(candidate)
    truths = calibrating_values(solution, {name: each.upper for name, each in profiled.items()})
    found = np.full(truths.shape, np.nan)
    if series.log_abundance.shape[1] > MOST_ROWS:
        return found
    for place in np.flatnonzero(np.isfinite(solution.best.cost) & (solver.seen.n_obs > 0)).tolist():
        values = dict(zip(solution.box.coordinates.names, truths[place].tolist(), strict=True))
        row = {"candidate": candidate.name, "data_model": solver.data_model, **values}
        replicas = Replicas(Fitted(series.take([place]), row, solver.fitting), CALIBRATING_RUNS)
        if len(replicas.tame.replicates) > FEWEST_SIMULATIONS:
            found[place] = replicas.refitted.cut_offs()
    return found
