"""Keeps a richer response from scoring below the simpler one that it becomes as h or w goes to 0."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb.bounds import user_range
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.numerics import Array
from fwsim.numerics.multistart import Jobs
from fwsim.statespace.coordinates import Box


def widened(simpler: Array, simpler_names: Sequence[str], names: Sequence[str], filler: Array | float) -> Array:
    """From the simpler response's columns to the richer one's. The new ones come from `filler`."""
    result = np.array(np.broadcast_to(filler, (len(simpler), len(names))), np.float64)
    result[:, [names.index(name) for name in simpler_names]] = simpler
    return result


def fall_back(
    jobs: Jobs, simpler: Jobs, simpler_names: Sequence[str], box: Box, fitting: FoodWebFitting
) -> NDArray[np.bool_]:
    """Where `jobs` ended behind, they take the simpler optimum. Returns which did.

    The new parameters go on their lower bounds, which then stand for 0. A default bound is there to keep the search
    finite, but where c is large even the least h has an effect.
    """
    names = box.coordinates.names
    is_open = not any(user_range(fitting, name) for name in names if name not in simpler_names)
    behind = (jobs.cost > simpler.cost) & is_open
    jobs.point[behind] = widened(simpler.point, simpler_names, names, box.lower)[behind]
    jobs.standard_error[behind] = widened(simpler.standard_error, simpler_names, names, np.inf)[behind]
    jobs.cost[behind], jobs.converged[behind] = simpler.cost[behind], simpler.converged[behind]
    return behind
