"""The tested controller as C99."""
