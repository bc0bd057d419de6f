"""A predator and its prey in discrete time, after Ferguson, Hopkins & Witteveen (2018)."""
