"""The frequency response of a discrete system, by back substitution in its real Schur form.

Unlike a sum over modes, that stays accurate for the repeated poles that delays bring.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from robusttune.compiled.blocks import combined, filler, loader, multiply_add, store
from robusttune.compiled.jit import Kernel
from robusttune.compiled.structs import Reals, Struct, view
from robusttune.problem import Array
from robusttune.systems.deflation import excited

# The inputs that are solved for at once.
LANES = 8
_load, _filled = loader(LANES), filler(LANES)
# A step along the unit circle is this share of the distance to the nearest pole.
STEP_SHARE = 0.2
NEAREST_POLE = 1e-8


class Triangular(Struct):
    """`B` and `D` hold LANES columns. `results` has the real and then the imaginary parts."""

    states: int
    outputs: int
    T: Reals
    B: Reals
    C: Reals
    D: Reals
    poles: Reals  # real and imaginary parts in turn
    angles: Reals
    results: Reals
    scratch: Reals


_triangular_at = view(Triangular)


@Kernel
def respond(address: int, count: int) -> int:
    given, zero = _triangular_at(address), _filled(0.0)
    n, T = given.states, given.T
    real, imaginary, sides = given.scratch, given.scratch + n * LANES, given.scratch + 2 * n * LANES
    for at in range(count):
        z, end = complex(math.cos(given.angles[at]), math.sin(given.angles[at])), n
        while end > 0:
            size = 2 if end > 1 and T[(end - 1) * n + end - 2] != 0 else 1
            first, known = end - size, end * LANES
            for i in range(size):
                row, side = T + ((first + i) * n + end), _load(given.B, (first + i) * LANES)
                store(sides, 2 * i * LANES, combined(side, real + known, LANES, row, n - end))
                store(
                    sides,
                    (2 * i + 1) * LANES,
                    combined(zero, imaginary + known, LANES, row, n - end),
                )
            corner = T + first * (n + 1)
            determinant = z - corner[0]
            if size == 2:
                determinant = determinant * (z - corner[n + 1]) - corner[1] * corner[n]
            inverse = determinant.conjugate() * (1 / (determinant * determinant.conjugate()).real)
            for i in range(size):
                x, y = zero, zero
                for j in range(size):
                    entry = inverse
                    if size == 2:
                        entry *= z - corner[(1 - i) * (n + 1)] if i == j else corner[i * n + j] + 0j
                    a, b = _load(sides, 2 * j * LANES), _load(sides, (2 * j + 1) * LANES)
                    x = multiply_add(entry.real, a, multiply_add(-entry.imag, b, x))
                    y = multiply_add(entry.real, b, multiply_add(entry.imag, a, y))
                store(real, (first + i) * LANES, x)
                store(imaginary, (first + i) * LANES, y)
            end = first
        for i in range(given.outputs):
            row, place = given.C + i * n, (at * given.outputs + i) * 2 * LANES
            store(given.results, place, combined(_load(given.D, i * LANES), real, LANES, row, n))
            store(given.results, place + LANES, combined(zero, imaginary, LANES, row, n))
    return 0


@Kernel
def space_angles(address: int, room: int) -> int:
    given, angle, count = _triangular_at(address), 0.0, 0
    # A delay of n steps ripples the response n / 2 times, with no pole near to show it.
    longest = min(0.1, 2 / given.states)
    while angle < math.pi and count < room - 1:
        given.angles[count], x, y, nearest = angle, math.cos(angle), math.sin(angle), 4.0
        for i in range(given.states):
            across, up = given.poles[2 * i] - x, given.poles[2 * i + 1] - y
            nearest = min(nearest, across * across + up * up)
        step = min(longest, STEP_SHARE * max(math.sqrt(nearest), NEAREST_POLE))
        angle += min(step, angle) if count else step / 30
        count += 1
    given.angles[count] = math.pi
    return count + 1


class SchurForm:
    """The Schur form of A, for responses to inputs that act only on the `driven` states."""

    def __init__(self, A: Array, driven: Array) -> None:
        from scipy.linalg import lapack

        self._live: Array | slice = slice(None)
        idle_poles: Array = np.zeros(0)
        if not (live := excited(A, driven)).all():
            idle_poles = np.linalg.eigvals(A[~live][:, ~live])
            self._live, A = live, A[live][:, live]
        A, _, _, self._scale, _ = lapack.dgebal(A, scale=1, permute=0)
        T, _, real, imaginary, self._U, _, failed = lapack.dgees(lambda *pole: 0, A)
        if failed:
            raise np.linalg.LinAlgError
        self.poles = np.concatenate([real + 1j * imaginary, idle_poles])
        self._data = Triangular(states=len(A), T=T, scratch=np.empty((2 * len(A) + 4) * LANES))

    @cached_property
    def grid(self) -> Array:
        """Angles from 0 to pi, close enough to show every peak and crossing."""
        angles = np.empty(200 + 100 * len(self.poles))
        data = Triangular(states=len(self.poles), poles=self.poles.view(float), angles=angles)
        angles = angles[: space_angles(data.address, len(angles))]
        if np.abs(self.poles - 1).min() < NEAREST_POLE:  # an integrator that the loop does not show
            angles = angles[np.searchsorted(angles, 10 * NEAREST_POLE) :]
        return angles

    def response(self, B: Array, C: Array) -> Callable[[Array], Array]:
        """From angles of the unit circle to I + C inverse(z I - A) B at each."""
        B, C = B[self._live], C[:, self._live]
        n, m = B.shape
        columns = np.zeros((n + m, m + -m % LANES))
        columns[:n, :m], columns[n:, :m] = self._U.T @ (B / self._scale[:, None]), np.eye(m)
        C, groups = (C * self._scale) @ self._U, {}
        for first in range(0, m, LANES):
            own, groups[first] = columns[:, first : first + LANES], self._data.copy()
            groups[first].set(outputs=m, C=C, B=own[:n], D=own[n:])

        def at(angles: Array) -> Array:
            found = np.empty((len(angles), m, m), complex)
            parts = np.empty((len(angles), m, 2, LANES))
            for first, data in groups.items():
                own, used = slice(first, first + LANES), parts[..., : m - first]
                data.set(angles=angles, results=parts)
                respond(data.address, len(angles))
                found.real[:, :, own], found.imag[:, :, own] = used[:, :, 0], used[:, :, 1]
            return found

        return at
