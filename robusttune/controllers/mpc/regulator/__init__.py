"""The regulator of Chin et al.: it sees the whole state, and steers it to a steady target."""
