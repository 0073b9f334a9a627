"""Running simulations: here, on local workers, in a sandbox or on Dask."""

import sys

# A fork starts in milliseconds, and a new interpreter in seconds. Only Linux forks safely.
FORKS = sys.platform == "linux"
# The last is for Apple's Accelerate, which threadpoolctl cannot limit once it has loaded.
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
ONE_THREAD = dict.fromkeys(_THREAD_VARIABLES, "1")
