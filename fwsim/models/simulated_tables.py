"""Tables simulated from a fit, row for row like the user's: by `simulate_from_fit`, or else from `pilot_blocks`."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from pydantic import ValidationError

from fwsim.errors import InputError
from fwsim.models.base import OK, Model, Row
from fwsim.models.checks import FEWEST_SIMULATIONS, SIMULATIONS, seed_from
from fwsim.models.rows import fit_rows, schema_for
from fwsim.numerics import Array
from fwsim.tables.sheet import all_listed

Columns: TypeAlias = Mapping[str, np.ndarray]  # of floats or of text
_Model: TypeAlias = Model[Any, Any, Any]

_MOST_VALUES = 4_000_000  # in a column of all the simulations
_MOST_GROUPS = 12  # of `sample_size` rows each, in a table
_REFITS = 8
_UNMATCHED = "the model's simulations do not have the design of these data"


class NoSimulationsError(Exception):
    """Its text follows "because"."""


@dataclass(frozen=True)
class Simulations:
    batch: Any
    count: int
    design: Columns  # the columns that are the same in them all
    responses: Mapping[str, Array]  # [data set, row], with the user's first


@dataclass(frozen=True)
class Simulator:
    """A `RankedFit`'s two ways to simulate."""

    model: _Model
    fitting: Any
    from_fit: Callable[[Any, Row, int, range], Any]
    pilot: Callable[[Any, Sequence[Row]], Mapping[str, Any]]


def simulate_like(simulator: Simulator, data: Any, best: Row, rows: Sequence[Row]) -> Simulations:
    model = simulator.model
    [observed] = _written(model, data)
    seed = seed_from(np.zeros(0), *(column for column in observed.values() if column.dtype.kind == "f"))
    replicates = range(1, int(np.clip(_MOST_VALUES // _length(observed), FEWEST_SIMULATIONS + 1, SIMULATIONS)) + 1)
    if (batch := simulator.from_fit(data, best, seed, replicates)) is not None:
        return _aligned(model, observed, batch)

    rivals = [row for row in rows if row["data_model"] == best["data_model"]]
    study = _pilot(simulator, data, rivals)
    for size in _sizes(model, study, _length(observed)):
        with contextlib.suppress(NoSimulationsError, ValidationError, InputError):
            settings = model.settings(**{**study["simulate"], **size})
            _aligned(model, observed, model.simulate(settings, seed, replicates[:_REFITS]).data)
            break
    else:
        raise NoSimulationsError(_UNMATCHED)
    if model.truth(settings).candidate != best["candidate"]:
        raise NoSimulationsError("the study that the model makes from it simulates another candidate")
    found = _aligned(model, observed, model.simulate(settings, seed, replicates).data)
    if unfitted := _not_from_fit(simulator, settings, size, found, best, seed):
        raise NoSimulationsError(f"the model's simulations of {all_listed(unfitted)} do not follow from the fit")
    return found


def _pilot(simulator: Simulator, data: Any, rows: Sequence[Row]) -> Mapping[str, Any]:
    """Make the model's pilot study in silence, since what it has to say is about --save-config."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        return {"simulate": {}, "grid": {}, **simulator.pilot(data, rows)}
    except InputError:
        raise NoSimulationsError("the model cannot simulate from this fit") from None
    finally:
        logging.disable(before)


def _sizes(model: _Model, study: Mapping[str, Any], rows: int) -> Iterator[dict[str, int]]:
    """Yield changes to `simulate` that may give so many rows. Only a size can be left to the grid."""
    open_axes = [axis for axis in study["grid"] if axis not in study["simulate"]]
    axis = open_axes[0] if open_axes else "sample_size"
    if not open_axes:
        yield {}
    if len(open_axes) < 2 and (field := model.settings.model_fields.get(axis)) and field.annotation is int:
        sizes = [rows, rows - 1, *(rows // groups for groups in range(2, _MOST_GROUPS + 1) if rows % groups == 0)]
        levels = [level for level in study["grid"].get(axis, ()) if isinstance(level, int)]
        yield from ({axis: size} for size in dict.fromkeys([*sizes, *levels]))


def _not_from_fit(
    simulator: Simulator, settings: Any, size: Any, found: Simulations, best: Row, seed: int
) -> list[str]:
    """Find the columns that stay as they are when the estimates move, or that the user has set out in order.

    A study may draw its design at random, or hold a rate fixed. The user's data need not resemble those.
    """
    model, names = simulator.model, list(found.responses)
    # Sorted in the user's data, which come first, and not in the first two simulations.
    in_order = [name for name in names if _is_sorted(found.responses[name]).tolist()[:3] == [True, False, False]]
    [first] = _written(model, model.simulate(settings, seed, range(1, 2)).data)
    still = names
    for replicate in range(1, _REFITS + 1):
        data = model.simulate(settings, seed, range(replicate, replicate + 1)).data
        fits = list(model.fit(data, simulator.fitting))
        rows = fit_rows(model, fits, np.ones(1, np.int64), schema_for(model, fits)).to_pylist()
        rows = [row for row in rows if row["data_model"] == best["data_model"] and row["status"] == OK]
        with contextlib.suppress(NoSimulationsError, ValidationError, InputError):
            moved = settings
            if rows:
                moved = model.settings(**{**_pilot(simulator, data, rows)["simulate"], **size})
            [other] = _written(model, model.simulate(moved, seed, range(1, 2)).data)
            still = [name for name in still if np.array_equal(first[name], other[name], equal_nan=True)]
        if not still:
            break
    return list(dict.fromkeys([*still, *in_order]))


def _is_sorted(values: Array) -> np.ndarray:
    changes = np.diff(values, axis=-1)
    return np.asarray((changes >= 0).all(axis=-1) | (changes <= 0).all(axis=-1))


def _written(model: _Model, batch: Any) -> list[Columns]:
    def column(values: Any) -> np.ndarray:
        array = np.asarray(values)
        return array.astype(float if array.dtype.kind in "biuf" else str)

    return [{name: column(values) for name, values in each.items()} for each in model.write(batch)]


def _length(table: Columns) -> int:
    return max(map(len, table.values()))


def _aligned(model: _Model, observed: Columns, batch: Any) -> Simulations:
    """Split the columns into design and responses, with the simulations' rows put in the user's order."""
    tables = _written(model, batch)
    if any(name not in each or each[name].shape != observed[name].shape for each in tables for name in observed):
        raise NoSimulationsError(_UNMATCHED)
    stacked = {name: np.array([each[name] for each in tables]) for name in observed}
    design = [name for name, each in stacked.items() if _are_alike(each, each[:1], 0)]
    order = np.arange(_length(observed))
    if design:
        order[np.lexsort([observed[name] for name in design])] = np.lexsort([stacked[name][0] for name in design])
    if not all(_are_alike(observed[name], stacked[name][0, order], 1e-4) for name in design):
        raise NoSimulationsError(_UNMATCHED)
    responses = {
        name: np.vstack([observed[name], each[:, order]])
        for name, each in stacked.items()
        if name not in design and each.dtype.kind == observed[name].dtype.kind == "f"
    }
    if not responses:
        raise NoSimulationsError("no column of numbers varies among the model's simulations")
    return Simulations(batch, len(tables), {name: observed[name] for name in design}, responses)


def _are_alike(one: np.ndarray, other: np.ndarray, tolerance: float) -> bool:
    if one.dtype.kind == other.dtype.kind == "f":
        return bool(np.allclose(one, other, rtol=tolerance, atol=0, equal_nan=True))
    return bool((one.astype(str) == other.astype(str)).all())
