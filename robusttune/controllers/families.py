"""Each family of controllers, by the section that asks for it. The first is the default."""

from robusttune.controllers.base import FamilySections
from robusttune.controllers.mpc.sections import MpcSections

FAMILIES: dict[str, type[FamilySections]] = {
    "mpc": MpcSections,
}
