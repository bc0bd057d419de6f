"""One small model for most tests, so that little has to be compiled."""

RICKER = """\
# A harvested population.
parameters:
  r: [0.05, 3]
  K: [50, 1e4]
  b: [-1, 1]
  q: [1e-3, 1]
  sigma: [0.01, 2]
inputs: [snow, harvest, effort]
let:
  left: N - harvest
states:
  N: {next: left * exp(r * (1 - left / K) + b * snow), sd: sigma}
observe:
  N: lognormal(N, 0.1)
  seen: poisson(q * N * effort)
candidates:
  calm: {b: 0}
  snowy: {}
"""
TRUTH = {"r": 0.8, "K": 500, "b": -0.2, "q": 0.05, "sigma": 0.15, "start_N": 400}
INPUTS = {"snow": "normal(0, 1)", "harvest": [0, 10, 20], "effort": 2}


def study(model, grid=None, fit=None, **changes):
    simulate = TRUTH | INPUTS | {"sample_size": 30} | changes
    simulate = {key: value for key, value in simulate.items() if key not in (grid or {})}
    return {"model": str(model), "replicates": 8, "grid": grid or {}, "simulate": simulate, "fit": fit or {}}
