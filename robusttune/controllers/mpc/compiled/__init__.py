"""The MPC's step and QP solver, compiled with numba. On small matrices, plain loops beat LAPACK."""
