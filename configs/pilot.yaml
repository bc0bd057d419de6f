# A pilot survey: 25 years of counts with an error of 20%, 50 diet items a year, and kills by watched predators.
model: foodweb
seed: 4
replicates: 1
simulate:
  c1: 7e-4
  c2: 8e-4
  h1: 2.5
  h2: 2
  sigma: 0.15
  burn_in: 20
  sample_size: 25
  abundance_sd: 0.2
  diet_items: 50
  kill_effort: 300
fit:
  counting_error: known
