# How do a sea lion's fat and survival depend on its trips and haul-outs? After Fiechter et al. (2016), Figure S4.
model: energetics
seed: 2016
replicates: 100             # cohorts, each with its own good and bad years for prey

grid:                       # lengths are drawn uniformly between the minimum and the maximum
  trip_min_hours: [12, 24, 36]
  trip_max_hours: [60, 72, 96]
  haul_out_min_hours: [6, 12, 18]

simulate:
  animals: 20               # in a cohort
  days: 365
  record_hours: 168         # hours between the rows of `fwsim simulate`
  start_mass: 160           # kg
  haul_out_max_hours: 36
  swim_speed: 2             # m/s
  swimming_share: 0.5       # share of the time at sea spent swimming. At 1, as in the paper, every animal starves

  prey: [anchovy, sardine]                  # hunted, by the functional response
  fallback: {squid: 0.77, mackerel: 0.23}   # make up the rest of the ration
  feeding_efficiency: {anchovy: 5e4, sardine: 2e3}  # K, in the unit of biomass. A larger K means less is eaten
  prey_biomass: {anchovy: 38000, sardine: 800}      # yearly means. For your own series, use prey_table: FILE
  year_sd: 0.3              # SD of log prey biomass between years
  patch_sd: 0.5             # SD of log prey biomass between one animal's trips
