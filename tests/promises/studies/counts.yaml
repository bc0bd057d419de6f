model: killrate
replicates: 2
simulate: {sampling: counts, prey: [2, 4, 8, 16, 32, 64], sample_size: 30, effort: 24, a: 0.1, h: 1.5, phi: 0.1}
fit: {likelihood: negative_binomial, candidates: [prey_linear, prey_hyperbolic], intervals: profile}
