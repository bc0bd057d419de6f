model: energetics
replicates: 3
simulate: {animals: 4, days: 60}
