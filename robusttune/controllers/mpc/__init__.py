"""Linear MPC in two forms, with their weights, QP solvers and exports."""
