"""What the Bayesian models share: priors, NumPyro's sampler, and checks on its draws."""

import importlib.util

from fwsim.errors import MissingExtraError

LIBRARIES = ("jax", "numpyro")


def require_numpyro() -> None:
    """Call this before importing a module that imports JAX."""
    if importlib.util.find_spec("numpyro") is None:
        raise MissingExtraError("Fitting a Bayesian model", "numpyro", "bayes")
