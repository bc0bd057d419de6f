"""Has the engine fit a batch, one layout at a time, and gathers what it finds into a `Fits` for each candidate."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import Estimate, Fits
from fwsim.models.equations import checks, data_models
from fwsim.models.equations.definition import Definition
from fwsim.models.equations.fitted import Fitted
from fwsim.models.equations.likelihood import Layout, free_parameters, layouts, problem_for
from fwsim.models.equations.series import Series
from fwsim.models.equations.settings import Fitting
from fwsim.numerics import Array
from fwsim.statespace.fitter import Fit, fit_candidates

WENT_NEGATIVE = "went_negative"
_NO_DATA = "no_data"
_PARTS = {"value": np.nan, "lower": np.nan, "upper": np.nan, "at_bound": False, "unidentified": False}


def fit(definition: Definition, series: Series, fitting: Fitting) -> Iterator[Fits]:
    for data_model in fitting.data_models or [data_models.DEFAULT]:
        alike: dict[Layout, list[int]] = {}
        for position, layout in enumerate(layouts(definition, series, data_model)):
            if series.is_sound[position] and layout.left_out != definition.observed.keys():
                alike.setdefault(layout, []).append(position)
        found: dict[str, list[tuple[list[int], Fit]]] = {
            name: [] for name in fitting.candidates or definition.candidates
        }
        for positions in alike.values():
            own, calibrate = series.take(positions), None
            problem = problem_for(definition, own, fitting, data_model)
            if fitting.intervals == "calibrated":
                calibrate = functools.partial(_cut_offs, definition, own, fitting, data_model)
            fits = fit_candidates(
                problem.equations, problem.data, problem.bounds, problem.candidates, fitting.intervals, calibrate
            )
            for candidate, each in zip(problem.candidates, fits, strict=True):
                found[candidate].append((positions, each))
        for candidate, parts in found.items():
            yield _gathered(definition, series, fitting, data_model, candidate, parts)


def _cut_offs(
    definition: Definition,
    series: Series,
    fitting: Fitting,
    data_model: str,
    place: int,
    candidate: str,
    estimates: Mapping[str, float],
) -> Array:
    row = {**estimates, "candidate": candidate, "data_model": data_model}
    return checks.cut_offs(Fitted(definition, series.take([place]), fitting, row))


def _gathered(
    definition: Definition,
    series: Series,
    fitting: Fitting,
    data_model: str,
    candidate: str,
    parts: Sequence[tuple[list[int], Fit]],
) -> Fits:
    def column(field: str, otherwise: Any, dtype: Any = None) -> NDArray[Any]:
        values = np.full(len(series), otherwise, dtype)
        for positions, each in parts:
            values[positions] = getattr(each, field)
        return values

    # Every parameter has an entry, so that results have their columns in the file's order.
    estimates = {}
    for name in definition.bounds:
        arrays = {part: np.full(len(series), otherwise) for part, otherwise in _PARTS.items()}
        if name in fitting.fixed and name not in definition.candidates[candidate]:
            arrays["value"][:] = fitting.fixed[name]
        for positions, each in parts:
            if name in each.estimates:
                for part, values in arrays.items():
                    values[positions] = getattr(each.estimates[name], part)
        estimates[name] = Estimate(**arrays)
    k = len(free_parameters(definition, fitting, candidate, data_models.left_out(definition, data_model)))
    return Fits(
        candidate=candidate,
        loglik=column("loglik", np.nan),
        k=column("k", k),
        n_obs=column("n_obs", 0),
        estimates=estimates,
        status=column("status", np.where(series.is_sound, _NO_DATA, WENT_NEGATIVE), object),
        data_model=data_model,
        extras={"transitions": column("transitions", 0)},
    )
