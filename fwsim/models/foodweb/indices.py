"""What the data can say of an index: a column that is q times the abundance, for an unknown q.

A removal is a number of animals, so it fixes its species' scale. Kills tie each prey's scale to the predator's, as long
as they lower the prey, and diets tie the prey's to each other. Among species that are tied together, at least one must
have a known scale. If none has, one q is held at 1, and the others are relative to it.
"""

import numpy as np

from fwsim.models.foodweb.bounds import is_fixed, user_range
from fwsim.models.foodweb.responses import Response, species_names
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting, Uses
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_log

_USUAL_SHARE_KILLED = 0.2
_LARGEST_SHARE_REMOVED = 0.3


def anchored(series: Series, fitting: FoodWebFitting) -> list[str]:
    """The species whose scale is known without the help of any other."""
    found = []
    for name, is_removed in zip(species_names(series.prey), series.has_removals, strict=True):
        if name not in (fitting.index or ()) or is_fixed(fitting, f"q_{name}") or (is_removed and fitting.removals):
            found.append(name)
    return found


def held_at_one(series: Series, fitting: FoodWebFitting, uses: Uses, response: Response) -> list[str]:
    """List the species whose q the data cannot give, and which is therefore held at 1."""
    species, known = species_names(series.prey), anchored(series, fitting)
    groups = [[name] for name in species]
    if response.lowers_prey and uses.kills:
        groups = [species]
    elif response.lowers_prey and uses.diet:
        groups = [species[:-1], ["P"]]
    return [group[-1] for group in groups if not set(group) & set(known)]


def rough_log_q(series: Series, fitting: FoodWebFitting, log_mean: Array, log_kill_rate: Array) -> Array:
    """Guess the log of each q, as [series, species]. The guess sets only where searches start, and the units of bounds.

    `log_kill_rate` is [series, prey], and NaN where no kills are used.
    """
    log_q, known = np.zeros(log_mean.shape), anchored(series, fitting)
    species, indices = species_names(series.prey), fitting.index or ()
    for j, name in enumerate(species):
        if name in indices and (limits := user_range(fitting, f"q_{name}")):
            log_q[:, j] = portable_log(limits).mean()
        elif name in indices and name in known:
            assert series.removed is not None
            shares = portable_log(np.abs(series.removed[..., j]) + 1e-300) - series.log_abundance[..., j]
            log_q[:, j] = np.nan_to_num(portable_log(_LARGEST_SHARE_REMOVED) - np.fmax.reduce(shares, axis=1))
    # The q of a prey over the predator's, at which the kills would be a usual share of the prey.
    gaps = log_mean[:, :-1] - log_mean[:, -1:] - log_kill_rate + portable_log(_USUAL_SHARE_KILLED)
    if "P" not in known and known:
        first = species.index(known[0])
        log_q[:, -1] = np.nan_to_num(log_q[:, first] - gaps[:, first])
    for j, name in enumerate(species[:-1]):
        if name not in known and not user_range(fitting, f"q_{name}"):
            log_q[:, j] = np.nan_to_num(log_q[:, -1] + gaps[:, j])
    return log_q
