"""Runs NumPyro's No-U-Turn sampler, compiled once for each model and shape of data.

NumPyro's `MCMC` class compiles on every run. Its functional kernel takes the data as an argument, so the
replicates of a study share one compiled program.
"""

import functools
import hashlib
import math
import os
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

from fwsim.models.bayes.coordinates import unpack
from fwsim.models.bayes.draws import Draws, NoStartError
from fwsim.models.bayes.modes import Peaks, Potential, find_peaks, propose_jump
from fwsim.models.bayes.settings import Sampling
from fwsim.models.settings import SettingError
from fwsim.numerics import Array

_BLOCK = 50  # steps between returns to Python, which shows progress and hears Ctrl-C
_TREE_DEPTHS = (8, 10)  # in warm-up, and after it
_ATTEMPTS_TO_START = 50
_MOST_DENSE = 60  # coordinates; warm-up is too short to learn a larger covariance matrix
_MOST_NUMBERS = 100_000_000  # chains × steps × coordinates, which bounds the memory
_WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=10000000"


class Target(Hashable, Protocol):
    """A posterior. Equal targets share compiled code, so all that varies between data sets belongs in `data`."""

    @property
    def is_correlated(self) -> bool:
        """Whether a dense mass matrix repays its cost."""

    def shapes(self, data: Any) -> Mapping[str, tuple[int, ...]]:
        """Return the blocks of unbounded coordinates. Chains start within 1 of their origin."""

    def evaluate(self, free: Mapping[str, jax.Array], data: Any) -> tuple[jax.Array, dict[str, jax.Array]]:
        """Return the log density, up to a constant, and the quantities to keep."""


def sample(
    target: Target,
    data: Any,
    sampling: Sampling,
    seed: int,
    on_steps: Callable[[int], object] | None = None,
    *,
    mode_starts: int = 0,
    threads: int = 1,
) -> Draws:
    """Draw from the posterior `target`, given `data`, which is a tuple of arrays.

    The data are hashed into the seed, so that no two data sets share their Monte Carlo error. `mode_starts` is the
    number of searches for separate peaks. The draws do not depend on `threads`.
    """
    digest = hashlib.sha256(b"".join(np.asarray(array).tobytes() for array in jax.tree.leaves(data))).digest()
    generator = np.random.default_rng([seed, int.from_bytes(digest)])
    size = sum(map(math.prod, target.shapes(data).values()))
    begin, advance = _kernels(target, sampling.warmup, sampling.target_accept, size <= _MOST_DENSE)
    iterations = sampling.warmup + sampling.draws
    if sampling.chains * iterations * size > _MOST_NUMBERS:
        most = _MOST_NUMBERS // size
        raise SettingError("draws", f"with {size:,} unknowns, all chains together can take {most:,} steps. Use fewer.")

    def next_block(state: Any) -> tuple[Any, Any]:
        with jax.enable_x64(True):  # each thread has its own setting
            state, block = advance(state, data, peaks)
            return state, jax.device_get(block)

    with jax.enable_x64(True), ThreadPoolExecutor(threads) as pool:
        data = jax.device_put(data)
        peaks = None
        if mode_starts:
            peaks = find_peaks(_potential(target, data), size, mode_starts, generator.spawn(1)[0])
        states = [_start(begin, data, size, generator, peaks, chain) for chain in range(sampling.chains)]
        peaks = jax.device_put(peaks)
        blocks = []
        for done in range(0, iterations, _BLOCK):
            if done and threads > 1:
                advanced = list(pool.map(next_block, states))
            else:  # the first block compiles the kernel, which one thread should do alone
                advanced = [next_block(state) for state in states]
            states = [state for state, _ in advanced]
            blocks.append(jax.tree.map(lambda *chains: np.stack(chains), *(block for _, block in advanced)))
            if on_steps:
                on_steps(sampling.chains * min(_BLOCK, iterations - done))

    def after_warmup(*parts: Array) -> Array:
        return np.concatenate(parts, 1)[:, sampling.warmup : iterations].copy()

    values, diverged = jax.tree.map(after_warmup, *blocks)
    if peaks is None:
        return Draws(values, int(diverged.sum()))
    return Draws(values, int(diverged.sum()), int(np.isfinite(peaks.log_masses).sum()))


