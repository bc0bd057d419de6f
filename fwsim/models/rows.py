"""The columns of a row of results, which studies and `fwsim fit` share."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from fwsim.errors import FwsimError
from fwsim.models.base import OK, Estimate, Fits, Model
from fwsim.numerics.criteria import Criterion, deltas_and_weights, information_criteria

ARROW_TYPES = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string()}

_LEADING = {"replicate": int, "data_model": str, "candidate": str, "status": str, "loglik": float}
_LEADING |= {"k": int, "n_obs": int} | dict.fromkeys(["aic", "aicc", "bic", "delta", "weight"], float)
_FLAGS = ("at_bound", "unidentified")
_NOT_ESTIMATED = Estimate(np.nan)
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
    estimated = dict.fromkeys(name for fit in all_fits for name in fit.estimates)
    outcomes = dict.fromkeys(name for fit in all_fits for name in fit.extras if name not in model.extra_columns)
    return fit_schema(model, list(estimated), outcomes)


def fit_rows(
    model: Model[Any, Any, Any], all_fits: Iterable[Fits], replicates: NDArray[np.int64], schema: pa.Schema
) -> pa.Table:
    """A row for each data set and each of its fits, in that order. What does not apply is null."""
    fits, count = list(all_fits), len(replicates)
    numbers = {
        "replicate": np.broadcast_to(replicates[:, None], (count, len(fits))),
        "k": _side_by_side([fit.k for fit in fits], count, np.int64),
        "n_obs": _side_by_side([fit.n_obs for fit in fits], count, np.int64),
        "loglik": _side_by_side([fit.loglik for fit in fits], count),
    }
    statuses = [_Coded.of(fit.status) for fit in fits]
    if model.criterion:
        statuses = [_failing_without_likelihood(status, fit.loglik) for status, fit in zip(statuses, fits, strict=True)]
        is_ok = _side_by_side([status.equals(OK) for status in statuses], count, bool)
        numbers |= _ranking(numbers, is_ok, [fit.data_model for fit in fits], model.criterion)

    for name in {name for fit in fits for name in fit.extras}.intersection(schema.names):
        dtype = object if model.extra_columns.get(name) is str else np.float64
        numbers[name] = _side_by_side([fit.extras.get(name, np.nan) for fit in fits], count, dtype)
    for name in {name for fit in fits for name in fit.estimates}:
        if name not in schema.names:
            raise FwsimError(f"The model estimates {name!r}, but its `parameters` does not list it.")
        estimates = [fit.estimates.get(name, _NOT_ESTIMATED) for fit in fits]
        numbers[name] = _side_by_side([estimate.value for estimate in estimates], count)
        numbers[f"{name}_lower"] = _side_by_side([estimate.lower for estimate in estimates], count)
        numbers[f"{name}_upper"] = _side_by_side([estimate.upper for estimate in estimates], count)

    texts = {
        "data_model": [_Coded.of(fit.data_model) for fit in fits],
        "candidate": [_Coded.of(fit.candidate) for fit in fits],
        "status": statuses,
    }
    for flag in _FLAGS:
        texts[flag] = [_flagged_names(fit.estimates, flag, count) for fit in fits]

    arrays = []
    for field in schema:
        if field.name in texts:
            array = _text_column(texts[field.name], count)
        elif field.name in numbers:
            array = pa.array(numbers[field.name].ravel(), from_pandas=True)
        else:
            array = pa.nulls(count * len(fits), field.type)
        if array.type != field.type:
            array = array.cast(field.type)
        arrays.append(array)
    return pa.Table.from_arrays(arrays, schema=schema)


def _side_by_side(values: Sequence[ArrayLike], count: int, dtype: Any = np.float64) -> NDArray[Any]:
    """One array, [data set, fit], from a value or an array for each fit."""
    gathered = np.empty((count, len(values)), dtype)
    for position, value in enumerate(values):
        gathered[:, position] = value
    return gathered


def _ranking(
    numbers: Mapping[str, NDArray[Any]], is_ok: NDArray[np.bool_], data_models: Sequence[str], criterion: Criterion
) -> dict[str, NDArray[Any]]:
    """The criteria, and each fit's delta and weight among the fits of its data model."""
    criteria = information_criteria(numbers["loglik"], numbers["k"], numbers["n_obs"])
    scores = np.where(is_ok, criteria[criterion], np.nan)
    delta, weight = np.empty(scores.shape), np.empty(scores.shape)
    for data_model in set(data_models):
        rivals = np.array(data_models) == data_model
        delta[:, rivals], weight[:, rivals] = deltas_and_weights(scores[:, rivals])
    return {name.lower(): values for name, values in criteria.items()} | {"delta": delta, "weight": weight}


class _Coded(NamedTuple):
    """One fit's text in each data set, as R keeps a factor. Few texts occur, and Python's strings are slow in bulk."""

    levels: list[str]
    codes: NDArray[np.intp]

    @classmethod
    def of(cls, texts: ArrayLike) -> "_Coded":
        texts = np.atleast_1d(np.asarray(texts, str))
        if (texts == texts[:1]).all():
            texts = texts[:1]
        levels, codes = np.unique(texts, return_inverse=True)
        return cls(levels.tolist(), codes)

    def equals(self, text: str) -> NDArray[np.bool_]:
        return np.array([level == text for level in self.levels], bool)[self.codes]


def _failing_without_likelihood(status: _Coded, loglik: ArrayLike) -> _Coded:
    has_none = status.equals(OK) & ~np.isfinite(np.asarray(loglik, np.float64))
    return _Coded([*status.levels, "no_likelihood"], np.where(has_none, len(status.levels), status.codes))


def _flagged_names(estimates: Mapping[str, Estimate], flag: str, count: int) -> _Coded:
    """For each data set, the names of the estimates that have this flag, with spaces between."""
    is_set = np.zeros((count, len(estimates) + 1), bool)  # the extra column gives a fit with no estimates a byte
    for column, estimate in enumerate(estimates.values()):
        is_set[:, column] = getattr(estimate, flag)
    packed = np.packbits(is_set, axis=1)
    _, first, codes = np.unique(packed.view(f"S{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return _Coded([" ".join(itertools.compress(estimates, row)) for row in is_set[first].tolist()], codes)


def _text_column(of_each_fit: Sequence[_Coded], count: int) -> pa.Array:
    levels: list[str] = []
    codes = []
    for coded in of_each_fit:
        codes.append(coded.codes + len(levels))
        levels += coded.levels
    return pa.array(levels, pa.string()).take(_side_by_side(codes, count, np.int32).ravel())
