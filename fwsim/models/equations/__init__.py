"""A model that a user writes as a file of equations, fitted and simulated by `fwsim.statespace`."""
