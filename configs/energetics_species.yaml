# A predator other than a sea lion. These values are made up, for a bird like a penguin: replace each with your own.
model: energetics
seed: 2016
replicates: 100

simulate:
  start_mass: 4.5           # kg
  grows: false              # an adult. For a young animal, remove this and give its curve, with length L in cm:
  # max_length: 70          #   L = max_length × (1 − exp(−growth_rate × (age in years + age_offset)))
  # growth_rate: 2
  # age_offset: 0.2
  # mass_coefficient: 4e-5  #   for mass = A × L^B in kg, this is A × B,
  # mass_exponent: 2        #   and this is B − 1

  max_consumption: 0.45     # the most that it eats in a day at sea, as a share of its mass
  heat_increment: 0.1       # the share of food's energy that digestion takes
  resting_rate: 4           # watts at rest = resting_rate × mass^resting_exponent
  resting_exponent: 0.72
  haul_out_factor: 1.3      # its cost ashore, over that at rest
  swimming_rate: 3          # further watts a kg at sea = swimming_rate × exp(speed_cost × speed)
  speed_cost: 0.6
  fat_target: 0.15          # shares of mass: in good condition,
  starvation_fat: 0.03      #   at death,
  max_fat: 0.25             #   and when it stops feeding

  trip_min_hours: 12
  trip_max_hours: 36
  haul_out_min_hours: 12
  haul_out_max_hours: 24
  swim_speed: 2             # m/s
  swimming_share: 0.5       # share of the time at sea spent swimming

  prey: [krill, silverfish]                         # if you want only rations, make this [] and list all as fallback
  fallback: {}                                      # prey that never run short, with their shares
  energy_density: {krill: 4.6, silverfish: 5.2}     # MJ a kg
  energy_loss: {krill: 0.25, silverfish: 0.2}       # the share of it that is excreted
  prey_biomass: {krill: 2000, silverfish: 300}      # in any one unit
  feeding_efficiency: {krill: 100, silverfish: 100} # in that unit. With no fallback, larger values leave it hungrier
