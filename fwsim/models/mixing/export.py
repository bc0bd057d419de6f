"""Writes the draws: as a table that R's posterior package reads, or in ArviZ's layout of NetCDF."""

import importlib.util
import io
import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from fwsim.errors import MissingExtraError
from fwsim.models.mixing.contrasts import joined
from fwsim.models.mixing.fitter import Fit
from fwsim.models.mixing.settings import ERROR_PARAMETERS
from fwsim.numerics import Array

NETCDF = ".nc"
MOST_NUMBERS = 50_000_000


class Variable(NamedTuple):
    name: str
    labels: Mapping[str, str]  # one in each of its dimensions
    draws: Array  # [chain, draw]


def require_writer(path: str | Path) -> None:
    if Path(path).suffix.lower() == NETCDF:
        for library in (each for each in ("h5netcdf", "h5py") if importlib.util.find_spec(each) is None):
            raise MissingExtraError("Writing NetCDF", library, "netcdf")


def draws_file(path: str | Path, fits: Mapping[str, Fit], error: str) -> pa.Table | bytes:
    """`fits` is by the title of each group of --by."""
    variables = [each for name, fit in fits.items() for each in _variables(name, fit, error)]
    return _netcdf(variables) if Path(path).suffix.lower() == NETCDF else _table(variables)


def _variables(title: str, fit: Fit, error: str) -> Iterator[Variable]:
    mixture, parameters = fit.mixture, fit.draws.parameters
    own = {"fit": title} if title else {}
    for diet in (each for each in fit.diets if each.is_printed):
        group = {"group": joined(title, diet.place.title(mixture)) or "overall"} if title or mixture.effects else {}
        for source, shares in fit.draws.shares(diet.place).items():
            yield Variable("share", group | {"source": source}, shares)
    for name, factor in mixture.fixed.items():
        offsets = fit.draws.offsets(name)
        for level in range(0 if factor.is_centred else 1, len(factor.levels)):
            for k, source in enumerate(mixture.source_names):
                labels = own | {"level": f"{name} = {factor.levels[level]}", "fitted_source": source}
                yield Variable("offset", labels, offsets[:, :, level, k])
    first_slope = sum(len(factor.levels) - 1 for factor in mixture.fixed.values())
    for column, name in enumerate(mixture.covariates, first_slope):
        for k, source in enumerate(mixture.source_names):
            labels = own | {"covariate": name, "fitted_source": source}
            yield Variable("slope", labels, parameters["coefficients"][:, :, column, k])
    for i, name in enumerate(mixture.random):
        yield Variable("group_sd", own | {"factor": name}, parameters[f"group_sd{i}"])
    for j, tracer in enumerate(fit.errors):
        yield Variable(ERROR_PARAMETERS[error], own | {"tracer": tracer}, parameters["error"][..., j])
    for (i, one), (j, other) in itertools.combinations(enumerate(fit.errors if fit.correlations else ()), 2):
        yield Variable(
            "residual_correlation", own | {"pair": f"{one} and {other}"}, parameters["correlation"][..., i, j]
        )


def _table(variables: list[Variable]) -> pa.Table:
    chain, iteration = np.indices(variables[0].draws.shape).reshape(2, -1) + 1
    names = [".chain", ".iteration", ".draw"]
    columns: list[ArrayLike] = [chain, iteration, np.arange(len(chain)) + 1]
    for name, labels, draws in variables:
        indices = (label.replace(" = ", "=").replace(",", ";") for label in labels.values())  # R splits at commas
        names.append(f"{name}[{','.join(indices)}]")
        columns.append(draws.ravel())
    return pa.table(columns, names)


def _netcdf(variables: list[Variable]) -> bytes:
    """A share that a group lacks is NaN."""
    import h5netcdf
    import h5py

    places: dict[str, dict[str, int]] = {}
    for dimension, label in (pair for each in variables for pair in each.labels.items()):
        places.setdefault(dimension, {}).setdefault(label, len(places[dimension]))
    shape, sink = variables[0].draws.shape, io.BytesIO()
    with h5netcdf.File(sink, "w") as file:
        group = file.create_group("posterior")
        group.attrs["inference_library"] = "fwsim"
        for dimension, size in zip(("chain", "draw"), shape, strict=True):
            group.dimensions[dimension] = size
            group.create_variable(dimension, (dimension,), data=np.arange(size))
        for dimension, labels in places.items():
            group.dimensions[dimension] = len(labels)
            group.create_variable(dimension, (dimension,), h5py.string_dtype())[:] = np.array(list(labels), object)
        for name in dict.fromkeys(each.name for each in variables):
            own = [each for each in variables if each.name == name]
            values = np.full((*shape, *(len(places[dimension]) for dimension in own[0].labels)), np.nan)
            for each in own:
                place = tuple(places[dimension][label] for dimension, label in each.labels.items())
                np.moveaxis(values, (0, 1), (-2, -1))[place] = each.draws
            group.create_variable(name, ("chain", "draw", *own[0].labels), data=values)
    return sink.getvalue()
