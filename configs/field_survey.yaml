# What can a real survey show? Counts have an error of 20%, each year's scats hold 50 prey items, and kills are seen
# in 300 predator-years of watching. The same data are fitted twice: allowing for the counting error, and ignoring it.
model: foodweb
seed: 1
replicates: 1000
grid:
  response:
    typeI: {}
    typeII: {c1: 7e-4, c2: 8e-4, h1: 2.5, h2: 2}
  counting_error: [known, none]
  sample_size: [15, 30, 50]
simulate:
  sigma: 0.15
  abundance_sd: 0.2
  diet_items: 50
  kill_effort: 300
  burn_in: 100
  extinction: resample
fit:
  data_models: [abundance, integrated, kills, all]
