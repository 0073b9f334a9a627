"""A plant's equations: checking them, compiling them, and evaluating them."""

import re
import warnings
from collections import namedtuple
from collections.abc import Hashable
from functools import cache, cached_property
from typing import Any

import numpy as np

from robusttune.compiled.machine_code import CFunction
from robusttune.compiled.memory import address_of, unshared
from robusttune.dynamics import rosenbrock
from robusttune.dynamics.equations.compiling import Equation, as_c_functions
from robusttune.errors import InputError, SlowDynamicsWarning, suggestion
from robusttune.problem import Array

MAX_STATES = 100


@cache
def _parameter_type(names: tuple[str, ...]) -> Any:
    return namedtuple("Parameters", names)


class Dynamics:
    """`rates(x, u, p)` and `outputs(x, u, p)`, checked at a first x, u and nominal parameters."""

    def __init__(
        self,
        rates: Equation,
        outputs: Equation,
        nominal: dict[str, float],
        first: tuple[Array, Array],
        tolerance: float,
    ) -> None:
        self._functions = {"rates": rates, "outputs": outputs}
        self.names, self.nominal = tuple(nominal), np.array(list(nominal.values()), float)
        self.states, self.inputs, self.tolerance = len(first[0]), len(first[1]), tolerance
        if self.states > MAX_STATES:
            raise InputError(
                f"it has {self.states} states, over the limit of {MAX_STATES}. Reduce it."
            )
        self.sizes = {name: self._checked_size(name, *first) for name in self._functions}
        if self.sizes["rates"] != self.states:
            raise InputError(
                f"rates must return one rate per state, {self.states} as in x_steady; got "
                f"{self.sizes['rates']}."
            )
        self._compiles = True
        try:
            _ = self.compiled
        except Exception as error:  # numba raises many kinds
            self._fall_back(error)

    def _checked_size(self, name: str, x: Array, u: Array) -> int:
        x_given, u_given = x.copy(), u.copy()
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(
                    self._functions[name](x_given, u_given, self.named(self.nominal)), float
                )
        except Exception as error:
            self._refuse_unknown(str(error))
            if isinstance(error, ImportError):
                raise InputError(
                    f"{name} raised {type(error).__name__}: {error}. Import modules at the top of "
                    "the file, and not in a function."
                ) from None
            raise InputError(
                f"{name} raised {type(error).__name__}: {error}. It is called with x of size "
                f"{len(x)} and u of size {len(u)}, from x_steady and u_steady. Check those."
            ) from None
        if result.ndim > 1 or not result.size or not np.isfinite(result).all():
            raise InputError(
                f"{name} must return a flat array of finite numbers; at x_steady and u_steady it "
                f"gave {result.tolist()!r:.80}. Correct it, or that first guess."
            )
        if not (np.array_equal(x, x_given) and np.array_equal(u, u_given)):
            raise InputError(f"{name} changes x or u in place. Make it work on a copy.")
        return result.size

    def _refuse_unknown(self, message: str) -> None:
        patterns = (
            r"'Parameters' object has no attribute '(\w+)'|attribute '(\w+)' of type Parameters"
        )
        if found := re.search(patterns, message):
            name = found[1] or found[2]
            hint = f" {suggestion(name, self.names)}" if self.names else ""
            raise InputError(
                f"there is no parameter '{name}'. Add it to [dynamics.parameters].{hint}"
            )

    def _fall_back(self, error: Exception) -> None:
        text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        self._refuse_unknown(text)
        self._compiles = False
        reason = next(
            (line for line in text.splitlines() if line.strip() and "pipeline" not in line), ""
        )
        warnings.warn(
            f"numba cannot compile the dynamics ({reason.strip():.150}), so SciPy integrates them, "
            "which is tens of times slower. Keep to numbers, NumPy and math to make them fast.",
            SlowDynamicsWarning,
            stacklevel=2,
        )

    @cached_property
    def compiled(self) -> dict[str, CFunction]:
        """The C functions by name; empty if there are none."""
        if not self._compiles:
            return {}
        sized = [(function, self.sizes[name]) for name, function in self._functions.items()]
        found = as_c_functions(sized, self.states, self.inputs, _parameter_type(self.names))
        return dict(zip(self._functions, found, strict=True))

    @unshared
    def steady_states(self) -> dict[Hashable, tuple[Array, Array]]:
        """Those that `EquationBalance.rest` has lately solved for."""
        return {}

    def named(self, parameters: Array) -> tuple[float, ...]:
        return _parameter_type(self.names)(*parameters)

    def in_python(self, name: str, x: Array, u: Array, p: tuple[float, ...]) -> Array:
        """NaN outside the model's domain."""
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(self._functions[name](x.copy(), u.copy(), p))
            if result.dtype.kind != "c":
                return result.astype(float).reshape(self.sizes[name])
        except Exception:  # as the compiled ones count any exception as a failure
            pass
        return np.full(self.sizes[name], np.nan)

    def at(self, name: str, points: Array, parameters: Array) -> Array:
        """For rows of x and then u, on the last axis."""
        rows = np.ascontiguousarray(points, float).reshape(-1, points.shape[-1])
        results = np.zeros((len(rows), self.sizes[name]))
        if self.compiled:
            p = np.ascontiguousarray(parameters, float)
            arrays = address_of(p), address_of(rows), address_of(results)
            shapes = len(rows), self.states, rows.shape[1], results.shape[1]
            rosenbrock.evaluate(self.compiled[name].address, *arrays, *shapes)
        else:
            n, named = self.states, self.named(parameters)
            results[:] = [self.in_python(name, row[:n], row[n:], named) for row in rows]
        return results.reshape(*points.shape[:-1], -1)

    def __getstate__(self) -> dict[str, object]:
        """Addresses mean nothing in another process, which loads the code from the cache."""
        return {key: value for key, value in vars(self).items() if key != "compiled"}
