# How many arenas, at which densities, to detect a doubling of the attack rate?
#   fwsim design killrate_trials.yaml --detect 'a[temp=warm/cold]=1'    by a test at 5%
#   fwsim design killrate_trials.yaml                                   by AICc, which is more lenient
#   fwsim design killrate_trials.yaml --detect 'a[temp=warm/cold]=1' --choose prey=2:64    and at the best densities
#   fwsim run killrate_trials.yaml                                      power, bias and coverage at every size
model: killrate
seed: 1972
replicates: 1000

grid:
  densities:                # prey offered. Each treatment gets the same ones, repeated to fill its arenas
    doubling: {prey: [2, 4, 8, 16, 32, 64]}
    even: {prey: [10, 20, 30, 40, 50, 60]}
    ends: {prey: [4, 4, 8, 8, 8, 64]}
  sample_size: [24, 36, 48, 72, 96, 144, 192]   # arenas, over both treatments

simulate:
  sampling: trials          # eaten prey are not replaced
  duration: 24              # hours, with one predator
  response: prey_hyperbolic
  a: 0.05                   # attack rate in the first treatment, in arenas per hour
  h: 1.2                    # handling time, in hours
  rho: 0.1                  # overdispersion; 0 is binomial
  treatments: {temp: [cold, warm]}
  effects: {a=temp: 2}      # a in the warm over a in the cold. With 1, a run gives the rate of false positives
  # controls: 0.2           # the share of arenas with no predator
  # mortality: 0.005        # per hour
  # block_size: 12          # arenas in a block, or fed on by one predator. Add `random: block` under fit
  # block_sd: 0.3

fit:
  likelihood: beta_binomial
  candidates: [prey_hyperbolic]
  vary: [a=temp]            # add h=temp if that is in question too
  intervals: profile
