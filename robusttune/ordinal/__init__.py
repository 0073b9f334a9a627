"""The mathematics of ordinal optimisation: success probabilities, bounds and sample sizes.

Lower cost is better. Of n random candidates, the m with the least observed cost are selected.
Success is that at least one, or at least k, of them is among the true best share alpha.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
