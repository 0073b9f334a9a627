"""Running simulations: here, on local workers, in a sandbox or on Dask."""
