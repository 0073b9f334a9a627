"""Observed cost = true cost + independent noise, for any two continuous SciPy distributions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from robusttune.errors import InputError
from robusttune.ordinal.copulas import Dependence
from robusttune.ordinal.quadrature import stieltjes
from robusttune.problem import Array

# Logits of the quantiles that bound the panels. Within one, neither distribution changes much.
_LADDER = np.concatenate([np.arange(-62.0, -8, 3), np.arange(-8.0, 8, 2), np.arange(8.0, 36, 3)])
_BATCH = 200


def _quantile(distribution: Any, logits: Array) -> Array:
    """The quantiles at these logits. Each tail is taken from its own side, to avoid rounding."""
    lower, upper = (
        (distribution.ppf, distribution.isf)
        if hasattr(distribution, "ppf")
        else (distribution.icdf, distribution.iccdf)
    )
    tail, out = expit(-np.abs(logits)), np.empty(np.shape(logits))
    with np.errstate(all="ignore"):
        out[logits < 0], out[logits >= 0] = lower(tail[logits < 0]), upper(tail[logits >= 0])
    return out


@dataclass(frozen=True)
class AdditiveNoise(Dependence):
    """Observed cost = true cost + independent noise, to pass as `copula`.

    An example is `AdditiveNoise(scipy.stats.expon(), scipy.stats.t(3))`.

    Args:
        signal: The continuous SciPy distribution of the true cost.
        noise: The continuous SciPy distribution of the noise.
    """

    signal: Any
    noise: Any

    def __post_init__(self) -> None:
        for name, distribution in (("signal", self.signal), ("noise", self.noise)):
            try:
                usable = hasattr(distribution, "pdf")
                usable = usable and bool(np.isfinite(_quantile(distribution, np.zeros(1))[0]))
            except (AttributeError, TypeError):
                usable = False
            if not usable:
                raise InputError(
                    f"{name} must be a continuous SciPy distribution with valid parameters, such "
                    "as scipy.stats.norm(0, 2)."
                )

    @cached_property
    def _ladders(self) -> list[Array]:
        rungs = (_quantile(distribution, _LADDER) for distribution in (self.signal, self.noise))
        return [np.unique(rung[np.isfinite(rung)]) for rung in rungs]

    def _mass(self, z: Array, low: float, high: float) -> Array:
        """P(low < X <= high and X + Y <= z)."""
        signal_rungs, noise_rungs = self._ladders
        rungs = np.hstack(
            [np.tile([*signal_rungs, low, high], (len(z), 1)), z[:, None] - noise_rungs]
        )
        edges = np.sort(rungs.clip(signal_rungs[0], signal_rungs[-1]).clip(low, high), axis=1)

        def functions(x: Array, rows: Array) -> tuple[Array, Array]:
            g, F, wide = np.zeros_like(x), np.zeros_like(x), x[:, -1] > x[:, 0]
            with np.errstate(all="ignore"):
                g[wide] = self.noise.cdf(z[rows[wide], None] - x[wide])
                F[wide] = self.signal.cdf(x[wide])
            return g, F

        return stieltjes(functions, edges, absolute=1e-26, relative=1e-9)

    def curve(self, s: Array, alpha: float) -> tuple[Array, Array]:
        # The sum of two equal quantiles sweeps the range of Z without any root-finding.
        z = (_quantile(self.signal, s) + _quantile(self.noise, s)).ravel()
        cut = _quantile(self.signal, np.log([alpha / (1 - alpha)]))[0]
        batches = np.split(z, range(_BATCH, len(z), _BATCH))
        good, bad = (
            np.concatenate([self._mass(batch, *span) for batch in batches]).clip(min=0)
            for span in ((-np.inf, cut), (cut, np.inf))
        )
        u = (good + bad).clip(1e-300, 1)
        return u.reshape(s.shape), (good / u).clip(0, 1).reshape(s.shape)

    def parameter_of(self, u: Array) -> Array:
        from scipy.optimize import elementwise

        def excess(s: Array, wanted: Array) -> Array:
            return np.log(self.curve(s, 0.5)[0] / wanted)

        bracket = (np.log(u) - 1, np.full_like(u, 36.0))
        found = elementwise.find_root(excess, bracket, args=(u,), tolerances={"xatol": 1e-10})
        return np.where(u < 1 - 1e-14, found.x, 36.0)

    def edges(self, logits: Array) -> Array:
        rungs = np.arange(-60.0, 37.0)
        u = self.curve(rungs, 0.5)[0]
        first = np.flatnonzero(u <= expit(logits[0])).max(initial=0)
        last = np.flatnonzero(u >= expit(logits[-1])).min(initial=len(rungs) - 1)
        return rungs[first : last + 1]

    def sample(self, rng: np.random.Generator, shape: tuple[int, int]) -> tuple[Array, Array]:
        """Observed costs, and the quantile of each true cost."""
        true_logits = rng.logistic(size=shape)
        noise = _quantile(self.noise, rng.logistic(size=shape))
        return _quantile(self.signal, true_logits) + noise, expit(true_logits)
