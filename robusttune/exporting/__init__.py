"""A run's controller as data files and as C code."""
