"""Checking a linearisation against the equations, and finding difference steps that suit them.

Each variable is moved by a ladder of steps. A step suits it if a step 8 times shorter gives the
same slopes: it is then short against the curvature, and long against any rounding.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robusttune.dynamics.equations.balance import EquationBalance
from robusttune.dynamics.resting import DIFFERENCE_STEP, Balance
from robusttune.problem import Array

RUNG, RUNGS_DOWN = 8.0, 14
# Two slopes agree to within this share of themselves, or the second of their row's effects.
AGREEMENT, NEGLIGIBLE = 1e-3, 1e-5
# As shares of a variable's size: the longest difference step, and the longest move that is tried.
LONGEST_STEP, LONGEST_MOVE = 0.01, 1000.0
# Slopes on the two sides that differ by more than this share make a kink.
KINK = 0.2


class Flaw(NamedTuple):
    """A `kind` of "stairs", "jump", "flat" or "kink", in one rate or output along one variable."""

    kind: str
    point: int
    row: int  # of the rates and then the outputs
    column: int  # of x and then u


def with_suitable_steps(
    balance: EquationBalance, points: Array, scale: Array
) -> tuple[EquationBalance, list[Flaw]]:
    """The balance, changed only where its steps do not suit, and what no step can mend."""
    floors, shares = balance.floors.copy(), np.zeros(points.shape[1]) + balance.shares
    usual, flaws = balance.steps(points), []
    chosen = usual.copy()
    with np.errstate(all="ignore"):
        for index, point in enumerate(points):
            sizes = np.maximum(np.abs(point), balance.floors)
            slopes = np.vstack([balance.jacobian(n, point[None])[0] for n in ("rates", "outputs")])
            effects = np.nan_to_num(np.abs(slopes) * sizes)
            for j, step in enumerate(usual[index]):
                others = np.delete(effects, j, axis=1).sum(axis=1) / sizes[j]
                ladder = _Ladder.of(balance, point, j, step, max(sizes[j], scale[j]), others)
                chosen[index, j], found = ladder.judged()
                flaws += [Flaw(kind, index, row, j) for kind, row in found]
    for j in np.flatnonzero((chosen != usual).any(axis=0)).tolist():
        step = chosen[chosen[:, j] != usual[:, j], j].min()
        floors[j] = max(step / DIFFERENCE_STEP, np.abs(points[:, j]).max())
        shares[j] = step / floors[j]
    return replace(balance, floors=floors, shares=shares), flaws


@dataclass(frozen=True, eq=False)
class _Ladder:
    """The changes `ahead` and `behind` of each rate and output, for each step in one variable.

    `others` is each row's response to the other variables, as a slope along this one.
    """

    balance: Balance
    point: Array
    column: int
    size: float
    others: Array
    steps: Array
    ahead: Array
    behind: Array

    @classmethod
    def of(
        cls, balance: Balance, point: Array, column: int, step: float, size: float, others: Array
    ) -> "_Ladder":
        rungs_up = int(np.log(LONGEST_MOVE * size / step) / np.log(RUNG))
        steps = step * RUNG ** np.arange(-RUNGS_DOWN, rungs_up + 1)
        ahead, behind = (_changes(balance, point, column, sign * steps) for sign in (1, -1))
        return cls(balance, point, column, size, others, steps, ahead, behind)

    @property
    def slopes(self) -> Array:
        """Central, or one-sided at the edge of the domain."""
        central = (self.ahead - self.behind) / 2
        sided = np.where(np.isnan(self.ahead), -self.behind, self.ahead)
        return np.where(np.isnan(central), sided, central) / self.steps[:, None]

    def judged(self) -> tuple[float, list[tuple[str, int]]]:
        """The step to take, and the flaws by row."""
        slopes, usual = self.slopes, RUNGS_DOWN
        flat = (self.ahead == 0) & (self.behind == 0)
        kinds = {row: self._beyond_flat(row, flat) for row in np.flatnonzero(flat[usual]).tolist()}
        allowed = AGREEMENT * np.abs(slopes[1:]) + NEGLIGIBLE * self.others + 1e-300
        misfit = np.nan_to_num(np.abs(np.diff(slopes, axis=0)) / allowed, nan=np.inf)
        # A step that rounding swallows agrees with a shorter one, and is no use.
        shows = np.abs(slopes[usual]) > NEGLIGIBLE * self.others
        shows[[row for row, kind in kinds.items() if kind == "stairs"]] = True
        misfit[flat[:-1] & shows] = np.inf
        # A slope of 0, as of a cube, is approached and never agreed on.
        vanishing = np.abs(slopes[usual - 1]) * RUNG / 2 <= np.abs(slopes[usual])
        vanishing &= ~flat[usual - 1] & (
            np.abs(slopes[usual - 3]) * RUNG**2 <= np.abs(slopes[usual])
        )
        misfit[:, vanishing & (self.others == 0)] = 0
        worst = np.append(np.inf, misfit.max(axis=1))
        worst[self.steps > LONGEST_STEP * self.size] = np.inf
        rung = usual if worst[usual] <= 1 else _best_rung(worst)
        if not worst[rung] <= 1:
            row = int(misfit[usual - 1].argmax())
            return self.steps[usual], [(kinds.get(row) or "jump", row)]
        gap = np.abs(self.ahead + self.behind)[rung] / self.steps[rung]
        kinked = gap > 2 * KINK * np.abs(slopes[rung]) + 100 * NEGLIGIBLE * self.others
        # Unlike a square's, a kink's gap does not shrink with the step.
        kinked &= np.abs(self.ahead + self.behind)[rung - 1] / self.steps[rung - 1] > gap / 2
        found = [("kink", row) for row in np.flatnonzero(kinked).tolist()]
        return self.steps[rung], found + [
            ("flat", r) for r, kind in kinds.items() if kind == "flat"
        ]

    def _beyond_flat(self, row: int, flat: Array) -> str | None:
        """For a row that the usual step does not change, what a longer move meets on both sides."""
        opposed = np.flatnonzero(self.ahead[:, row] * self.behind[:, row] < 0)
        if not opposed.size:
            return None
        rung = opposed[0]
        change, inside, outside = self.ahead[rung, row], 0.0, self.steps[rung]
        if abs(change) / outside <= NEGLIGIBLE * self.others[row]:
            return None
        first = change
        for _ in range(40):
            middle = (inside + outside) / 2
            if found := _changes(self.balance, self.point, self.column, np.array([middle]))[0, row]:
                outside, first = middle, found
            else:
                inside = middle
        is_near = outside <= self.size or not self.others[row]
        if is_near and abs(first) > 0.01 * abs(change):
            return "stairs"
        # End stops leave a slope of 0 that is right. A dead zone leaves a variable with no effect.
        return "flat" if flat[RUNGS_DOWN].all() or not self.others[row] else None


def _best_rung(misfits: Array) -> int:
    """Of the shortest steps that agree, the longest that agrees closely, or else the best."""
    if not (agreeing := np.flatnonzero(misfits <= 1)).size:
        return RUNGS_DOWN
    shorter = agreeing[agreeing < RUNGS_DOWN]
    agreeing = shorter if shorter.size else agreeing
    close = agreeing[misfits[agreeing] <= AGREEMENT]
    if close.size:
        return int(close[-1] if shorter.size else close[0])
    return int(agreeing[misfits[agreeing].argmin()])


def _changes(balance: Balance, point: Array, column: int, moves: Array) -> Array:
    """Of the rates and then the outputs, for each move of one variable. NaN outside the domain."""
    points = np.tile(point, (1 + len(moves), 1))
    points[1:, column] += moves
    parts = [balance.dynamics.at(name, points, balance.parameters) for name in ("rates", "outputs")]
    values = np.hstack(
        [np.where(np.isfinite(v.sum(axis=1, keepdims=True)), v, np.nan) for v in parts]
    )
    return values[1:] - values[0]
