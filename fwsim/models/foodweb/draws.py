"""Random numbers for the rows of a batch of runs, each with an address, so that no run depends on its batch."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.streams import normals, stream_key

_STEPS_OF_A_SITE = 2**20  # more than any run has


@dataclass(frozen=True)
class Draws:
    """The addresses of the random numbers for a batch of runs. A number depends on its replicate, step and redraw."""

    seed: int
    replicates: NDArray[np.int64]  # [run]
    steps: NDArray[np.int64]  # [row]: all different
    redraws: NDArray[np.int64] | int = 0  # [run]: how many of its replicate's runs came before

    def normals(self, purpose: str, count: int) -> Array:
        """Draw standard normals, as [run, row, count]. Those for different purposes are independent."""
        counters = self.replicates[:, None], self.steps, np.reshape(self.redraws, (-1, 1))
        return normals(stream_key(self.seed, f"foodweb {purpose}"), counters, count)

    def normals_at(
        self, purpose: str, count: int, runs: NDArray[np.intp], rows: NDArray[np.intp], redraw: int
    ) -> Array:
        """Draw standard normals for chosen pairs of a run and a row, as [pair, count]. A pair can be redrawn alone."""
        counters = self.replicates[runs], self.steps[rows], redraw
        return normals(stream_key(self.seed, f"foodweb {purpose}"), counters, count)


def steps_of_sites(sites: int, steps: range) -> NDArray[np.int64]:
    """Number these steps at each site in turn. A site's numbers do not depend on how many other sites there are."""
    return np.asarray(_STEPS_OF_A_SITE * np.arange(sites)[:, None] + np.array(steps), np.int64).ravel()
