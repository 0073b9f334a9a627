"""The closed loop, compiled with numba. Plain loops here outrun LAPACK calls on small matrices."""


def warm_up(*, regulator: bool) -> None:
    """Compile, or load from the cache, by calls that have nothing to do."""
    import numpy as np

    from robusttune.mpc.compiled import condense, loop, parts, qp, rotation

    idle = loop.Loop(qp=qp.Qp(), plant=parts.Plant(), estimator=parts.Estimator())
    loop.run_loop(idle.address, 0, 0)
    if regulator:
        nothing = condense.Regulator()
        condense.condense(nothing.address, 0)
        rotation.rotate(np.ones((0, 1, 1)), np.ones((0, 1)))
