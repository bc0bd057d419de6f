"""A study that repeats a user's own design, with its best fit as the truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.models.base import OK, Row
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.responses import RESPONSES
from fwsim.models.killrate.settings import MAX_ROWS

_REPEATS = (1, 2, 3, 4, 6, 8, 12, 16)  # whole ones, because part of a design would leave out some densities
_SAMPLING = {"least_squares": "rates", "poisson": "counts", "binomial": "trials"}


def pilot_study(data: Records, rows: Sequence[Row], likelihood: str) -> dict[str, Any]:
    _, prey, size = data.prey.shape
    if prey > 1:
        raise InputError("--save-config: kill-rate studies simulate one prey. Fit one --prey at a time.")
    best = next(row for row in rows if row["delta"] == 0)
    response = RESPONSES[best["candidate"]]
    values = {name: best[name] for name in response.parameters()}
    truth = {"response": response.name, **values, "sampling": _SAMPLING[likelihood]}
    design = {"prey": data.prey[0], "other_prey": data.other_prey, "predator": data.predator}
    if likelihood == "least_squares":
        residuals = data.rates[0] - data.expected_rates(response, values, depletes=False)
        truth["rate_sd"] = float(np.sqrt((residuals**2).sum() / (size - len(values))))
    else:
        design["effort"] = data.effort
    truth |= {key: column[0].tolist() for key, column in design.items() if column is not None}
    fitted = [row["candidate"] for row in rows if row["status"] == OK]
    return {
        "grid": {"sample_size": [size * repeats for repeats in _REPEATS if size * repeats <= MAX_ROWS]},
        "simulate": truth,
        "fit": {"likelihood": likelihood} | ({"candidates": fitted} if len(fitted) > 1 else {}),
    }
