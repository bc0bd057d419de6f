# The simulation study of Ferguson, Hopkins & Witteveen (2018), in full.
# 60 scenarios and 2.4 million fits. Every value under simulate and fit but `extinction` is the default.
model: foodweb
seed: 2018
replicates: 10000
grid:
  response:
    typeI: {c1: 2e-4, c2: 2.4e-4}
    typeII: {c1: 1e-3, c2: 3e-3, h1: 5, h2: 5}
  sigma: [0.1, 0.25, 0.5]
  sample_size: [10, 20, 30, 40, 50, 60, 70, 80, 90, 100]
simulate:
  epsilon1: 0.6
  epsilon2: 0.6
  mu: 0.1
  r1: 1.8
  r2: 1.8
  s1: 0.001
  s2: 0.001
  steps: 500
  extinction: resample   # the default, redraw, is exact but slower
  extinct_below: 1
  diet_sd: 0.001
  diet_scale: proportion
fit:
  candidates: [typeI, typeII]
  data_models: [abundance, integrated]
