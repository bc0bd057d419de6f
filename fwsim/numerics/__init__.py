"""Random streams, vector maths, optimisers, filters and information criteria. No ecology, no users' files."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
