"""From stored fits to rates, bias and coverage."""
