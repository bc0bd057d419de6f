"""Keeps a richer response from scoring below the simpler one that it becomes as h or w goes to 0."""

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb.bounds import Box, user_range
from fwsim.models.foodweb.responses import RESPONSES, Response
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.numerics import Array
from fwsim.numerics.multistart import Jobs


def nested_start(simpler: Array, response: Response, prey: int) -> Array:
    """The simpler response's optimum, with the new parameters as near to 0 as their bounds allow."""
    own, sds = np.hsplit(simpler, [_shared(response, prey)])
    return np.hstack([own, np.zeros((len(own), 1 if response.has_interference else prey)), sds])


def fall_back(
    jobs: Jobs, simpler: Jobs, response: Response, prey: int, box: Box, fitting: FoodWebFitting
) -> NDArray[np.bool_]:
    """Where `jobs` ended behind, they take the simpler optimum. Returns which did.

    The new parameters go on their lower bounds, which then stand for 0. A default bound is there to keep the search
    finite, but where c is large even the least h has an effect.
    """
    shared, names = _shared(response, prey), response.parameters(prey)
    is_open = not any(user_range(fitting, name) for name in names[shared:])
    behind = (jobs.cost > simpler.cost) & is_open
    new = box.lower[behind, shared : len(names)]
    for field, filler in (("point", new), ("standard_error", np.full(new.shape, np.inf))):
        own, sds = np.hsplit(getattr(simpler, field)[behind], [shared])
        getattr(jobs, field)[behind] = np.hstack([own, filler, sds])
    jobs.cost[behind], jobs.converged[behind] = simpler.cost[behind], simpler.converged[behind]
    return behind


def _shared(response: Response, prey: int) -> int:
    assert response.contains
    return len(RESPONSES[response.contains].parameters(prey))
