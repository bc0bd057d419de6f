# Does a functional response show in counts alone, or does it take kill rates? After Barraquand and Gimenez (2021).
# This is their scenario near a fixed point.
model: equations/leslie.yaml
seed: 2021
replicates: 1000
simulate:
  r: 2
  gamma: 1
  s: 0.5
  Q: 10
  C: 2.5
  D: 1
  sigma_N: 0.2236068       # each variance is 0.05
  sigma_P: 0.2236068
  sigma_rate: 0.2236068
  start_N: 1
  start_P: 0.1
  sample_size: 100
fit:
  data_models: [no-rate, all]
  intervals: profile
