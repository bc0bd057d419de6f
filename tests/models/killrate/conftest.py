import numpy as np
import pytest

import fwsim


@pytest.fixture
def simulated():
    """One simulated data set, as a mapping of columns."""

    def simulate(seed=1, **settings):
        table = fwsim.simulate({"model": "killrate", "seed": seed, "replicates": 1, "simulate": settings})
        return {name: np.array(table[name]) for name in table.column_names if name not in ("series", "replicate")}

    return simulate


@pytest.fixture
def fit():
    """The rows of a fit, by candidate."""
    return lambda data, **options: {row["candidate"]: row for row in fwsim.fit("killrate", data, **options).to_pylist()}
