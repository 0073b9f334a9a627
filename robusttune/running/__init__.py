"""Running simulations: here, on local workers, in a sandbox or on Dask."""

# The last is for Apple's Accelerate, which threadpoolctl cannot limit once it has loaded.
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
