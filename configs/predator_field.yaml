# Under regime shifts, how often is a real predation effect detected, and how often a false one?
model: predator-field
seed: 2014
replicates: 400

grid:
  predation: [0, 0.5, 1]    # production lost per unit of the field. At 0, every detection is false
  sample_size: [20, 40]     # years of surplus production

simulate:
  productivity_low: 0.4     # growth of a sparse stock at the mean field, per year. Equal values mean no regimes
  productivity_high: 0.7
  stay_low: 0.9             # chance that a regime lasts another year
  stay_high: 0.9
  density_dependence: 4e-4  # growth lost per unit of biomass
  sigma: 0.1                # SD of yearly noise in growth
  noise_autocorrelation: 0
  harvest_rate: 0.15        # share of the biomass that is caught each year
  predators: 4
  mean_field: 0.4           # predation mortality, per year
  predator_sd: 0.4          # SD of each predator's log biomass
  predator_autocorrelation: 0.8     # from year to year
  predator_correlation: 0.3         # between predators
  biomass_error: 0          # SD of survey errors, on the log scale
  signal_error: 0

fit:
  form: per_capita          # regress production per unit of biomass. total regresses production itself
  regimes: true             # also fit models whose productivity switches. They need statsmodels
  level: 0.05               # the significance level of the test for predation
  intervals: none           # profile adds the interval under regimes, and takes several times as long
