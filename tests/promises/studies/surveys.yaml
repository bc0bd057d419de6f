model: foodweb
replicates: 2
grid: {counting_error: [known, estimated]}
simulate: {sample_size: 25, sigma: 0.15, abundance_sd: 0.1, diet_items: 50, kill_effort: 300, burn_in: 100}
fit: {data_models: [abundance, all]}
