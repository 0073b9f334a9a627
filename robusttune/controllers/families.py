"""Each family of controllers, by the section that asks for it. The first is the default."""

from robusttune.controllers.base import FamilySections
from robusttune.controllers.mpc.sections import MpcSections
from robusttune.controllers.own.sections import OwnSections
from robusttune.controllers.pid.sections import PidSections

FAMILIES: dict[str, type[FamilySections]] = {
    "mpc": MpcSections,
    "pid": PidSections,
    "controller": OwnSections,
}
