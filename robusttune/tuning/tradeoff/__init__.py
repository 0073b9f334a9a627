"""Tuning at several values of one requirement. Each value is an ordinary run of the search."""
