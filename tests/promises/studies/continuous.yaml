model: continuous
replicates: 2
simulate: {sample_size: 15, half_life: 14}
fit: {data_models: integrated, chains: 2, warmup: 400, draws: 500}
