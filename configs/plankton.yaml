# Sixteen years of plankton samples: how often does AIC tell a predator that scares from one that eats?
model: plankton
seed: 2019
replicates: 200             # simulated surveys for each truth. Each takes a few seconds of one core

grid:
  effect:
    nonconsumptive: {eta: 0.089}    # Table 2 of Marino et al. (2019): 61% fewer births at the predator's peak
    consumptive: {alpha: 0.5}       # not from the paper: an attack rate that costs the prey about as much

simulate:
  lambda1: -10.0            # these values are from Table 2 too. The lambdas are log birth rates, from winter to autumn
  lambda2: -3.4
  lambda3: -1.2
  lambda4: 0.32
  kappa: 32.5               # the density at which births stop, in mg per m³
  mu: 0.048                 # deaths per day from other causes
  epsilon: 0.26             # SD of random changes in growth
  phi: -3.2                 # mean (phi) and SD (psi) of the prey's log density when it appears in spring
  psi: 1.7
  sigma_a: 0.22             # a sample's variance is sigma_a² V + sigma_b² V²
  sigma_b: 0.39

  years: 16
  sample_size: 9            # samples a year
  season: [152, 335]        # the days of the year that they are spread over
  pulse_day: 145            # the day on which the prey appears
  predator_peak: 0.5        # mg per m³, in an average year
  predator_peak_day: 265

fit:
  candidates: [no_effect, nonconsumptive, consumptive, both_effects]
  predator_offset: 0.0005   # the paper's constants for smoothing the predator, which the simulations use too
  smoothing_days: 45
  intervals: none           # profile adds intervals and their coverage, and takes much longer
  method: gaussian          # searches an approximate likelihood. particles searches the exact one, far more slowly
  starts: 2
  particles: 128            # the likelihood at each peak is measured by 10 filters of 8 times as many
