"""What to tell a user about the fits to one series."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.base import OK, Row
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebOptions

_SHORT_SERIES = 30  # transitions


def remarks(series: Series, rows: Sequence[Row], options: FoodWebOptions) -> Iterator[str]:
    assert series.labels is not None
    has_growth, has_diet = series.usable()
    times, step = series.labels.times, series.labels.step
    used, possible = int(has_growth.any(axis=2).sum()), round((np.nanmax(times) - np.nanmin(times)) / step)
    diets = f", and {int(has_diet.sum())} diets" if any(row["data_model"] == "integrated" for row in rows) else ""
    yield f"Used {used} of {possible} transitions{diets}."
    if diets and not options.mass:
        yield "Diets are taken as shares of the prey killed, so every prey must be in the same unit, or have a --mass."
    if not np.isclose(step, 1):
        yield f"Rates are per step of {step:g} in {series.labels.time}. If rows are missing throughout, give --step."
    if used < _SHORT_SERIES:
        yield f"With under {_SHORT_SERIES} transitions, intervals tend to be too narrow."
    capped = [
        f"epsilon{i}"
        for i in range(1, series.prey + 1)
        if not {"epsilon", f"epsilon{i}"} & {*options.bounds, *options.fixed}
        and any(row["status"] == OK and row[f"epsilon{i}"] == 1 for row in rows)
    ]
    if capped:
        yield (
            f"The cap of 1 binds on {' and '.join(capped)}. It assumes that predator and prey are in like units. "
            "If they are not, raise it, as in --bounds epsilon=1e-4:100."
        )
