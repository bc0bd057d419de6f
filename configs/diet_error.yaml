# How precise must diet data be to help BIC find a type II response?
model: foodweb
seed: 2018
replicates: 10000
grid:
  sample_size: [10, 30, 50, 100]
  diet_sd: [0.001, 0.003, 0.01, 0.03, 0.1, 0.3]   # on the logit scale: 0.1 is about 2.5 points of a 50% share
simulate:
  response: typeII
  sigma: 0.1
  diet_scale: logit
  extinction: resample
