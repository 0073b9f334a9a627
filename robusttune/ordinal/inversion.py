"""The least n or m whose exact success probability reaches a target."""

from typing import Any, Self

from robusttune.errors import InputError
from robusttune.ordinal.arguments import least_whole, probability, whole
from robusttune.ordinal.success import MAX_N, limiting_success_probability, success_probability


class UnreachableError(InputError):
    """An `InputError` which says that no size reaches the target probability.

    Args:
        message: What blocks the target, and the remedy.
        limit: The probability that can be reached, which is kept as the attribute `limit`.
    """

    def __init__(self, message: str, limit: float) -> None:
        super().__init__(message)
        self.limit = limit

    def __reduce__(self) -> tuple[type[Self], tuple[str, float]]:
        return type(self), (str(self), self.limit)


def sample_size(
    m: int,
    alpha: float,
    rho: float | None = None,
    *,
    delta: float = 0.05,
    noise: float | None = None,
    copula: Any = None,
    k: int = 1,
) -> int:
    """The least n for which `success_probability` is at least 1 - delta.

    The dependence must be positive.

    Args:
        m: The number selected.
        alpha: The share of all possible candidates that counts as good, such as 0.05.
        rho: The correlation of a Gaussian copula between the observed and the true cost.
        delta: The accepted probability of failure.
        noise: In place of `rho`: the standard deviation of Gaussian noise on a standard normal
            cost, so that `rho = 1 / sqrt(1 + noise^2)`.
        copula: In place of `rho`: a copula such as `Clayton(2)`, an `AdditiveNoise`, or a function
            `C(u, v)`.
        k: The number of good candidates that the selection must hold.

    Returns:
        The number of candidates to draw.

    Raises:
        UnreachableError: No n up to 1e18 is enough.
    """
    target, m = 1 - probability("delta", delta), whole("m", m, 1, MAX_N)
    model: dict[str, Any] = {"rho": rho, "noise": noise, "copula": copula, "k": k}

    def reaches(n: int) -> bool:
        return success_probability(n, m, alpha, **model) >= target

    if reaches(m) or reaches(MAX_N):
        return least_whole(reaches, m, MAX_N) or MAX_N
    try:
        limit = limiting_success_probability(m, alpha, **model)
    except InputError:
        limit = 1.0
    if limit < target:
        raise UnreachableError(
            f"no n reaches {target:g}: with m = {m} the success probability tends to {limit:.8g} "
            "under this copula. Raise m or alpha.",
            limit,
        )
    reached = success_probability(MAX_N, m, alpha, **model)
    raise UnreachableError(
        f"no n up to {MAX_N:.0e} reaches {target:g}: the success probability there is "
        f"{reached:.8g}. Raise m or alpha, or use log10_sample_size.",
        reached,
    )


def selection_size(
    n: int,
    alpha: float,
    rho: float | None = None,
    *,
    delta: float = 0.05,
    noise: float | None = None,
    copula: Any = None,
    k: int = 1,
) -> int:
    """The least m for which `success_probability` is at least 1 - delta.

    Args:
        n: The number of candidates, at most 1e18.
        alpha: The share of all possible candidates that counts as good, such as 0.05.
        rho: The correlation of a Gaussian copula between the observed and the true cost.
        delta: The accepted probability of failure.
        noise: In place of `rho`: the standard deviation of Gaussian noise on a standard normal
            cost, so that `rho = 1 / sqrt(1 + noise^2)`.
        copula: In place of `rho`: a copula such as `Clayton(2)`, an `AdditiveNoise`, or a function
            `C(u, v)`.
        k: The number of good candidates that the selection must hold.

    Returns:
        The number of candidates to select.

    Raises:
        UnreachableError: Selecting all n is not enough.
    """
    target, n = 1 - probability("delta", delta), whole("n", n, 1, MAX_N)

    def success(m: int) -> float:
        return success_probability(n, m, alpha, rho, noise=noise, copula=copula, k=k)

    size = least_whole(lambda m: success(m) >= target, whole("k", k, 1, n), n)
    if size is None:
        raise UnreachableError(
            f"no m reaches {target:g}: selecting all {n} succeeds with probability "
            f"{success(n):.8g}. Raise n or alpha.",
            success(n),
        )
    return size
