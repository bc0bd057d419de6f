"""What a fit predicts. The engine makes the table of --predictions from these, and the figures of a report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

Kind: TypeAlias = Literal["state", "fitted", "residual", "curve", "projection"]


@dataclass(frozen=True)
class Prediction:
    """Some rows of the long table. Arrays are [row], and a scalar stands for all. Limits are those of 95% intervals.

    state        what was really there, given all the data
    fitted       what the fit expects of each observation
    residual     how far each observation is from that, in SDs
    curve        a response, over a grid of densities or of a covariate
    projection   a state after the last row
    """

    kind: Kind
    variable: str
    """What is predicted. For a species or its kills, the heading of the user's column."""
    candidate: str
    at: Mapping[str, ArrayLike]
    """Where: `time`, or the density and covariates under the user's headings. The first is a figure's x axis.
    Columns of text, such as a treatment, `scenario` or `data_model`, tell one line from another."""
    estimate: ArrayLike
    lower: ArrayLike = np.nan
    upper: ArrayLike = np.nan
    observed: ArrayLike = np.nan
    """The data, on the scale of `estimate`. Rows of the kind `fitted` have them."""
