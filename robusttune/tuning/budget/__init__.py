"""Tuning under `max_total_simulations`: one budget for the search, the tests and the baseline."""
