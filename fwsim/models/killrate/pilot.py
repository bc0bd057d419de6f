"""A study that repeats a user's own design, with its best fit as the truth."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.models.base import OK, Row
from fwsim.models.killrate.candidates import RESPONSES
from fwsim.models.killrate.plain import expected_rates
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import MAX_ROWS, KillRateSettings

log = logging.getLogger(__name__)

_MULTIPLES = (0.125, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16)  # of the pilot's size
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
        residuals = data.rates[0] - expected_rates(data, response, values, depletes=False)
        residuals = residuals[data.is_observation[0]]
        truth["rate_sd"] = float(np.sqrt((residuals**2).sum() / (len(residuals) - len(values))))
    else:
        design["effort"] = data.effort
        log.warning("The study's counts have only %s noise. If yours have more, it will be optimistic.", likelihood)
    truth |= {key: column[0].tolist() for key, column in design.items() if column is not None}

    fitted = [row["candidate"] for row in rows if row["status"] == OK]
    layout = KillRateSettings(**truth).layout(likelihood)
    rivals = layout.choose(fitted if len(fitted) > 1 else None)
    fewest = max(map(layout.fewest_rows, rivals))
    return {
        "grid": {"sample_size": [n for times in _MULTIPLES if fewest <= (n := round(size * times)) <= MAX_ROWS]},
        "simulate": truth,
        "fit": {"likelihood": likelihood, "candidates": [each.name for each in rivals]},
    }
