"""Writes the draws: as a table that R's posterior package reads, or in ArviZ's layout of NetCDF."""

import importlib.util
import io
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
    """The draws of one number, such as one source's share in one diet."""

    name: str
    labels: Mapping[str, str]  # one in each of its dimensions
    draws: Array  # [chain, draw]


def require_writer(path: str | Path) -> None:
    """Check that the libraries for this kind of file are installed."""
    if _is_netcdf(path):
        for library in ("h5netcdf", "h5py"):
            if importlib.util.find_spec(library) is None:
                raise MissingExtraError("Writing NetCDF", library, "netcdf")


def _is_netcdf(path: str | Path) -> bool:
    return Path(path).suffix.lower() == NETCDF


def draws_file(path: str | Path, fits: Mapping[str, Fit], error: str) -> pa.Table | bytes:
    """Return the contents of --draws-out. The keys of `fits` are the titles of the groups of --by."""
    variables: list[Variable] = []
    for title, fit in fits.items():
        variables += _shares(title, fit)
        for variable in _parameters(fit, error):
            if title:
                variables.append(variable._replace(labels={"fit": title, **variable.labels}))
            else:
                variables.append(variable)
    if _is_netcdf(path):
        return _netcdf(variables)
    return _table(variables)


def _shares(title: str, fit: Fit) -> Iterator[Variable]:
    for diet in fit.printed_diets:
        labels = {}
        if title or fit.mixture.effects:
            labels["group"] = joined(title, diet.place.title(fit.mixture)) or "overall"
        for source, shares in fit.draws.shares(diet.place).items():
            yield Variable("share", labels | {"source": source}, shares)


def _parameters(fit: Fit, error: str) -> Iterator[Variable]:
    mixture, parameters = fit.mixture, fit.draws.parameters
    for name, factor in mixture.fixed.items():
        offsets = fit.draws.offsets(name)
        for level, label in enumerate(factor.levels):
            if level == 0 and not factor.is_centred:  # its offset is always 0
                continue
            for k, source in enumerate(mixture.source_names):
                yield Variable(
                    "offset", {"level": f"{name} = {label}", "fitted_source": source}, offsets[:, :, level, k]
                )
    first_slope = sum(len(factor.levels) - 1 for factor in mixture.fixed.values())
    for column, name in enumerate(mixture.covariates, first_slope):
        for k, source in enumerate(mixture.source_names):
            slopes = parameters["coefficients"][:, :, column, k]
            yield Variable("slope", {"covariate": name, "fitted_source": source}, slopes)
    for i, name in enumerate(mixture.random):
        yield Variable("group_sd", {"factor": name}, parameters[f"group_sd{i}"])
    for j, tracer in enumerate(fit.errors):
        yield Variable(ERROR_PARAMETERS[error], {"tracer": tracer}, parameters["error"][..., j])
    for one, other in fit.correlations:
        draws = parameters["correlation"][..., mixture.tracers.index(one), mixture.tracers.index(other)]
        yield Variable("residual_correlation", {"pair": f"{one} and {other}"}, draws)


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
    """Return the bytes of a NetCDF file. A share that a group lacks is NaN."""
    import h5netcdf
    import h5py

    places: dict[str, dict[str, int]] = {}
    for variable in variables:
        for dimension, label in variable.labels.items():
            known = places.setdefault(dimension, {})
            known.setdefault(label, len(known))
    shape = variables[0].draws.shape
    sink = io.BytesIO()
    with h5netcdf.File(sink, "w") as file:
        group = file.create_group("posterior")
        group.attrs["inference_library"] = "fwsim"
        for dimension, size in zip(("chain", "draw"), shape, strict=True):
            group.dimensions[dimension] = size
            group.create_variable(dimension, (dimension,), data=np.arange(size))
        for dimension, labels in places.items():
            group.dimensions[dimension] = len(labels)
            group.create_variable(dimension, (dimension,), h5py.string_dtype())[:] = np.array(list(labels), object)
        for name in dict.fromkeys(variable.name for variable in variables):
            parts = [variable for variable in variables if variable.name == name]
            values = np.full((*shape, *(len(places[dimension]) for dimension in parts[0].labels)), np.nan)
            for variable in parts:
                place = tuple(places[dimension][label] for dimension, label in variable.labels.items())
                np.moveaxis(values, (0, 1), (-2, -1))[place] = variable.draws
            group.create_variable(name, ("chain", "draw", *parts[0].labels), data=values)
    return sink.getvalue()
