# The slice of paper.yaml with a type I truth and medium process error.
model: foodweb
seed: 2018
replicates: 10000
grid:
  response: [typeI]          # brings the values in the paper's Table 1
  sigma: [0.25]
  sample_size: [10, 20, 30, 40, 50, 60, 70, 80, 90, 100]
simulate:
  extinction: resample       # finds the runs that survive without drawing each of those that die
