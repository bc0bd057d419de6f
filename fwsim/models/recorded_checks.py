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
    """`check` takes the place of a data set in the batch, and the best fit of one data model to it."""
    rows = fit_rows(model, fits, np.ones(size, np.int64), schema_for(model, fits)).to_pylist()
    p_fit, found = np.full((2, len(fits), size), np.nan)
    for place in range(size):
        own = rows[place * len(fits) : (place + 1) * len(fits)]
        for best in leaders(own):
            if (p := check(place, best).p) is not None:
                p_fit[[row is best for row in own], place] = p
                found[[row["data_model"] == best["data_model"] for row in own], place] = p < LEVEL
    return [
        replace(each, extras={**each.extras, **dict(zip(OUTCOMES, outcomes, strict=True))})
        for each, *outcomes in zip(fits, p_fit, found, strict=True)
    ]
