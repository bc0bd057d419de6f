"""The columns of a row of results, which studies and `fwsim fit` share."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from fwsim.errors import FwsimError
from fwsim.models.base import OK, Fits, Model
from fwsim.numerics.criteria import Criterion, deltas_and_weights, information_criteria

ARROW_TYPES = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string()}

_LEADING = {"replicate": int, "data_model": str, "candidate": str, "status": str, "loglik": float}
_LEADING |= {"k": int, "n_obs": int} | dict.fromkeys(["aic", "aicc", "bic", "delta", "weight"], float)
_FLAGS = ("at_bound", "unidentified")
SURVIVAL_FIELDS = [
    pa.field("attempts", pa.int64()),
    pa.field("survived", pa.bool_()),
    pa.field("particle_survival", pa.float64()),
]
FIXED_COLUMNS = (*_LEADING, *_FLAGS, *(field.name for field in SURVIVAL_FIELDS))


def fit_schema(model: Model[Any, Any, Any], parameters: Sequence[str], outcomes: Iterable[str] = ()) -> pa.Schema:
    limits = [f"{name}_{side}" for name in parameters for side in ("lower", "upper")]
    kinds = [
        *_LEADING.items(),
        *model.extra_columns.items(),
        *((name, float) for name in [*outcomes, *parameters, *limits]),
    ]
    kinds += [(flag, str) for flag in _FLAGS]
    schema = pa.schema([(name, ARROW_TYPES[kind]) for name, kind in kinds])
    if clashes := [name for name in schema.names if schema.names.count(name) > 1]:
        raise FwsimError(f"The model names a parameter or column {clashes[0]!r}, which results already use.")
    return schema


def schema_for(model: Model[Any, Any, Any], all_fits: Sequence[Fits]) -> pa.Schema:
    """The columns that these fits fill."""
    estimated = dict.fromkeys(name for each in all_fits for name in each.estimates)
    outcomes = dict.fromkeys(name for each in all_fits for name in each.extras if name not in model.extra_columns)
    return fit_schema(model, list(estimated), outcomes)


def fit_rows(
    model: Model[Any, Any, Any], all_fits: Iterable[Fits], replicates: NDArray[np.int64], schema: pa.Schema
) -> pa.Table:
    """A row for each data set and each of its fits, in that order. What does not apply is null."""
    fits = list(all_fits)
    shape = len(replicates), len(fits)

    def gather(values: Iterable[ArrayLike], dtype: Any = np.float64) -> NDArray[Any]:
        gathered = np.empty(shape, dtype)
        for position, value in enumerate(values):
            gathered[:, position] = value
        return gathered

    columns: dict[str, NDArray[Any]] = {
        "replicate": np.broadcast_to(replicates[:, None], shape),
        "k": gather((each.k for each in fits), np.int64),
        "n_obs": gather((each.n_obs for each in fits), np.int64),
        "loglik": gather(each.loglik for each in fits),
    }
    for name in ("data_model", "candidate", "status"):
        columns[name] = gather((getattr(each, name) for each in fits), object)
    if model.criterion:
        columns["status"][(columns["status"] == OK) & ~np.isfinite(columns["loglik"])] = "no_likelihood"
        columns |= _ranking(columns, model.criterion)

    for name in {name for each in fits for name in each.extras}.intersection(schema.names):
        dtype = object if model.extra_columns.get(name) is str else np.float64
        columns[name] = gather((each.extras.get(name, np.nan) for each in fits), dtype)
    for name in {name for each in fits for name in each.estimates}:
        if name not in schema.names:
            raise FwsimError(f"The model estimates {name!r}, but its `parameters` does not list it.")
        for part, column in (("value", name), ("lower", f"{name}_lower"), ("upper", f"{name}_upper")):
            columns[column] = gather(getattr(each.estimates.get(name), part, np.nan) for each in fits)
    for flag in _FLAGS:
        flagged = ({name: getattr(e, flag) for name, e in each.estimates.items()} for each in fits)
        columns[flag] = gather((_names_where(flags, len(replicates)) for flags in flagged), object)

    arrays = [
        pa.array(columns[field.name].ravel(), from_pandas=True).cast(field.type)
        if field.name in columns
        else pa.nulls(shape[0] * shape[1], field.type)
        for field in schema
    ]
    return pa.Table.from_arrays(arrays, schema=schema)


def _ranking(columns: Mapping[str, NDArray[Any]], criterion: Criterion) -> dict[str, NDArray[Any]]:
    """The criteria, and each fit's delta and weight among the fits of its data model."""
    criteria = information_criteria(columns["loglik"], columns["k"], columns["n_obs"])
    scores = np.where(columns["status"] == OK, criteria[criterion], np.nan)
    delta, weight = np.empty(scores.shape), np.empty(scores.shape)
    for data_model in set(columns["data_model"][0]):
        rivals = columns["data_model"][0] == data_model
        delta[:, rivals], weight[:, rivals] = deltas_and_weights(scores[:, rivals])
    return {name.lower(): each for name, each in criteria.items()} | {"delta": delta, "weight": weight}


def _names_where(flags: Mapping[str, ArrayLike], size: int) -> NDArray[Any]:
    """For each data set, the names whose flag is set, with spaces between."""
    is_set = np.zeros((size, len(flags) + 1), bool)  # the extra column gives even no flags a byte
    for column, flag in enumerate(flags.values()):
        is_set[:, column] = flag
    # Few patterns occur, so each is spelled out once.
    packed = np.packbits(is_set, axis=1)
    _, first, pattern = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return np.array([" ".join(itertools.compress(flags, row)) for row in is_set[first].tolist()], object)[pattern]
