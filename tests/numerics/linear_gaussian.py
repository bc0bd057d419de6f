"""A model whose likelihood is known: x ← a x + b + σ Z, observed with normal error τ. x restarts from 0."""

import numpy as np
from scipy import stats

TRUTH = np.array([0.9, 0.5, np.log(0.8), np.log(1.0)])  # a, b, ln σ, ln τ


class LinearGaussian:
    state_size = 1

    def __init__(self, size=160, stretch=20):
        generator, x = np.random.default_rng(8), 0.0
        self.restarts, self.observed = np.arange(size) % stretch == 0, np.empty(size)
        for n in range(size):
            x = generator.normal(TRUTH[0] * x * (not self.restarts[n]) + TRUTH[1], np.exp(TRUTH[2]))
            self.observed[n] = generator.normal(x, np.exp(TRUTH[3]))

    def __len__(self):
        return len(self.observed)

    def advance(self, n, states, parameters, noise):
        shocks = np.random.default_rng([*noise.key, noise.sweep, n + 1]).standard_normal(states.shape)
        states[...] = parameters[0] * states * (not self.restarts[n]) + parameters[1] + np.exp(parameters[2]) * shocks

    def log_density(self, n, states, parameters, out):
        z = (self.observed[n] - states[0]) / np.exp(parameters[3])
        out[...] = -0.5 * z * z - parameters[3] - 0.5 * np.log(2 * np.pi)

    def describe(self, n):
        return f"observation {n}"

    def kalman(self, point):
        a, b, process, error = *point[:2], *np.exp(2 * np.asarray(point[2:]))
        means, variances = [], []
        for y, restart in zip(self.observed, self.restarts, strict=True):
            if restart:
                mean = variance = 0.0
            mean, variance = a * mean + b, a * a * variance + process
            means.append(mean)
            variances.append(variance + error)
            gain = variance / (variance + error)
            mean, variance = mean + gain * (y - mean), (1 - gain) * variance
        return stats.norm.logpdf(self.observed, means, np.sqrt(variances)).sum()
