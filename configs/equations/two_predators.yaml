# Voles, eaten by weasels that depend on them and by owls that have other prey. Which predator limits the voles?
# Fit it with: fwsim fit equations/two_predators.yaml TABLE

parameters:
  r: [0.05, 4]           # the voles' growth rate when they are rare
  K: [100, 1e5]          # their carrying capacity
  a_weasel: [1e-5, 0.1]  # the voles' death rate for each weasel
  a_owl: [1e-5, 0.1]     # and for each owl
  s_weasel: [0.01, 3]    # the weasels' growth rate when voles abound
  need: [0.5, 500]       # the voles that support one weasel
  s_owl: [0.01, 3]       # the owls' growth rate when they are rare
  territories: [5, 500]  # the owls that the area holds
  sigma_V: [0.01, 2]
  sigma_W: [0.01, 2]
  sigma_O: [0.01, 2]

let:
  predation: a_weasel * W + a_owl * O

states:
  V: {next: V * exp(r * (1 - V / K) - predation), sd: sigma_V}
  W: {next: W * exp(s_weasel * (1 - need * W / V)), sd: sigma_W}
  O: {next: O * exp(s_owl * (1 - O / territories)), sd: sigma_O}

observe:
  voles: lognormal(V, 0.1)     # an estimate with a CV of about 10%
  weasels: lognormal(W, 0.1)
  owls: poisson(O)

candidates:
  neither: {a_weasel: 0, a_owl: 0}
  weasels: {a_owl: 0}
  owls: {a_weasel: 0}
  both: {}
