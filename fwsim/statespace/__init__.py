"""State-space models written as expressions, and all that follows from them. No ecology, no users' files.

expressions, parser         what a model is written in
equations, distributions    a model, and its data
derivatives, laplace, mode  the likelihood, its gradient and the search for the states, as further expressions
machine_code, program       those expressions compiled, and cached
search, walkers             the kernels that run them, to maximise the likelihood and to sample it
fitter, starts, intervals   estimates
smoothing, filtering, draws what estimates imply for the states
simulator                   data from a model
plain                       the slow twin that tests hold the rest to
"""
