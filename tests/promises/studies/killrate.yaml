model: killrate
replicates: 3
simulate: {sample_size: 20}
fit: {intervals: profile}
