"""One candidate and a batch of data, in units that the data set themselves.

Densities are divided by their geometric means, and kill rates by their mean. Starts, bounds and
flags are all in these units, so none of them depends on the user's.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from fwsim.models.killrate.likelihood import LEAST_SQUARES, LIKELIHOODS, POISSON, Form, Sample
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.responses import Response
from fwsim.numerics import Array
from fwsim.numerics.criteria import LOG_2PI
from fwsim.numerics.vector_math import portable_log

LOG_OF_ZERO = -200.0  # stands for a density of 0
_REACH = math.log(1e6)  # at a bound, a term is a millionth, or a million times, of what the data can see


@dataclass(frozen=True)
class Problem:
    """The log of a parameter, in the user's units, is its coordinate + offset − tilt × its prey's m."""

    response: Response
    form: Form
    sample: Sample
    loglik_constant: Array  # [set]
    lower: Array  # [set, coordinate], like the rest
    upper: Array
    offset: Array
    tilt: Array


def _centred_log(values: Array) -> tuple[Array, Array]:
    """Logs less their mean over the last axis, and that mean. Zeros take no part in it."""
    is_positive = values > 0
    # Starting from the largest makes the result exactly 0 for a column that never varies.
    largest = np.where(is_positive.any(axis=-1), values.max(axis=-1), 1.0)
    logs = portable_log(np.where(is_positive, values / largest[..., None], 1.0))
    mean = logs.sum(axis=-1) / np.maximum(is_positive.sum(axis=-1), 1)
    return np.where(is_positive, logs - mean[..., None], LOG_OF_ZERO), mean + portable_log(largest)


def pose(response: Response, records: Records, likelihood: str) -> Problem:
    form = Form(LIKELIHOODS[likelihood], float(response.theta), response.saturates, response.is_inverse)
    sets, prey, rows = records.prey.shape
    log_density, density_unit = _centred_log(records.driver(response))
    uses_predator = response.uses_predator and records.predator is not None
    log_predator, predator_unit = _centred_log(np.asarray(records.predator if uses_predator else np.ones((sets, rows))))
    mean_rate = records.rates.mean(axis=-1, keepdims=True)
    mean_rate[mean_rate == 0] = 1.0
    rate_unit = portable_log(mean_rate[..., 0])

    if form.likelihood == LEAST_SQUARES:
        observed, exposure = records.rates / mean_rate, np.ones(records.prey.shape)
        constant = -rows * (0.5 * (LOG_2PI + 1) + rate_unit).sum(axis=1)
    else:
        assert records.effort is not None
        observed, exposure = records.kills, records.effort[:, None] * mean_rate
        terms = -gammaln(observed + 1)
        if form.likelihood != POISSON:
            terms += gammaln(records.prey + 1) - gammaln(records.prey - observed + 1)
        constant = terms.sum(axis=2).sum(axis=1)

    least_m, most_m = response.interference_range
    spread = np.abs(np.where(log_density == LOG_OF_ZERO, 0, log_density)).max(axis=-1)
    reach = _REACH + response.theta * (spread + most_m * np.abs(log_predator).max(axis=-1)[:, None])
    lower, upper, offset, tilt = np.zeros((4, sets, prey, 3))
    upper[..., 0] = reach
    upper[..., 1] = reach if response.is_inverse else _REACH * response.saturates
    lower -= upper
    lower[..., 2], upper[..., 2] = least_m, most_m
    multiplies_x = int(response.is_inverse)  # the slot of a or d
    offset[..., 0] = rate_unit
    offset[..., 1] = 0.0 if response.is_inverse else -rate_unit
    offset[..., multiplies_x] -= response.theta * density_unit
    tilt[..., multiplies_x] = -response.theta * predator_unit[:, None]

    arrays = (log_density, log_predator, observed, exposure, records.prey)
    sample = Sample(*(np.array(each, np.float64, order="C") for each in arrays))
    return Problem(response, form, sample, constant, *(each.reshape(sets, -1) for each in (lower, upper, offset, tilt)))
