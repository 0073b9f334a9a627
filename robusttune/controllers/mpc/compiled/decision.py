"""A step's QP: with no limit active, with all of them met, or else with the soft ones relaxed."""

from robusttune.compiled.blocks import any_beyond
from robusttune.compiled.jit import helper
from robusttune.compiled.structs import never_inline
from robusttune.controllers.mpc.compiled.active_set import solve
from robusttune.controllers.mpc.compiled.qp import INFEASIBLE, SOLVED, TOLERANCE, PointLaw, Qp
from robusttune.controllers.mpc.compiled.small_set import solve_small
from robusttune.loop.trajectory import CONSTRAINED, FREE, RELAXED

UNDECIDED = -1


@helper
def forget(qp: Qp) -> None:
    qp.small_hard.size = qp.small_soft.size = qp.hard.size = qp.soft.size = 0


@helper
def decide(qp: Qp, law: PointLaw, point: int, moves: int) -> int:
    """Solve the QP, and return what the limits did. Unless FREE, `qp.w` has `moves` entries set."""
    never_inline()  # which keeps the steps that need no QP light
    if not any_beyond(qp.free, qp.low, qp.high, qp.rows, TOLERANCE):
        forget(qp)
        return FREE
    relaxed, small = False, qp.has_gram > 0
    while True:
        held = qp.soft if relaxed else qp.hard
        # Where the small set has failed, it is not used for as long as any limit stays active.
        warm = held.size > 0
        if small and not warm:
            outcome = solve_small(qp, law, point, moves, relaxed)
        else:
            outcome = solve(qp, law, held, relaxed)
        if outcome == SOLVED:
            return RELAXED if relaxed else CONSTRAINED
        if outcome == INFEASIBLE:
            relaxed = True
        elif small or warm:
            small, held.size = False, 0
        else:
            held.size = 0
            return UNDECIDED
