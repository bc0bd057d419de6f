"""The study engine: configs, the runner, the store, summaries and Slurm. It knows no model by name."""
