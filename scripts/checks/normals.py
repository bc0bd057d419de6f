"""The normal generator's tails, on 400 million draws."""

from pathlib import Path

import numpy as np
from scipy.stats import chisquare, norm

from fwsim.numerics.streams import normals, stream_key


def main(_scratch: Path) -> bool:
    edges = np.r_[-np.inf, np.arange(-5.25, 5.3, 0.25), np.inf]
    key, counts = stream_key(1, "verify"), np.zeros(len(edges) - 1)
    for replicate in range(100):
        counts += np.histogram(normals(key, (replicate, np.arange(1_000_000), 0), 4), edges)[0]
    expected = np.diff(norm.cdf(edges)) * counts.sum()
    p_value = chisquare(counts, expected).pvalue
    print(f"beyond 5.25 SD: {counts[[0, -1]].sum():.0f} draws, {expected[[0, -1]].sum():.0f} expected")
    print(f"chi-square over {len(counts)} bins: p = {p_value:.2f}")
    return bool(p_value > 0.001)
