"""Plants that are Functional Mock-up Units. Their code runs only in an enclosure."""
