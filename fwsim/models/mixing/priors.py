"""The mixing model's priors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fwsim.errors import suggest
from fwsim.models.bayes.priors import Prior, choose_priors
from fwsim.models.mixing.settings import MixingFitting
from fwsim.models.settings import SettingError, fold
from fwsim.numerics import Array

SMALLEST_ALPHA, LARGEST_ALPHA = 0.001, 1e6
ERROR_PARAMETERS = {"multiplicative": "variance_factor", "additive": "residual_sd", "residual": "residual_sd"}
_DEFAULTS = {
    "variance_factor": Prior("uniform", (0, 20)),
    "residual_sd": Prior("halfnormal", (1,)),
    "group_sd": Prior("uniform", (0, 20)),
}


@dataclass(frozen=True)
class Priors:
    """Of all but the shares."""

    error: Prior | None  # of the error structure's parameter, if it has one
    error_is_relative: bool  # to the range of each tracer, whose unit is not known
    group_sd: Prior


def priors_for(fitting: MixingFitting, has_groups: bool) -> Priors:
    parameter = ERROR_PARAMETERS.get(fitting.error)
    settable = ([parameter] if parameter else []) + ["group_sd"] * has_groups
    given = choose_priors(fitting.prior, dict.fromkeys(settable, True))
    named = _DEFAULTS | given
    return Priors(
        error=named[parameter] if parameter else None,
        error_is_relative=parameter == "residual_sd" and parameter not in given,
        group_sd=named["group_sd"],
    )


def find_source(name: str, sources: Sequence[str]) -> int | None:
    """By its exact name, or else by one that differs only in case and spacing."""
    matches = [i for i, each in enumerate(sources) if each == name]
    matches = matches or [i for i, each in enumerate(sources) if fold(each) == fold(name)]
    return matches[0] if len(matches) == 1 else None


def dirichlet_weights(fitting: MixingFitting, sources: Sequence[str]) -> Array | None:
    """None if the shares' prior is the softmax of standard normals."""
    if fitting.share_prior != "dirichlet":
        if fitting.alpha:
            raise SettingError("alpha", f"it belongs to the Dirichlet prior, not to {fitting.share_prior}. Drop one.")
        return None
    alpha = np.ones(len(sources))
    for name, weight in fitting.alpha.items():
        if (place := find_source(name, sources)) is None:
            raise SettingError("alpha", f"there is no source {name!r}. {suggest(name, sources)}")
        if not SMALLEST_ALPHA <= weight <= LARGEST_ALPHA:
            raise SettingError(
                "alpha",
                f"{name} has {weight:g}, and a weight must lie within {SMALLEST_ALPHA:g} to {LARGEST_ALPHA:g}. For a "
                "source that is hardly eaten, use 0.01.",
            )
        alpha[place] = weight
    return alpha
