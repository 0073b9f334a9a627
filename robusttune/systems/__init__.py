"""Linear systems and their signals."""
