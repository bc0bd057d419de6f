"""The models, and the names that a user's own model is built from."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fwsim.models.analysis import Analysis, Request
    from fwsim.models.base import Estimate, Fits, LookAlike, Model, Simulated, Truth
    from fwsim.models.settings import SettingError, Settings
    from fwsim.models.table_fit import Group, TableFit
    from fwsim.numerics.streams import replicate_generator
    from fwsim.tables.sheet import Sheet
    from fwsim.tables.table import Table

__all__ = [
    "Analysis",
    "Estimate",
    "Fits",
    "Group",
    "LookAlike",
    "Model",
    "Request",
    "SettingError",
    "Settings",
    "Sheet",
    "Simulated",
    "Table",
    "TableFit",
    "Truth",
    "replicate_generator",
]

_HOMES = ("models.settings", "models.base", "models.table_fit", "numerics.streams")


def __getattr__(name: str) -> Any:
    """Import on first use, so that listing the models loads neither NumPy nor Numba."""
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := importlib.import_module(f"fwsim.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
