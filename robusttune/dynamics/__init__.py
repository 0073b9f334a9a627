"""The kinds of plant. None knows what controls it."""
