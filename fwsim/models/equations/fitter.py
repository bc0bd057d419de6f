"""Has the engine fit a batch, one layout at a time, and gathers what it finds into a `Fits` for each candidate."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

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
_BLANK_ESTIMATE = {"value": np.nan, "lower": np.nan, "upper": np.nan, "at_bound": False, "unidentified": False}


class _Part(NamedTuple):
    """One candidate's fits to the series that share a layout."""

    positions: list[int]  # of those series in the batch
    fit: Fit


def fit(definition: Definition, series: Series, fitting: Fitting) -> Iterator[Fits]:
    """Fit every candidate under every data model to each series of the batch."""
    for data_model in fitting.data_models or [data_models.DEFAULT]:
        parts: dict[str, list[_Part]] = {name: [] for name in fitting.candidates or definition.candidates}
        for positions in _positions_by_layout(definition, series, data_model):
            batch = series.take(positions)
            problem = problem_for(definition, batch, fitting, data_model)
            calibrate = None
            if fitting.intervals == "calibrated":
                calibrate = functools.partial(_cut_offs, definition, batch, fitting, data_model)
            fits = fit_candidates(
                problem.equations, problem.data, problem.bounds, problem.candidates, fitting.intervals, calibrate
            )
            for candidate, candidate_fit in zip(problem.candidates, fits, strict=True):
                parts[candidate].append(_Part(positions, candidate_fit))
        for candidate in parts:
            yield _gathered(definition, series, fitting, data_model, candidate, parts[candidate])


def _positions_by_layout(definition: Definition, series: Series, data_model: str) -> list[list[int]]:
    """Group the series that can be fitted together. One that went negative, or has no observations, is in no group."""
    groups: dict[Layout, list[int]] = {}
    for position, layout in enumerate(layouts(definition, series, data_model)):
        if series.is_sound[position] and layout.left_out != definition.observed.keys():
            groups.setdefault(layout, []).append(position)
    return list(groups.values())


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
    parts: Sequence[_Part],
) -> Fits:
    """Put one candidate's fits back in the order of the batch. A series that was not fitted gets blanks."""

    def column(field: str, otherwise: Any, dtype: Any = None) -> NDArray[Any]:
        values = np.full(len(series), otherwise, dtype)
        for part in parts:
            values[part.positions] = getattr(part.fit, field)
        return values

    # Every parameter has an entry, so that results have their columns in the file's order.
    estimates = {}
    for name in definition.bounds:
        arrays = {field: np.full(len(series), blank) for field, blank in _BLANK_ESTIMATE.items()}
        if name in fitting.fixed and name not in definition.candidates[candidate]:
            arrays["value"][:] = fitting.fixed[name]
        for part in parts:
            if name in part.fit.estimates:
                for field, values in arrays.items():
                    values[part.positions] = getattr(part.fit.estimates[name], field)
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
