"""A seasonal prey population seen through noisy samples, after Marino et al. (2019)."""
