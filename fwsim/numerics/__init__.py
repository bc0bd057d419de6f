"""Random streams, vector maths, least squares and information criteria. No ecology, no users' files."""
