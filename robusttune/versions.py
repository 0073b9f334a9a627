"""The versions of the libraries that a draw or a result can depend on."""

from functools import cache
from importlib.metadata import version

import numpy as np
import scipy

_installed = cache(version)


def library_versions() -> dict[str, str]:
    # cma is slow to import.
    return {"numpy": np.__version__, "scipy": scipy.__version__, "cma": _installed("cma")}
