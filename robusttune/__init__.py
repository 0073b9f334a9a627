"""Tune one controller for a fleet of plants, and say how likely it is to meet its specification."""

import lazy_loader

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. Importing them on first use keeps start-up quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
