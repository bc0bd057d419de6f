# Your own equations, with two predators: how many years of counts show that both weasels and owls limit voles?
model: equations/two_predators.yaml
seed: 1
replicates: 200
grid:
  a_owl: [0, 0.008]    # at 0, the true candidate is `weasels`
  sample_size: [20, 40]
simulate:
  r: 1.4
  K: 3000
  a_weasel: 0.012
  s_weasel: 0.6
  need: 20
  s_owl: 0.3
  territories: 50
  sigma_V: 0.15
  sigma_W: 0.25
  sigma_O: 0.25
  start_V: 1000
  start_W: 50
  start_O: 50
  burn_in: 20
