"""Diet shares from tracers such as stable isotopes, by a Bayesian mixing model."""
