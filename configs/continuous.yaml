# How many surveys pin down two consumption rates, with and without diet data?
model: continuous
seed: 2018
replicates: 100

grid:
  sample_size: [8, 20]      # surveys

simulate:
  c: [0.002, 0.003]         # consumption rates, per predator per year; one for each prey
  r: [0.4, 0.6]             # growth rates. A prey is steady, on average, if r = c × predator_mean
  sigma: 0.15               # SD of the process noise in a year, on the log scale
  start: 1000               # prey abundances at the first survey
  predator_mean: 200
  predator_cv: 0.5          # how much the predator varies between surveys; this is what tells c from r
  gaps: [1, 1, 2]           # years between surveys, repeated as needed
  survey_cv: 0.1            # each count's standard error, as a share of the count
  half_life: 14             # half-life of the sampled tissue, in days
  diet_sd: 0.05             # the known SD of a share of one half
  diet_scatter: 0.1         # further error in the diet, which the fit estimates

fit:
  data_models: [abundance, integrated]
  intervals: robust         # or posterior, whose upper limit for an unidentified rate can be too low
  chains: 2
  warmup: 500
  draws: 1000
