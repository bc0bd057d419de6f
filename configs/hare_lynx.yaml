# Your own equations: how many years of hare and lynx counts show that kills saturate, with and without tracking?
model: equations/hare_lynx.yaml    # a path from this file's folder
seed: 1
replicates: 200
grid:
  sample_size: [15, 25, 40]
simulate:
  # The true value of each parameter
  r: 0.8
  K: 2000
  r_snow: -0.15
  a: 0.005
  h: 0.1
  e: 0.15
  m: 0.5
  sigma_H: 0.15
  sigma_L: 0.1
  # Where each state starts, and the steps that pass before the first row
  start_H: 1000
  start_L: 100
  burn_in: 20
  # Each input is a distribution, a list that repeats, or a number
  snow: normal(0, 1)
  harvest: [0, 0, 0, 40, 40]
  effort: 20
fit:
  data_models: [no-kills, all]     # fit without the column of kills, and with it
