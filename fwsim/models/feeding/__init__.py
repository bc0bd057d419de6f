"""What the models share of ecology: the functional response, and the columns of a predator, its prey and its diet."""
