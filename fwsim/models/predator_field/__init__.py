"""Predator fields, their portfolio effects, and their effect on a prey's production, after Oken."""
