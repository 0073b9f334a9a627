"""The closed loop, compiled with numba. Plain loops here outrun LAPACK calls on small matrices."""
