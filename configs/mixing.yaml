# How many consumers, and how many samples of each source, pin down a diet of three sources?
model: mixing
seed: 2018
replicates: 200

grid:
  source_samples: [5, 30]   # samples of each source
  sample_size: [5, 30]      # consumers

simulate:
  tracers: [d13C, d15N]
  sources:                  # a value for each tracer, or one for both
    fish: {mean: [-18, 13], sd: 0.9, discrimination: [1.3, 3], discrimination_sd: 0.4}
    krill: {mean: [-22, 7], sd: 0.9, discrimination: [1.3, 3], discrimination_sd: 0.4}
    squid: {mean: [-25, 14], sd: 0.9, discrimination: [1.3, 3], discrimination_sd: 0.4}
  shares: [0.5, 0.3, 0.2]   # the true diet, in the order of the sources
  variance_factor: 2        # the consumers vary twice as much as their sources alone would make them
  groups: 1                 # with more, each group has its own diet, fitted with a random effect

fit:
  error: multiplicative     # or additive, process or residual
  chains: 2
  warmup: 500
  draws: 1000
