"""A rule that stops at the first controller that its own test certifies."""
