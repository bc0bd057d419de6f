"""Consumption rates in continuous time, from surveys and diets (Ferguson et al. 2018, Eqs. 2 and 3)."""
