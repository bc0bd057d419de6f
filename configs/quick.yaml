# A small food-web study that runs in seconds. Edit it to make your own.
model: foodweb
seed: 2018                  # the same seed always gives the same results
replicates: 200             # data sets in each scenario; raise it later, and only the new ones are run

grid:                       # every combination of levels is a scenario
  response:                 # an axis is a list, or labels that each bring settings along
    typeI: {c1: 2e-4, c2: 2.4e-4}               # c: attack rate on each prey
    typeII: {c1: 1e-3, c2: 3e-3, h1: 5, h2: 5}  # h: handling time
  sample_size: [10, 30]     # time points observed, at the end of each run

simulate:                   # fixed settings; any of them can be a grid axis instead
  sigma: 0.1                # SD of the process error, on the log scale
  epsilon1: 0.6             # new predators for each prey 1 killed
  mu: 0.1                   # predator mortality
  r1: 1.8                   # growth rate of prey 1
  s1: 0.001                 # its density dependence
  steps: 500                # length of each run
  extinction: resample      # study only runs that survive. `redraw` does so exactly but slowly; `keep` takes all
  extinct_below: 1          # a run dies when any population falls below this
  diet_sd: 0.001            # error in the diet shares
  diet_scale: proportion    # or logit

fit:
  candidates: [typeI, typeII]           # also typeIII, ratio, predator
  data_models: [abundance, integrated]  # without and with the diet
  bounds: {epsilon1: [1e-4, 1]}
