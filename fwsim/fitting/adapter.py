"""Keeps models working that shape `fwsim fit` through hooks on `Model`, and not through a `TableFit`."""

from typing import Any

from fwsim.models.analysis import Analysis, Request
from fwsim.models.base import Model
from fwsim.models.ranked import RankedFit
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import TableFit


def table_fit_for(model: Model[Any, Any, Any], request: Request) -> TableFit[Any, Any]:
    return (model.table_fit or RankedFit)(model, request)


def whole_analysis(model: Model[Any, Any, Any], request: Request, needs_predictions: bool) -> Analysis | None:
    """From a model that takes over the whole command, --by included."""
    if needs_predictions and type(model).analyse is not Model.analyse:
        raise SettingError("predictions", "this model predicts no states, curves or fitted values. Leave it out.")
    return model.analyse(request)
