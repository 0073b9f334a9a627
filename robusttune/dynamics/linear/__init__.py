"""Plants that are linear at each operating point."""
