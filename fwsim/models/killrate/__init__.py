"""Functional responses fitted to observed kills, after Chan et al. (2017)."""
