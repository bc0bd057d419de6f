"""What one row of results implies for the series that it was fitted to."""

from collections.abc import Sequence

import numpy as np

from fwsim.models.base import Row
from fwsim.models.foodweb import plain
from fwsim.models.foodweb.responses import RESPONSES
from fwsim.models.foodweb.routing import is_survey
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.numerics import Array


def best_fits(rows: Sequence[Row]) -> list[Row]:
    """The winner under each data model. The last used the most data."""
    return list({row["data_model"]: row for row in rows if row["delta"] == 0}.values())


def fitted_states(series: Series, row: Row, fitting: FoodWebFitting) -> tuple[Array, Array]:
    """The mean and SD of each true log abundance, [row, species]. Exact counts are their own."""
    if not is_survey(series, row["data_model"], fitting):
        return series.log_abundance[0], np.zeros(series.log_abundance.shape[1:])
    from fwsim.models.foodweb.surveys.fitter import true_abundances

    smoothed = true_abundances(series, row, fitting)
    return smoothed.mean[0], smoothed.sd[0]


def kills_per_predator(row: Row, states: Array) -> Array:
    return np.asarray(plain.kills(RESPONSES[row["candidate"]], row, states)[0] / states[..., -1:])


def measured_kills(series: Series) -> Array | None:
    """Per predator per step, [row, prey]."""
    if series.kills is None or series.effort is None:
        return None if series.rates is None else series.rates[0]
    return np.asarray(series.kills[0] / np.where(series.effort[0] > 0, series.effort[0], np.nan)[:, None])
