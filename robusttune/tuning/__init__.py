"""Stopping rules, the campaign loop, fleet tests, selection, workers and run folders."""
