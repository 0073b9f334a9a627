"""The tested MPC as C99."""
