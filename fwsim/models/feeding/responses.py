"""The functional response. Every model's is a case of this one, and tests hold each compiled kernel to it.

With prey densities N and predator density P, one predator kills prey i at the rate

    f_i = a_i x_i / (1 + Σ_j a_j h_j x_j + w P),        x_i = (N_i / P^m)^θ

    a   attack rate, per unit of time and of x      θ   1, or 2 for a sigmoidal response
    h   handling time, per kill                     m   0 under prey dependence, 1 under ratio dependence
    w   interference, per unit of P

Type I has h = w = 0, and type II (Holling's disc equation) has w = 0. The prey lie along `axis` of each array. The
functions use arithmetic alone, so they take JAX's arrays as well as NumPy's.
"""

from typing import Any


def availability(density: Any, predator: Any = None, theta: float = 1, m: Any = 0) -> Any:
    """x. Without a predator's density, m is 0."""
    return (density if predator is None else density / predator**m) ** theta


def feeding_rate(encounters: Any, handling: Any = 0.0, interference: Any = 0.0, axis: int | None = -1) -> Any:
    """f, from the rates of encounter a x, the handling times h, and w P. With no `axis`, each prey is the only one."""
    handling_share = encounters * handling
    if axis is not None:
        handling_share = handling_share.sum(axis=axis, keepdims=True)
    return encounters / (1 + interference + handling_share)
