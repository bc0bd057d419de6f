"""Checks in a study: each replicate's best fit is checked as a user's own would be, and the outcome is recorded."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fwsim.models.base import Fits, Model, Row
from fwsim.models.checks import LEVEL, Checked
from fwsim.models.ranked import leaders
from fwsim.models.rows import fit_rows, schema_for

OUTCOMES = {
    "p_fit": "p of the checks, when this candidate is best",
    "found[misfit]": f"share of best fits that fail a check, at p < {LEVEL}",
}


def with_checks(
    model: Model[Any, Any, Any], fits: Sequence[Fits], size: int, check: Callable[[int, Row], Checked]
) -> list[Fits]:
    """Add the outcomes of the checks to the `extras` of a batch's fits.

    `check` is given the position of a data set in the batch, and the best fit of one data model to it.
    """
    rows = fit_rows(model, fits, np.ones(size, np.int64), schema_for(model, fits)).to_pylist()
    p_fit, found = np.full((2, len(fits), size), np.nan)
    for place in range(size):
        of_data_set = rows[place * len(fits) : (place + 1) * len(fits)]
        for best in leaders(of_data_set):
            if (p := check(place, best).p) is not None:
                p_fit[[row is best for row in of_data_set], place] = p
                found[[row["data_model"] == best["data_model"] for row in of_data_set], place] = p < LEVEL
    return [
        replace(candidate, extras={**candidate.extras, **dict(zip(OUTCOMES, outcomes, strict=True))})
        for candidate, *outcomes in zip(fits, p_fit, found, strict=True)
    ]
