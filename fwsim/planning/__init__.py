"""From a pilot to a sampling plan. It runs studies."""
