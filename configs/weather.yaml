# When does weather pass for predation, and do diet or kills prevent it?
#
# A predator lives on other food, and its two prey do not feel the few that it kills. Snow lies deep for years on end.
# It slows the growth of both prey, and it either harms the predator too or helps it.
# The truth is `independent`, so each win for typeI is a false finding. The same data are fitted with and without snow.
model: foodweb
seed: 1
replicates: 200
grid:
  weather:                    # each effect is the slope of a log, for one SD of snow
    none: {}
    harms both: {effects: {r=snow: -0.15, mu=snow: -0.35}}      # mu is below 0, so it is the predator's growth
    helps the predator: {effects: {r=snow: -0.15, mu=snow: 0.35}}
  snow:
    ignored: {}
    capped: {bounds: {epsilon: [1e-4, 1]}}   # ignored too, but a kill can make at most one predator
    fitted: {vary: [r=snow, mu=snow]}   # every subset of the terms is fitted, for each response
  sample_size: [30, 100]
simulate:
  response: independent
  mu: -0.4                    # with b, this holds the predator near 400
  b: 1e-3
  c1: 5e-5                    # it kills about 2% of each prey in a year
  c2: 5e-5
  sigma: 0.1
  covariates:
    snow: {distribution: "normal(0, 1)", autocorrelation: 0.6}
  burn_in: 30
  abundance_sd: 0.1
  diet_items: 50
  kill_effort: 300
fit:
  candidates: [independent, typeI]
  self_limitation: true       # without it, typeI could never match a predator that lives on other food
  data_models: [abundance, integrated, kills]
  counting_error: known
  intervals: none
