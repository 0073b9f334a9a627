"""The gains that tuning starts from."""

import numpy as np

from robusttune.controllers.pid.family import PidFamily
from robusttune.controllers.pid.gains import PidGains
from robusttune.controllers.pid.textbook import Path, first_gains
from robusttune.errors import InputError
from robusttune.loop.linear_loops import LinearLoops
from robusttune.loop.task import Task
from robusttune.problem import Array

# Interacting loops are detuned together, as in Luyben's BLT: Kp over, and Ti times, one of these.
DETUNINGS = 1.5 ** np.arange(12)


def starting_gains(
    family: PidFamily, task: Task, baseline: PidGains | None
) -> tuple[Array, list[str]]:
    """Rows of Kp, Ti and Td, and any warnings. Gains not in the baseline come from the model."""
    points, warnings = np.unique(task.schedule), []

    def is_stable(table: Array) -> bool:
        pid = family.design(PidGains(*table))
        return LinearLoops(pid, family.model.nominal.at(points), points).radius < 1

    paths = _paths(family, int(task.schedule[0]))
    given = np.zeros((3, family.loops)) if baseline is None else baseline.by_loop(family.loops)
    if baseline is not None and not is_stable(given):
        signs = np.array([path.sign for path in paths])
        hint = f" The model calls for a Kp with the sign of {signs.astype(int).tolist()}."
        warnings.append(
            "The baseline is unstable on the nominal plant, so tuning does not start from it."
            + hint * bool((signs * given[0] < 0).any())
        )
        given = np.zeros_like(given)
    known = np.isfinite(given) & (given != 0)
    if known[family.structure.tuned].all():
        return given, warnings

    structure, duration = family.structure, task.steps * family.model.dt
    how = structure.terms, structure.derivative_filter, duration
    table = np.transpose([first_gains(path, *how) for path in paths])
    # Three digits, so that another machine's rounding gives the same search.
    tries = [_rounded(table * [[1 / factor], [factor], [1]]) for factor in DETUNINGS]
    stable = (tried for tried in tries if is_stable(tried))
    first = next(stable, None)
    if first is None:
        remedy = "Check pid.pairs, give a stable [baseline], or use more terms or an MPC."
        if "I" in structure.terms and not all(path.has_steady_gain for path in paths):
            remedy = 'A loop has no steady gain, so its integral drifts. Use terms = "PD" or "P".'
        warnings.append(
            f"No {structure.terms} gains were found that stabilise the nominal plant, and tuning "
            f"may find none. {remedy}"
        )
        first = tries[0]
    elif not is_stable(first * [[2], [1], [1]]):  # prefer a gain margin of 6 dB
        first = next((tried for tried in stable if is_stable(tried * [[2], [1], [1]])), first)
    return np.where(known, given, first), warnings


def _rounded(table: Array) -> Array:
    return np.array([[float(f"{value:.3g}") for value in row] for row in table])


def _paths(family: PidFamily, point: int) -> list[Path]:
    model, structure, paths = family.model, family.structure, []
    A, B, C, D = (getattr(model.nominal, name)[point] for name in "ABCD")
    for i, j in zip(structure.outputs, np.array(model.moved)[structure.inputs], strict=True):
        paths.append(Path.of(A, B[:, j], C[i], D[i, j], model.dt))
        if not paths[-1].A.size:
            raise InputError(
                f"pid.pairs: input {j} does not move output {i} in the model. Pair each output "
                "with an input that does."
            )
    return paths