def _start(
    begin: Callable[..., Any], data: Any, size: int, generator: np.random.Generator, peaks: Peaks | None, chain: int
) -> Any:
    """Return a chain's first state, from the first random position that has a finite density and gradient."""
    for _ in range(_ATTEMPTS_TO_START):
        seed = generator.integers(2**32)
        if peaks is None:
            position = generator.uniform(-1, 1, size)
        else:
            position = peaks.start(chain, generator)
        state = begin(seed, position, data)
        if np.isfinite(state.potential_energy) and np.isfinite(state.z_grad).all():
            return state
    raise NoStartError("The sampler found no values that both the data and the priors allow. Widen the priors.")


def _potential(target: Target, data: Any) -> Potential:
    def potential(position: Array) -> tuple[float, Array]:
        value, gradient = _potential_and_gradient(target)(position, data)
        return float(value), np.asarray(gradient)

    return potential


@functools.lru_cache(maxsize=16)
def _potential_and_gradient(target: Target) -> Callable[..., Any]:
    def potential(position: jax.Array, data: Any) -> jax.Array:
        return -target.evaluate(unpack(position, target.shapes(data)), data)[0]

    return compiled(jax.value_and_grad(potential), effort=0)


@functools.lru_cache(maxsize=16)
def _kernels(
    target: Target, warmup: int, target_accept: float, is_small: bool
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Return two compiled functions. The first begins a chain, and the second advances it by `_BLOCK` iterations."""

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

    def jump(state: Any, data: Any, peaks: Peaks) -> Any:
        key, proposal_key, choice_key = jax.random.split(state.rng_key, 3)
        position, log_factor = propose_jump(proposal_key, state.z, peaks)
        energy, gradient = jax.value_and_grad(lambda position: -evaluate(position, data)[0])(position)
        is_accepted = jnp.log(jax.random.uniform(choice_key)) < state.potential_energy - energy + log_factor
        moved = state._replace(z=position, z_grad=gradient, potential_energy=energy)
        return jax.tree.map(functools.partial(jnp.where, is_accepted), moved, state)._replace(rng_key=key)

    def advance(state: Any, data: Any, peaks: Peaks | None) -> Any:
        _, step = kernel(0, state.z, data)  # NumPyro's step works only after its own initialiser has run

        def keep(state: Any, _: None) -> tuple[Any, Any]:
            if peaks is not None:
                state = jump(state, data, peaks)
            state = step(state)
            return state, (evaluate(state.z, data)[1], state.diverging)

        return jax.lax.scan(keep, state, length=_BLOCK)

    return compiled(begin, effort=0), compiled(advance, effort=1)  # more effort takes longer than it saves


def compiled(function: Callable[..., Any], effort: int) -> Callable[..., Any]:
    """Compile a function with JAX. `effort` is XLA's optimisation level."""
    _start_xla()
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": effort, **_quick_emitters()})


@functools.cache
def _start_xla() -> None:
    """Start XLA with a setting that makes it compile the sampler's loops whole, which is much faster.

    XLA runs a loop one operation at a time unless it counts the loop as small. Only an environment variable can raise
    that threshold, and XLA reads it once, as it starts. So the variable is set for just that long.
    """
    before = os.environ.get("XLA_FLAGS")
    if "xla_backend_extra_options" in (before or ""):
        return
    os.environ["XLA_FLAGS"] = f"{before or ''} {_WHOLE_LOOPS}".strip()
    try:
        jax.devices()
    finally:
        if before is None:
            del os.environ["XLA_FLAGS"]
        else:
            os.environ["XLA_FLAGS"] = before


@functools.cache
def _quick_emitters() -> dict[str, bool]:
    """Return the option for XLA's older code generator, which compiles faster, if this XLA still has it."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(abs, compiler_options=options)(0)
    except jax.errors.JaxRuntimeError:
        return {}
    return options
