# How many consumers, and how many samples of each source, does it take to see a shift in diet of 0.15?
#   fwsim design mixing_shift.yaml --detect shift --target 0.8
model: mixing
seed: 2018
replicates: 200

grid:
  source_samples: [3, 10, 30]     # samples of each source
  sample_size: [4, 6, 9, 13, 20]  # consumers in each level

simulate:
  tracers: [d13C, d15N]
  sources:                        # a value for each tracer, or one for both
    fish: {mean: [-18, 13], sd: 0.9, discrimination: [1.3, 3], discrimination_sd: 0.4}
    krill: {mean: [-22, 7], sd: 0.9, discrimination: [1.3, 3], discrimination_sd: 0.4}
    squid: {mean: [-25, 14], sd: 0.9, discrimination: [1.3, 3], discrimination_sd: 0.4}
  shares: [0.4, 0.35, 0.25]       # the diet in the first level
  levels: 2                       # such as before and after; they are fitted with a fixed effect
  changing_source: fish
  shift: 0.15                     # fish rises to 0.55 in the second level, and the others fall in proportion
  variance_factor: 2              # the consumers vary twice as much as their sources alone would make them

fit:
  chains: 2
  warmup: 300
  draws: 600
