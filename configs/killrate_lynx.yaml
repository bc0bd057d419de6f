# Ten winters of lynx kills: how often does AICc find the true response, and its class, among 16?
model: killrate
seed: 2017
replicates: 2000

grid:
  response:                 # the two best fits of Chan et al. (2017) for lynx on hares
    prey_hyperbolic: {a: 4e-4, h: 0.661}    # a: attack rate; h: handling time, in days
    prey_sigmoidal: {a: 1.59e-7, h: 0.81}
  rate_sd: [0.1, 0.25]      # error in a winter's kill rate, in hares per lynx per day; their data show about 0.25

simulate:
  sample_size: 10           # winters
  sampling: rates           # or counts, or trials
  period: 10                # of the cycle, in winters
  prey_range: [1000, 17000]         # hares per 100 km², at the trough and the peak
  other_prey_range: [16000, 23000]  # red squirrels
  predator_range: [2, 17]           # lynx
  other_prey_lag: 6         # winters by which each peaks after the hares
  predator_lag: 1
  density_sd: 0.15          # scatter around the cycle, on the log scale

fit:
  candidates: all
  likelihood: least_squares
  intervals: none           # profile adds intervals and their coverage, and takes much longer
