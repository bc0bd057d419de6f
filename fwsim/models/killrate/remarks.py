"""What a user should know about the fits to one data set."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.base import Row
from fwsim.models.killrate.candidates import RESPONSES
from fwsim.models.killrate.fitter import NO_KILLS, TOO_FEW_ROWS
from fwsim.models.killrate.plain import expected_rates
from fwsim.models.killrate.records import Records

_OVERDISPERSED = 1.5


def remarks(records: Records, rows: Sequence[Row], likelihood: str) -> Iterator[str]:
    labels, size = records.labels, records.prey.shape[2]
    assert labels is not None
    if labels.incomplete_rows:
        yield f"Rows left out for an empty cell: {labels.incomplete_rows} of {size + labels.incomplete_rows}."
    if len(labels.prey) > 1:
        yield "Parameters are numbered by prey: " + ", ".join(f"{i} is {n}" for i, n in enumerate(labels.prey, 1)) + "."
    if short := [row["candidate"] for row in rows if row["status"] == TOO_FEW_ROWS]:
        yield f"{size} rows are too few to define AICc for {', '.join(short)}."
    if any(row["status"] == NO_KILLS for row in rows):
        yield "A prey was never killed, so it has no response to estimate."
    if records.predator is not None and np.ptp(records.predator) == 0:
        yield f"{labels.predator} never varies, so the data cannot tell prey, ratio and predator dependence apart."
    best = next((row for row in rows if row["delta"] == 0), None)
    if best and likelihood != "least_squares" and (ratio := _dispersion(records, best, likelihood)) > _OVERDISPERSED:
        yield (
            f"Around {best['candidate']}, the counts have {ratio:.1f} times the {likelihood} variance. So the "
            "intervals are too narrow, and the ranking leans to candidates with more parameters."
        )


def _dispersion(records: Records, fit: Row, likelihood: str) -> float:
    """Pearson's χ² for each degree of freedom."""
    assert records.effort is not None
    depletes = likelihood == "binomial"
    mean = expected_rates(records, RESPONSES[fit["candidate"]], fit, depletes) * records.effort[0]
    variance = mean * (1 - mean / records.prey[0]) if depletes else mean
    return float(((records.kills[0] - mean) ** 2 / np.maximum(variance, 1e-12)).sum() / (fit["n_obs"] - fit["k"]))
