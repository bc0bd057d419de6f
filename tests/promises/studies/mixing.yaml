model: mixing
replicates: 2
simulate: {shares: [0.5, 0.3, 0.2], sample_size: 10, source_samples: 8}
fit: {chains: 2, warmup: 300, draws: 500}
