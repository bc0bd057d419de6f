model: two_sites:TwoSites
replicates: 5
grid: {sample_size: [10, 20]}
