"""Maps from the sampler's unbounded coordinates to parameters. Each also returns its log Jacobian or density."""

import math
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import softplus
from jax.typing import ArrayLike

from fwsim.models.bayes.settings import Prior
from fwsim.numerics import Array

_NEARLY_INFINITE = 1e100  # infinity itself has NaN gradients


def unpack(position: jax.Array, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, jax.Array]:
    """Split the sampler's flat vector into named blocks with the given shapes."""
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    parts = jnp.split(position, ends[:-1])
    return {name: part.reshape(shape) for (name, shape), part in zip(shapes.items(), parts, strict=True)}


def limits(priors: Sequence[Prior]) -> Array:
    """Return the supports of the priors as [2, prior]: first the lower ends, and then the upper ends."""
    return np.asarray(np.clip([prior.support for prior in priors], -_NEARLY_INFINITE, _NEARLY_INFINITE)).T


def clamp(free: jax.Array, low: ArrayLike, high: ArrayLike) -> tuple[jax.Array, jax.Array]:
    """Map the real line into (low, high), bending only within a unit or so of each end.

    A logistic map would bend the whole of a wide interval, and with it every straight ridge in a posterior.
    """
    below, above = softplus(low - free), softplus(free - high)
    log_jacobian = jnp.log(-jnp.expm1(jnp.subtract(low, high))) - below - above
    return free + below - above, log_jacobian.sum()


def log_prior(values: jax.Array, priors: Sequence[Prior]) -> jax.Array:
    """Return the log prior density of a vector that has one prior for each element."""
    if len(set(priors)) == 1:
        return jnp.sum(priors[0].log_kernel(values, jnp.log))
    return jnp.stack([prior.log_kernel(values[i], jnp.log) for i, prior in enumerate(priors)]).sum()


def positive(free: jax.Array, priors: Sequence[Prior]) -> tuple[jax.Array, jax.Array]:
    """Turn log-scale coordinates into positive parameters. Also return the log prior density of `free`."""
    log_value, log_jacobian = free, jnp.zeros(())
    if any(prior.family == "uniform" for prior in priors):
        log_value, log_jacobian = clamp(free, *np.log(np.maximum(limits(priors), 1 / _NEARLY_INFINITE)))
    value = jnp.exp(log_value)
    return value, log_prior(value, priors) + log_value.sum() + log_jacobian
