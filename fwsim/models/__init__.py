"""The models, and the names that a user's own model is built from."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fwsim.models.analysis import Analysis, Request
    from fwsim.models.averaging import Average
    from fwsim.models.base import Estimate, Fits, LookAlike, Model, Simulated, Truth
    from fwsim.models.glossary import Term
    from fwsim.models.help import Help
    from fwsim.models.meanings import Meaning, Methods
    from fwsim.models.predictions import Prediction
    from fwsim.models.ranked import RankedFit
    from fwsim.models.settings import SettingError, Settings
    from fwsim.models.table_fit import Group, TableFit
    from fwsim.numerics.streams import replicate_generator
    from fwsim.tables.sheet import Sheet
    from fwsim.tables.table import Table

__all__ = [
    "Analysis",
    "Average",
    "Estimate",
    "Fits",
    "Group",
    "Help",
    "LookAlike",
    "Meaning",
    "Methods",
    "Model",
    "Prediction",
    "RankedFit",
    "Request",
    "SettingError",
    "Settings",
    "Sheet",
    "Simulated",
    "Table",
    "TableFit",
    "Term",
    "Truth",
    "replicate_generator",
]

_HOMES = {
    "models.analysis": ("Analysis", "Request"),
    "models.averaging": ("Average",),
    "models.base": ("Estimate", "Fits", "LookAlike", "Model", "Simulated", "Truth"),
    "models.glossary": ("Term",),
    "models.help": ("Help",),
    "models.meanings": ("Meaning", "Methods"),
    "models.predictions": ("Prediction",),
    "models.ranked": ("RankedFit",),
    "models.settings": ("SettingError", "Settings"),
    "models.table_fit": ("Group", "TableFit"),
    "numerics.streams": ("replicate_generator",),
    "tables.sheet": ("Sheet",),
    "tables.table": ("Table",),
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that listing the models loads neither NumPy nor Numba."""
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"fwsim.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
