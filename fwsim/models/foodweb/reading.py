"""What `fwsim fit` asks of the model about a table: the columns to expect, how to fit them, and the series."""

import re
from collections.abc import Iterable

from fwsim.models.base import LookAlike
from fwsim.models.foodweb import requirements, routing
from fwsim.models.foodweb.bounds import check_names
from fwsim.models.foodweb.columns import LOOK_ALIKES, find_columns
from fwsim.models.foodweb.options import FoodWebOptions
from fwsim.models.foodweb.reader import read_series
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting, settled_data_models
from fwsim.tables import Table

_UNIT = re.compile(r"[(\[](.+)[)\]]$")


def expected_columns(options: FoodWebOptions) -> list[str]:
    if options.species:
        return [options.time, options.species, options.count or "count"]
    return [options.time, options.predator, *(options.prey or ["N1"])]


def look_alikes(options: FoodWebOptions) -> Iterable[LookAlike]:
    return LOOK_ALIKES


def fitting_for(table: Table, options: FoodWebOptions) -> FoodWebFitting:
    _, columns = find_columns(table, options)
    shared = {key: value for key, value in options if key in FoodWebFitting.model_fields and value is not None}
    fitting = FoodWebFitting.model_validate(shared | {"index": None})
    fitting.data_models = settled_data_models(options.data_models, columns.given)
    fitting.counting_error = options.counting_error or ("known" if columns.has_errors else "none")
    units = {found[1].casefold() for name in columns.species if (found := _UNIT.search(name))}
    fitting.units = options.units or ("different" if len(units) > 1 else "same")
    requirements.check_columns(table, columns, fitting)
    others = ["sigma_rate"] * bool(columns.rates) + ["diet_dispersion"] * bool(columns.diet)
    check_names(fitting, len(columns.prey), routing.sd_names(len(columns.prey), fitting) + others)
    return fitting


def read(table: Table, options: FoodWebOptions) -> Series:
    series = read_series(table, options)
    requirements.check_series(table, series, fitting_for(table, options))
    return series
