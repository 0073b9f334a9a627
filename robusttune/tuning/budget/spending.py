"""What a run under one budget spent it on."""

from dataclasses import dataclass

from robusttune.tuning.budget.division import Division


@dataclass(frozen=True)
class Spending:
    """Simulations, over every call of `tune` in the run's folder. `used` is never over `total`.

    `checks` are the trial sample, the checks of a continued run, and what interruptions lost.
    `attempts` counts the tests of a candidate. `planned` is how a new run would divide the total.
    `another_needs` is the least total that would pay for one more attempt.
    """

    total: int
    used: int
    pilot: int
    search: int
    test: int
    baseline: int
    checks: int
    attempts: int
    planned: Division
    another_needs: int | None
