"""Computing what a study lacks, here or on Slurm, and rebuilding what it has."""
