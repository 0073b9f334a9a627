"""The HTML report, and each of its figures as a function that draws on a Matplotlib axis."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
