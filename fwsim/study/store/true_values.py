"""The truth of each derived quantity in each replicate, which is stored beside its estimates."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fwsim.models.base import Model, Simulated, Truth
from fwsim.numerics import Array


def derived_among(model: Model[Any, Any, Any], parameters: Iterable[str]) -> list[str]:
    return [name for name in parameters if (meaning := model.meaning(name)) and meaning.is_derived]


def true_column(name: str) -> str:
    return f"{name}_true"


def true_values(name: str, simulated: Simulated[Any], truth: Truth, replicates: int) -> Array:
    """One for each replicate, or NaN where the model gives none."""
    values = simulated.true_values.get(name, truth.parameters.get(name, np.nan))
    return np.broadcast_to(np.asarray(values, np.float64), replicates)
