model: killrate
replicates: 2
simulate:
  {sampling: trials, prey: [2, 4, 8, 16, 32, 64], sample_size: 36, duration: 24, a: 0.05, h: 1.2, rho: 0.1,
   treatments: {temp: [cold, warm]}, effects: {a=temp: 2}}
fit: {likelihood: beta_binomial, candidates: [prey_hyperbolic], vary: [a=temp], intervals: profile}
