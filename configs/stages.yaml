# Your own equations, with stages: how many collared elk show that wolves take adults as well as calves?
model: equations/stages.yaml
seed: 1
replicates: 200
grid:
  collared: [20, 60]
  sample_size: [20, 40]
simulate:
  f: 0.9
  crowding: 3e-4
  m_calf: 0.3
  m_adult: 0.1
  a_calf: 0.02
  a_adult: 0.002
  sigma_C: 0.2
  sigma_A: 0.05
  start_C: 1000
  start_A: 2500
  burn_in: 20
  wolves: [5, 10, 20, 35, 50, 60, 60, 45, 25, 10]    # a list repeats
