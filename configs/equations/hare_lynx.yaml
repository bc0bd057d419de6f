# Hares and lynx, with snow and a known harvest. Do the lynx's kills saturate as hares increase?
# Fit it with: fwsim fit equations/hare_lynx.yaml TABLE

parameters:              # each with its bounds. There are no starting values
  r: [0.01, 3]           # the hares' growth rate when they are rare
  K: [100, 1e5]          # their carrying capacity
  r_snow: [-1, 1]        # the effect of snow on their growth. Bounds can lie either side of 0
  a: [1e-5, 0.1]         # the attack rate
  h: [1e-4, 10]          # the share of a year that it takes to handle one hare
  e: [1e-3, 1]           # lynx born for each hare killed
  m: [0.01, 3]           # the lynx's death rate
  sigma_H: [0.01, 2]
  sigma_L: [0.01, 2]

inputs: [snow, harvest, effort]    # columns of the table that are known exactly

let:                     # named expressions. Each can use those above it
  left: H - harvest
  kill_rate: a * left / (1 + a * h * left)

states:                  # next is the median in the next row, and sd the SD of its log
  H:
    next: left * exp(r * (1 - left / K) + r_snow * snow - kill_rate * L / left)
    sd: sigma_H
  L:
    next: L * exp(e * kill_rate - m)
    sd: sigma_L

observe:                 # columns of the table, each with its distribution. An empty cell is no observation
  hares: lognormal(H, 0.15)
  lynx: poisson(L)
  kills: poisson(kill_rate * effort)    # seen in `effort` lynx-years of tracking

candidates:              # each holds some parameters at a value
  linear: {h: 0}
  saturating: {}

report:                  # worked out from each fit, with intervals, as means over the steps
  kill_rate: kill_rate
  predation_rate: 1 - exp(-kill_rate * L / left)

labels:                  # for tables and reports
  r: {name: growth rate of hares, unit: per year}
  K: {name: carrying capacity, unit: hares}
  a: {name: attack rate, unit: per lynx per year}
  h: {name: handling time, unit: years per kill}
  kill_rate: {name: kill rate, unit: hares per lynx per year}
  predation_rate: {name: share of hares killed, unit: per year}
