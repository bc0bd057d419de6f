model: killrate
replicates: 3
simulate: {sampling: trials, prey: [2, 4, 8, 16, 32, 64], sample_size: 24, effort: 24, a: 0.1, h: 1.5}
fit: {likelihood: binomial, intervals: profile}
