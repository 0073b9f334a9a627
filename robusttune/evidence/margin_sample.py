"""The margins of one controller on some of its test's plants, and the warning if they are thin."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robusttune.evidence.wording import counted
from robusttune.problem import Array

# For each margin: the value under which it is warned of, and the lower limit to suggest.
THIN = {"phase_margin": (30.0, 45.0), "gain_margin": (3.0, 6.0)}


class Margin(NamedTuple):
    """One margin, with a value for each plant."""

    values: Array
    unit: str
    more_is_better: bool

    @property
    def typical(self) -> float:
        return float(np.quantile(self.values, 0.5, method="inverted_cdf"))

    @property
    def worst(self) -> float:
        return float(self.values.min() if self.more_is_better else self.values.max())


@dataclass(frozen=True, eq=False)
class MarginSample:
    """A controller's margins by name. If there are none, `why_none` says why."""

    margins: Mapping[str, Margin]
    why_none: str = ""

    def warning(self, risk: float, required: Collection[str], which: str = "") -> str | None:
        """Warn if a share over `risk` has a thin phase or gain margin. `which` names the test."""
        if not self.margins:
            return None
        found = {name: self.margins[name] for name in THIN}
        thin = {name: margin.values < THIN[name][0] for name, margin in found.items()}
        count = min(map(len, thin.values()))
        either = np.any([under[:count] for under in thin.values()], axis=0)
        if max(either.mean(), *(under.mean() for under in thin.values())) <= risk:
            return None
        names = [name for name, under in thin.items() if under.any()]
        facts = " and ".join(
            f"a {name.replace('_', ' ')} under {THIN[name][0]:g} {found[name].unit} on "
            f"{thin[name].sum():,} of {counted(len(thin[name]), 'plant')}{which} (the worst has "
            f"{found[name].worst:.3g})"
            for name in names
        )
        lines = " and ".join(f"`{name} = {{ min = {THIN[name][1]:g} }}`" for name in names)
        verb = "Set" if any(name in required for name in names) else "Add"
        return (
            f"The recommended controller is close to instability. It has {facts}, so a little more "
            f"delay or gain than was modelled could make it oscillate. {verb} {lines} under "
            "[requirements], and tune again."
        )

    def to_dict(self) -> dict[str, dict[str, float]]:
        return {
            name: {"typical": margin.typical, "worst": margin.worst, "plants": len(margin.values)}
            for name, margin in self.margins.items()
        }
