"""Linear MPC as a tuning problem: models, weights, solvers and the closed loop."""
