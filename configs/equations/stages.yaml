# Calves and adult elk, and wolves whose number is known. Do wolves take calves, adults, or both?
# Fit it with: fwsim fit equations/stages.yaml TABLE

parameters:
  f: [0.05, 4]           # calves born to an adult, in a small herd
  crowding: [1e-6, 0.01] # how births fall with the number of adults
  m_calf: [0.01, 3]      # death rates without wolves
  m_adult: [0.01, 1]
  a_calf: [1e-5, 0.1]    # the death rate that each wolf adds
  a_adult: [1e-5, 0.1]
  sigma_C: [0.01, 2]
  sigma_A: [0.01, 2]

inputs: [wolves, collared]

let:
  calf_survival: exp(-m_calf - a_calf * wolves)
  adult_survival: exp(-m_adult - a_adult * wolves)

states:
  C:
    next: f * A * exp(-crowding * A)
    sd: sigma_C
  A:                     # calves that survive the year join the adults
    next: calf_survival * C + adult_survival * A
    sd: sigma_A

observe:
  calves: lognormal(C, 0.1)
  adults: lognormal(A, 0.05)
  # Counts alone cannot tell which stage is dying. Collared adults can: this many of them lived through the year.
  survivors: binomial(collared, adult_survival)

candidates:
  calves: {a_adult: 0}
  adults: {a_calf: 0}
  both: {}
