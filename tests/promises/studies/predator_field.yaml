model: predator-field
replicates: 2
simulate: {sample_size: 30}
fit: {regimes: true, intervals: profile}
