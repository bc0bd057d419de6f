"""State-space models written as expressions, and all that follows from them. No ecology, no users' files.

expressions, parser       what a model is written in
equations, distributions  a model, and its data
derivatives, laplace      the likelihood and its gradient, as further expressions
machine_code, search      those expressions compiled, and the kernel that runs them
fitter, starts, intervals estimates
smoothing, filtering      what estimates imply for the states
simulator                 data from a model
plain                     the slow twin that tests hold the rest to
"""
