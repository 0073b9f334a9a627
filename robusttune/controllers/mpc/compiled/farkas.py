"""Proving that a step's limits cannot all be met."""

from robusttune.compiled.blocks import dot, filled, mixed, store
from robusttune.compiled.jit import helper
from robusttune.compiled.memory import BLOCK
from robusttune.compiled.structs import Ints, Reals, never_inline
from robusttune.controllers.mpc.compiled.qp import PointLaw, Qp
from robusttune.controllers.mpc.limited import LIMIT_TOLERANCE


@helper
def conflict(qp: Qp, law: PointLaw, rows: Ints, starts: Ints, shares: Reals, last: int) -> bool:
    """Whether the weights `shares` on these rows prove the QP infeasible, by Farkas' lemma.

    They do if the rows cancel and their limits do not. The `last` is the row that could not be
    added. A positive share stands for a lower limit.
    """
    never_inline()
    gap = weight = soft_weight = 0.0
    for i in range(last + 1):
        row, share = rows[i], shares[i]
        if share:
            gap += share * ((qp.low[row] if share > 0 else qp.high[row]) - qp.free[row])
        weight += abs(share)
        soft_weight += abs(share) if law.softness[qp.signal[row]] > 0 else 0.0
    for at in range(0, qp.width, BLOCK):
        store(qp.w, at, mixed(filled(0.0), law.normals + at, starts, shares, last + 1))
    cancels = (
        dot(qp.w, qp.w, qp.width) <= 1e-16 * law.reach[qp.signal[rows[last]]] * weight * weight
    )
    return cancels and soft_weight > 0 and gap > LIMIT_TOLERANCE * soft_weight
