"""Runs NumPyro's No-U-Turn sampler, compiled once for each model and shape of data.

NumPyro's `MCMC` class compiles on every run. Its functional kernel takes the data as an argument, so the
replicates of a study share one compiled program.
"""

import functools
import hashlib
import math
import os
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Protocol

import jax
import numpy as np
from numpyro.infer.hmc import hmc

from fwsim.models.bayes.coordinates import unpack
from fwsim.models.bayes.draws import Draws, NoStartError
from fwsim.models.bayes.settings import Sampling
from fwsim.models.settings import SettingError
from fwsim.numerics import Array

_BLOCK = 50  # steps between returns to Python, which shows progress and hears Ctrl-C
_TREE_DEPTHS = (8, 10)  # in warm-up, and after it
_ATTEMPTS_TO_START = 50
_MOST_DENSE = 60  # coordinates; warm-up is too short to learn a larger covariance matrix
_MOST_NUMBERS = 100_000_000  # chains × steps × coordinates, which bounds the memory

# XLA runs a loop one operation at a time unless it counts the loop as small. Compiled whole, these loops are four
# times as fast. The threshold can only be set in the environment, before JAX's first computation.
if "xla_backend_extra_options" not in (_flags := os.environ.get("XLA_FLAGS", "")):
    _threshold = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=10000000"
    os.environ["XLA_FLAGS"] = f"{_flags} {_threshold}".strip()


class Target(Hashable, Protocol):
    """A posterior. Equal targets share compiled code, so all that varies between data sets belongs in `data`."""

    @property
    def is_correlated(self) -> bool:
        """Whether a dense mass matrix repays its cost."""

    def shapes(self, data: Any) -> Mapping[str, tuple[int, ...]]:
        """The blocks of unbounded coordinates. Chains start within 1 of their origin."""

    def evaluate(self, free: Mapping[str, jax.Array], data: Any) -> tuple[jax.Array, dict[str, jax.Array]]:
        """The log density, up to a constant, and the quantities to keep."""


def sample(
    target: Target, data: Any, sampling: Sampling, seed: int, on_steps: Callable[[int], object] | None = None
) -> Draws:
    """`data` is a tuple of arrays. They join `seed`, so that no two data sets share their Monte Carlo error."""
    digest = hashlib.sha256(b"".join(np.asarray(each).tobytes() for each in jax.tree.leaves(data))).digest()
    generator = np.random.default_rng([seed, int.from_bytes(digest)])
    size = sum(map(math.prod, target.shapes(data).values()))
    begin, advance = _kernels(target, sampling.warmup, sampling.target_accept, size <= _MOST_DENSE)
    steps, chains = sampling.warmup + sampling.draws, []
    if sampling.chains * steps * size > _MOST_NUMBERS:
        most = _MOST_NUMBERS // size
        raise SettingError("draws", f"with {size:,} unknowns, all chains together can take {most:,} steps. Use fewer.")
    with jax.enable_x64(True):
        data = jax.device_put(data)
        for _ in range(sampling.chains):
            state, blocks = _start(begin, data, size, generator), []
            for done in range(0, steps, _BLOCK):
                state, block = advance(state, data)
                blocks.append(jax.device_get(block))
                if on_steps:
                    on_steps(min(_BLOCK, steps - done))
            chains.append(jax.tree.map(lambda *parts: np.concatenate(parts)[sampling.warmup : steps], *blocks))
    values, diverged = jax.tree.map(lambda *parts: np.stack(parts), *chains)
    return Draws(values, int(diverged.sum()))


def _start(begin: Callable[..., Any], data: Any, size: int, generator: np.random.Generator) -> Any:
    for _ in range(_ATTEMPTS_TO_START):
        state = begin(generator.integers(2**32), generator.uniform(-1, 1, size), data)
        if np.isfinite(state.potential_energy) and np.isfinite(state.z_grad).all():
            return state
    raise NoStartError("The sampler found no values that both the data and the priors allow. Widen the priors.")


@functools.lru_cache(maxsize=16)
def _kernels(
    target: Target, warmup: int, target_accept: float, is_small: bool
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    def evaluate(position: jax.Array, data: Any) -> tuple[jax.Array, dict[str, jax.Array]]:
        return target.evaluate(unpack(position, target.shapes(data)), data)

    def kernel(seed: Any, position: Any, data: Any) -> tuple[Any, Callable[..., Any]]:
        initialise, step = hmc(lambda position: -evaluate(position, data)[0], algo="NUTS")
        state = initialise(
            position,
            warmup,
            dense_mass=target.is_correlated and is_small,
            target_accept_prob=target_accept,
            max_tree_depth=_TREE_DEPTHS,
            trajectory_length=None,
            rng_key=jax.random.PRNGKey(seed),
        )
        return state, step

    def begin(seed: int, position: Array, data: Any) -> Any:
        return kernel(seed, position, data)[0]

    def advance(state: Any, data: Any) -> Any:
        _, step = kernel(0, state.z, data)  # NumPyro's step works only after its own initialiser has run

        def keep(state: Any, _: None) -> tuple[Any, Any]:
            state = step(state)
            return state, (evaluate(state.z, data)[1], state.diverging)

        return jax.lax.scan(keep, state, length=_BLOCK)

    return _compiled(begin, effort=0), _compiled(advance, effort=1)  # more effort takes longer than it saves


def _compiled(function: Callable[..., Any], effort: int) -> Callable[..., Any]:
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": effort, **_quick_emitters()})


@functools.cache
def _quick_emitters() -> dict[str, bool]:
    """XLA's older code generator takes half the time to compile these programs. Later versions may drop it."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(abs, compiler_options=options)(0)
    except jax.errors.JaxRuntimeError:
        return {}
    return options
