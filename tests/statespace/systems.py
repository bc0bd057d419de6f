"""Small state-space models, and series drawn from them."""

from dataclasses import dataclass, field, replace

import numpy as np

from fwsim.statespace.distributions import BetaBinomial, Binomial, Lognormal, NegativeBinomial, Normal, Poisson
from fwsim.statespace.equations import Data, Equations, Observation, State
from fwsim.statespace.expressions import constant, exp, log, sqrt, symbol
from fwsim.statespace.simulator import simulate

NEAR_THE_MODE = np.sqrt(1e-5)  # in SDs: the distance at which the kernel stops

N, P, r, K, a, m, q, phi, sigma, tau = (
    symbol(name, is_positive=True) for name in ("N", "P", "r", "K", "a", "m", "q", "phi", "sigma", "tau")
)
b, effort, harvest = symbol("b"), symbol("effort"), symbol("harvest")


@dataclass(frozen=True)
class System:
    states: list
    observed: dict
    truth: dict
    start: dict
    inputs: dict = field(default_factory=dict)  # each a list that repeats

    @property
    def equations(self):
        observations = tuple(Observation(*each) for each in self.observed.items())
        return Equations(tuple(self.truth), tuple(self.states), observations)

    def run(self, rows, replicates=(0,), seed=1):
        return simulate(self.equations, self.truth, self.start, self._inputs(rows), rows, seed, np.array(replicates))

    def drawn(self, rows, count=1, seed=1):
        """The data, and the log states behind them."""
        run = self.run(rows, range(count), seed)
        assert run.fault is None
        columns = run.observed | {name: np.tile(values, (count, 1)) for name, values in self._inputs(rows).items()}
        is_linked = np.ones(run.log_states.shape, bool)
        is_linked[:, -1] = False
        return Data(columns, np.full(is_linked.shape, np.nan), is_linked, np.ones((count, rows), bool)), run.log_states

    def _inputs(self, rows):
        return {name: np.resize(np.array(values, float), rows) for name, values in self.inputs.items()}


def ricker(distribution, **more_truth):
    states, truth = [State("N", N * exp(r * (1 - N / K)), sigma)], {"r": 0.8, "K": 100, "sigma": 0.2}
    return System(states, {"y": distribution}, truth | more_truth, {"N": 30}, {"effort": [20, 50, 35]})


PREDATION = System(
    [State("N", N * exp(r * (1 - N / K) - a * P), sigma), State("P", P * exp(m) / (1 + 3 * P / N), tau)],
    {"prey": Lognormal(N, constant(0.1)), "predators": Poisson(P), "kills": Poisson(a * N * effort)},
    {"r": 1, "K": 300, "a": 0.01, "m": 0.5, "sigma": 0.15, "tau": 0.2},
    {"N": 150, "P": 20},
    {"effort": [20, 0, 35]},
)
GOMPERTZ = System(
    [State("N", r * exp(b * log(N)), sigma)],
    {"y": Lognormal(N, tau)},
    {"r": 5, "b": 0.6, "sigma": 0.3, "tau": 0.15},
    {"N": 20},
)


def _ring(size):
    """Each state is held back by itself and by the one before it."""
    x = [symbol(f"x{i}", is_positive=True) for i in range(size)]
    states = [State(x[i].name, x[i] * exp(r - a * x[i] - b * x[i - 1]), sigma) for i in range(size)]
    observed = {f"y{i}": Lognormal(x[i], tau) for i in range(size)}
    truth = {"r": 1, "a": 0.01, "b": 0.004, "sigma": 0.2, "tau": 0.1}
    return System(states, observed, truth, {each.name: 40 + 5 * i for i, each in enumerate(x)})


SYSTEMS = {
    "lognormal": ricker(Lognormal(q * N, tau), q=0.5, tau=0.15),
    "normal": ricker(Normal(N, tau), tau=8),
    "normal, with an SD that follows the state": ricker(Normal(N, tau * sqrt(N)), tau=1.5),
    "poisson": ricker(Poisson(q * N), q=0.03),
    "negative binomial": ricker(NegativeBinomial(N, phi), phi=0.05),
    "binomial": ricker(Binomial(effort, N / (N + q)), q=80),
    "binomial, of the state": ricker(Binomial(N, q), q=0.4),
    "beta-binomial": ricker(BetaBinomial(effort, N / (N + q), phi), q=80, phi=0.05),
    "a root of no effort": replace(ricker(Poisson(sqrt(effort * q * N)), q=2), inputs={"effort": [3, 0, 5]}),
    "a harvest and a power": System(
        [State("N", r * (N - harvest) ** m, sigma)],
        {"y": Lognormal(N, tau)},
        {"r": 12, "m": 0.5, "sigma": 0.1, "tau": 0.1},
        {"N": 100},
        {"harvest": [0, 40, 20]},
    ),
    "two states": PREDATION,
    "SDs that depend on states": replace(
        PREDATION,
        states=[
            replace(PREDATION.states[0], sd=sigma * (P / 20) ** 0.7),
            replace(PREDATION.states[1], sd=sqrt(tau * tau + 1 / P + 2 / N)),
        ],
    ),
    "a state that is never observed": replace(
        PREDATION,
        states=[PREDATION.states[0], replace(PREDATION.states[1], start=Lognormal(0.1 * K, constant(0.5)))],
        observed={"prey": PREDATION.observed["prey"]},
    ),
    "a normal prior": replace(GOMPERTZ, states=[replace(GOMPERTZ.states[0], start=Normal(4 * r, constant(3)))]),
    "eight states": _ring(8),
}
