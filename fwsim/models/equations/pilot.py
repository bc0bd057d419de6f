"""A study that repeats a user's series, with its starts and inputs, under the truths that it supports."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fwsim.models.base import Model, Row
from fwsim.models.equations import data_models, requirements
from fwsim.models.equations.definition import Definition
from fwsim.models.equations.fitted import Fitted
from fwsim.models.equations.likelihood import efforts, held_by, inputs_of_steps
from fwsim.models.equations.names import TIME, start_key
from fwsim.models.equations.series import Series
from fwsim.models.equations.settings import MAX_ROWS, Fitting
from fwsim.models.pilots import bootstrapped, open_candidates, weighted
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.tables.sheet import listed

log = logging.getLogger(__name__)

_SIZES = (10, 15, 20, 25, 30, 40, 50, 60, 80, 100, 150, 200)
_REPLICATES = 1000


def study_blocks(
    model: Model[Any, Any, Any], definition: Definition, series: Series, fitting: Fitting, fits: Sequence[Row]
) -> dict[str, Any]:
    """Write the blocks of the config that --save-config saves. `fits` are all to the same data, best first."""
    best = Fitted(definition, series, fitting, fits[0])
    data_model = _data_model(best)
    conditions = _starts(best) | _inputs(definition, series) | {"if_negative": "count"}
    steps = min(MAX_ROWS, series.is_real.shape[1])
    fit = fitting.model_dump(include={"bounds", "fixed"}, exclude_defaults=True)
    if fitting.candidates and 1 < len(fitting.candidates) < len(definition.candidates):
        fit["candidates"] = fitting.candidates
    if data_model != data_models.DEFAULT:
        fit["data_models"] = [data_model]

    def as_settings(row: Row) -> dict[str, Any]:
        return _true_values(definition, fitting, row)

    truths: list[dict[str, Any]] = []
    for row, count in open_candidates(fits):
        alone = {"candidates": [row["candidate"]], "data_models": [data_model], "intervals": "none"}
        pilot = conditions | {"sample_size": steps}
        drawn = bootstrapped(model, pilot, fitting.model_copy(update=alone), row, as_settings, count)
        truths += weighted(drawn or [as_settings(row)], row["weight"])
    simulate = as_settings(fits[0]) | conditions
    sizes = [size for size in _sizes_to_try(steps) if _is_enough(model, definition, simulate, size, fit)]
    _warn_of_differences(best)
    blocks = {"replicates": _REPLICATES, "grid": {"sample_size": sizes}, "simulate": simulate, "fit": fit}
    return {key: block for key, block in blocks.items() if block} | {"truths": truths}


def _data_model(best: Fitted) -> str:
    """Name the data model of the pilot's fit. It also leaves out any column that was empty in the pilot."""
    if lacking := [name for name in best.definition.observed if name in best.problem.layout.left_out]:
        return data_models.name_without("+".join(lacking))
    return data_models.DEFAULT


def _true_values(definition: Definition, fitting: Fitting, row: Row) -> dict[str, Any]:
    """Take a fit's estimates as true values."""
    held = held_by(definition, fitting, row["candidate"])
    values: dict[str, Any] = {}
    for name, (low, high) in (definition.bounds | fitting.bounds).items():
        if name in held:
            values[name] = _unrounded(held[name])
        elif row[name] is not None and np.isfinite(row[name]):
            values[name] = row[name]
        else:  # only a column that was left out could estimate it
            values[name] = _middle(low, high)
    return values


def _middle(low: float, high: float) -> float:
    """The middle of a parameter's bounds, on the scale on which it is searched."""
    if low > 0:
        return float(np.sqrt(low * high))
    return (low + high) / 2


def _unrounded(value: float) -> float | str:
    """Write a held value as text if saving would round it, since the truth would then leave its candidate."""
    if float(f"{value:.4g}") == value:
        return value
    return repr(value)


def _starts(best: Fitted) -> dict[str, Any]:
    first = np.exp(best.smoothed.mean[0, 0]).tolist()
    return {start_key(name): value for name, value in zip(best.equations.state_names, first, strict=True)}


def _inputs(definition: Definition, series: Series) -> dict[str, Any]:
    """Give each input as one number if it never varies, and otherwise as the list of the pilot's values."""
    effort_inputs: set[str] = set()
    for distribution in definition.distributions.values():
        effort_inputs.update(efforts(definition, distribution))
    inputs: dict[str, Any] = {}
    for name in definition.inputs:
        values: Array = series.step_means(name)[0, :MAX_ROWS]
        if np.isnan(values).all():
            inputs[name] = 1.0  # only a column that was left out reads it
            continue
        if name in effort_inputs - inputs_of_steps(definition):  # the efforts of repeats add up
            values = np.nansum(series.cells[name][0, :MAX_ROWS], axis=1)
        values = np.where(np.isnan(values), np.nanmedian(values), values)
        if name == TIME and np.array_equal(values, np.arange(1, len(values) + 1)):
            continue  # as it is by default, and it then runs on
        if np.ptp(values) == 0:
            inputs[name] = float(values[0])
        else:
            inputs[name] = values.tolist()
    return inputs


def _sizes_to_try(steps: int) -> list[int]:
    longer = [size for size in (steps, 3 * steps // 2, 2 * steps) if _SIZES[-1] < size <= MAX_ROWS]
    return [*_SIZES, *longer]


def _is_enough(
    model: Model[Any, Any, Any], definition: Definition, simulate: Mapping[str, Any], size: int, fit: Mapping[str, Any]
) -> bool:
    """Whether a series of this size has enough observations to fit every candidate."""
    fitting = requirements.settled(definition, Fitting(**fit))
    try:
        model.check(model.settings(**simulate, sample_size=size), fitting)
    except SettingError as error:
        return error.key != "sample_size"  # any other fault is the user's to see and mend
    return True


def _warn_of_differences(best: Fitted) -> None:
    """Say where the saved study cannot copy the pilot."""
    definition = best.definition
    series = best.series
    assert series.source is not None
    differences = []
    if len(series.source.timeline.sites) > 1:
        differences.append("several sites")
    if series.repeats > 1:
        differences.append("repeated times")
    used = [name for name in definition.observed if name not in best.problem.layout.left_out]
    by_effort = {name for name, distribution in definition.distributions.items() if efforts(definition, distribution)}
    if any(np.isnan(series.step_means(name)).any() for name in used if name not in by_effort):
        differences.append("gaps")
    if differences:
        log.warning(
            "The pilot has %s. The saved study has one series, observed once in every step.", listed(differences)
        )
    if unknown := [name for name in definition.bounds if name not in best.values]:
        names = listed([definition.named(name) for name in unknown], len(unknown))
        log.warning("The pilot has no data to estimate %s, so the saved study takes the middle of the bounds.", names)
