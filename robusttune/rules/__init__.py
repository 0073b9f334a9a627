"""Procedures that ask for simulations and are told their results."""
