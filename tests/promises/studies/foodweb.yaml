model: foodweb
replicates: 4
grid: {response: [typeI, typeII], sample_size: [20]}
simulate: {diet_sd: 0.01}
fit: {candidates: all}
