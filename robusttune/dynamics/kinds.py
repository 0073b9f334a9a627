"""Each kind of plant, by the section that asks for it. The first is the default."""

from robusttune.dynamics.equations.sections import EquationSections
from robusttune.dynamics.fmu.sections import FmuSections
from robusttune.dynamics.kind import KindSections
from robusttune.dynamics.linear.fitted import FittedSections
from robusttune.dynamics.linear.sections import LinearSections

KINDS: dict[str, type[KindSections]] = {
    "plant": LinearSections,
    "fitted": FittedSections,
    "dynamics": EquationSections,
    "fmu": FmuSections,
}
