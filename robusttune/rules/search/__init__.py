"""Search for the best controller. The plants that it sees are never evidence."""
