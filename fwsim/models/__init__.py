"""The models, and the names that a user's own model is built from."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fwsim.models.base import Estimate, Fits, Model, Simulated, Truth
    from fwsim.models.settings import SettingError, Settings
    from fwsim.numerics.streams import replicate_generator

__all__ = [
    "Estimate",
    "Fits",
    "Model",
    "SettingError",
    "Settings",
    "Simulated",
    "Truth",
    "replicate_generator",
]

_HOMES = {
    "SettingError": "fwsim.models.settings",
    "Settings": "fwsim.models.settings",
    "replicate_generator": "fwsim.numerics.streams",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that listing the models loads neither NumPy nor Numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES.get(name, "fwsim.models.base")), name)
