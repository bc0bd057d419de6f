"""The hourly energy budget of individual predators, after Fiechter, Huckstadt, Rose & Costa (2016)."""
