"""A run's controller as data files, as C code and as an FMU."""
