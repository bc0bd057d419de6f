# Barraquand and Gimenez (2021): exact counts of a prey and a Leslie predator, and a kill rate whose noise acts on the
# prey. Fit it with: fwsim fit equations/leslie.yaml TABLE

parameters:
  r: [0.01, 6]           # the prey's growth rate
  gamma: [0.01, 20]      # its density dependence
  s: [0.01, 3]           # the predator's growth rate
  Q: [0.01, 100]         # the prey that a predator needs
  C: [0.01, 100]         # the largest kill rate
  D: [0.01, 100]         # the prey at which the kill rate is half of that
  sigma_N: [0.01, 3]
  sigma_P: [0.01, 3]
  sigma_rate: [0.01, 3]

states:                  # N reads the observed rate. In a fit without that column, its mean stands in
  N: {next: N * exp(r - rate * P / N) / (1 + gamma * N), sd: sigma_N}
  P: {next: P * exp(s) / (1 + Q * P / N), sd: sigma_P}

observe:
  N: exact(N)
  P: exact(P)
  rate: normal(C * N / (D + N), sigma_rate)
