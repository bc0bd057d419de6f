"""Which candidate a scenario's true values belong to, and the null truths under which designs count alarms."""

import math
from collections.abc import Mapping

import numpy as np

from fwsim.models.base import OK, Truth
from fwsim.models.equations import fitter, simulator
from fwsim.models.equations.definition import Definition
from fwsim.models.equations.settings import Fitting, Scenario

_ROUNDING = 1e-5  # a saved config has six figures
_FITS_FOR_A_NULL = 16
_UNLISTED = "with every parameter free"


def truth(definition: Definition, values: Mapping[str, float]) -> Truth:
    """Find the simplest candidate that these true values satisfy. Of two that are equally simple, take the first."""
    for name, held in sorted(definition.candidates.items(), key=lambda item: -len(item[1])):
        if all(math.isclose(values[parameter], value, rel_tol=_ROUNDING) for parameter, value in held.items()):
            return Truth(name, {key: value for key, value in values.items() if key not in held})
    return Truth(_UNLISTED, values)


def simplest(definition: Definition, settings: Scenario, fitting: Fitting) -> dict[str, float]:
    """The changes of true values that make the simplest of the fitted candidates true."""
    assert fitting.candidates
    name = max(fitting.candidates, key=lambda candidate: len(definition.candidates[candidate]))
    return _viable(definition, settings, definition.candidates[name], Fitting(candidates=[name], bounds=fitting.bounds))


def holding(definition: Definition, settings: Scenario, values: Mapping[str, float]) -> dict[str, float]:
    """The changes that make these values true."""
    name = truth(definition, simulator.true_values(definition, settings)).candidate
    if not values or name not in definition.candidates:
        return dict(values)
    return _viable(definition, settings, values, Fitting(candidates=[name], fixed=dict(values)))


def _viable(definition: Definition, settings: Scenario, held: Mapping[str, float], null: Fitting) -> dict[str, float]:
    """Return the true values to change so that `held` is true, and the populations still persist.

    Taking a term away can wreck a system, as when a predator that no longer saturates eats all its prey. The other
    parameters then make up for it: they are those of a typical fit of `null` to the scenario's own data.
    """
    if simulator.is_viable(definition, settings.model_copy(update=held)):
        return dict(held)
    series = simulator.simulate(definition, settings, 0, range(1, _FITS_FOR_A_NULL + 1)).data
    [fits] = fitter.fit(definition, series, null.model_copy(update={"intervals": "none"}))
    is_fitted = np.asarray(fits.status) == OK
    estimates = {name: np.asarray(estimate.value)[is_fitted] for name, estimate in fits.estimates.items()}
    estimates = {name: values for name, values in estimates.items() if np.isfinite(values).all()}
    if not is_fitted.any() or not estimates:
        return dict(held)
    # One whole fit, because the medians of parameters that trade off need not go together.
    ranks = np.array([np.argsort(np.argsort(values)) for values in estimates.values()])
    typical = np.abs(ranks - ranks.mean()).sum(axis=0).argmin()
    return {name: float(f"{values[typical]:.4g}") for name, values in estimates.items()} | dict(held)
