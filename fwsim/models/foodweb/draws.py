"""Random numbers for the rows of a batch of runs, each with an address, so that no run depends on its batch."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.streams import normals, stream_key

_STEPS_OF_A_SITE = 2**20  # more than any run has


@dataclass(frozen=True)
class Draws:
    seed: int
    replicates: NDArray[np.int64]  # [run]
    steps: NDArray[np.int64]  # [row]: all different
    redraws: NDArray[np.int64] | int = 0  # [run]: how many of its replicate's runs came before

    def normals(self, purpose: str, count: int) -> Array:
        """[run, row, count]. Those of different purposes are independent."""
        counters = self.replicates[:, None], self.steps, np.reshape(self.redraws, (-1, 1))
        return normals(stream_key(self.seed, f"foodweb {purpose}"), counters, count)

    def normals_at(
        self, purpose: str, count: int, runs: NDArray[np.intp], rows: NDArray[np.intp], redraw: int
    ) -> Array:
        """[pair, count], for pairs of a run and a row, each of which can be drawn again by itself."""
        counters = self.replicates[runs], self.steps[rows], redraw
        return normals(stream_key(self.seed, f"foodweb {purpose}"), counters, count)


def steps_of_sites(sites: int, steps: range) -> NDArray[np.int64]:
    """Addresses for these steps at each site in turn. A site's are the same however many others there are."""
    return np.asarray(_STEPS_OF_A_SITE * np.arange(sites)[:, None] + np.array(steps), np.int64).ravel()
