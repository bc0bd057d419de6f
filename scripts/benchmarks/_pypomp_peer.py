"""The non-consumptive plankton model in pypomp. It runs in the peer's own Python, and imports nothing of fwsim.

Reads a JSON file of the data and parameters, and prints the log-likelihoods and times of its filters.
"""

import json
import sys
import time
from importlib.metadata import version
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from pypomp.types import (
    CovarDict,
    InitialTimeFloat,
    ObservationDict,
    ParamDict,
    RNGKey,
    StateDict,
    StepSizeFloat,
    TimeFloat,
)


def rinit(theta_: ParamDict, key: RNGKey, covars: CovarDict, t0: InitialTimeFloat):
    return {"V": 1.0}


def rproc(X_: StateDict, theta_: ParamDict, key: RNGKey, covars: CovarDict, t: TimeFloat, dt: StepSizeFloat):
    """The winters are cut out of the time axis, and each pulse takes one step."""
    shock, epsilon = jax.random.normal(key), theta_["epsilon"]
    births = jnp.exp(sum(theta_[f"lambda{i}"] * covars[f"basis{i}"] for i in range(1, 5)))
    births *= jnp.maximum(1 - theta_["eta"] * covars["risk"], 0)
    rate = births - theta_["mu"] - epsilon**2 / 2 + epsilon * shock
    rate = jnp.where(rate == 0, 1e-10, rate)
    gain, crowding = jnp.expm1(rate), births * jnp.exp(epsilon**2 / 12) / theta_["kappa"]
    grown = X_["V"] * (1 + gain) * rate / (rate + crowding * gain * X_["V"])
    return {
        "V": jax.lax.cond(covars["pulse"] > 0.5, lambda: jnp.exp(theta_["phi"] + theta_["psi"] * shock), lambda: grown)
    }


def dmeas(Y_: ObservationDict, X_: StateDict, theta_: ParamDict, covars: CovarDict, t: TimeFloat):
    sd = jnp.sqrt(theta_["sigma_a"] ** 2 * X_["V"] + theta_["sigma_b"] ** 2 * X_["V"] ** 2)
    normal = jax.scipy.stats.norm
    return jax.lax.cond(Y_["y"] > 0, lambda: normal.logpdf(Y_["y"], X_["V"], sd), lambda: normal.logcdf(0, X_["V"], sd))


def main() -> None:
    task = json.loads(Path(sys.argv[1]).read_text())
    covariates = pd.DataFrame(task["covariates"])
    covariates.index = covariates.index.astype(float)
    model = pypomp.Pomp(
        ys=pd.DataFrame({"y": task["prey"]}, index=np.array(task["times"], float)),
        theta=pypomp.PompParameters(task["parameters"]),
        statenames=["V"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        dt=1.0,
        covars=covariates,
        order="constant",
    )
    seconds, logliks = [], []
    for seed in range(task["passes"] + 1):
        start = time.process_time()
        model.pfilter(J=task["particles"], key=jax.random.key(seed))
        logliks.append(float(np.ravel(model.theta.logLik)[0]))
        seconds.append(time.process_time() - start)
    # The first pass compiles.
    print(json.dumps({"version": version("pypomp"), "logliks": logliks[1:], "seconds": seconds[1:]}))


if __name__ == "__main__":
    main()
