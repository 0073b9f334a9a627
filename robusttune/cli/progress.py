"""The live display. It is silent unless stderr is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def describe(state: dict[str, float]) -> str:
    if "budget" in state:
        labels = {"cost": "cost", "hard_cost": "on hard plants", "baseline": "baseline"}
        costs = "".join(
            f"  {label} {state[key]:.5g}" for key, label in labels.items() if key in state
        )
        return "{simulations:,} of {budget:,} simulations".format(**state) + costs
    if "total" in state:
        return f"{state['done']:,} of {state['total']:,}"
    if "bound" in state:
        estimates = "{samples:,} samples  alpha {alpha:.4f}  rho {rho:.4f}".format(**state)
        return estimates + "  bound {bound:.4f} of {target:.4g}".format(**state)
    if "evidence" in state:
        return "{samples:,} samples  round {round}  evidence {evidence:.2f} of {target:.2f}".format(
            **state
        )
    if "confidence" in state:
        return "{simulations:,} simulations  confidence {confidence:.3f} of {target:.4g}".format(
            **state
        )
    return f"{state['samples']:,} samples" if state else ""


@contextmanager
def live_progress(
    doing: str = "starting",
) -> Iterator[Callable[[str, dict[str, float]], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    columns = (SpinnerColumn(), TimeElapsedColumn(), "{task.description}")
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task(doing, total=None)
        yield lambda stage, state: display.update(
            task, description=f"{stage}: {describe(state)}".rstrip(": ")
        )
