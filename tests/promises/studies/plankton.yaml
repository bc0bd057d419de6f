model: plankton
replicates: 2
simulate: {years: 4, eta: 0.089}
fit: {candidates: [no_effect, nonconsumptive], starts: 2, particles: 128, iterations: 8}
