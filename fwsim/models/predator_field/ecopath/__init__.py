"""Ecopath models, in the files of Rpath or of Ecopath with Ecosim."""
