"""The points of a fit's profiles, as the column `profile_points` holds them, and the curves through them."""

import json
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from fwsim.models.base import Row
from fwsim.models.plankton.parameters import LOGGED
from fwsim.numerics.noisy_profile import Profile

Points: TypeAlias = Sequence[Sequence[float]]  # pairs of a value, on its natural scale, and a log-likelihood


def write_points(profiles: Mapping[str, Points]) -> str | None:
    return json.dumps(profiles) if profiles else None


def read_points(row: Row) -> dict[str, Points]:
    return dict(json.loads(row["profile_points"] or "{}"))


def smooth(name: str, points: Points) -> Profile:
    """The curve's values are on the search's scale."""
    values, logliks = np.reshape(points, (-1, 2)).T
    return Profile.through(np.log(values) if name in LOGGED else values, logliks)
