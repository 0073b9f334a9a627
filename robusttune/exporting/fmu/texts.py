"""The FMU's text: its model description, the C around the controller, and its page."""

import uuid
from collections.abc import Mapping, Sequence

from robusttune import __version__
from robusttune.exporting.c.text import templates
from robusttune.exporting.fmu.binaries import Binary
from robusttune.exporting.fmu.interface import FmuVariable, one_line
from robusttune.loop.loop_problem import LoopProblem
from robusttune.readers.units import seconds_in


def period_of(problem: LoopProblem) -> float:
    """The sampling period in seconds, FMI's unit of time. An unknown unit is taken for one."""
    return float(problem.model.dt * (seconds_in(problem.signals.time_unit) or 1))


def timing_of(problem: LoopProblem) -> str:
    """What an importer must do to get the loop that was tested."""
    unit = problem.signals.time_unit
    seconds = seconds_in(unit)
    own = "" if seconds == 1 else f" ({problem.model.dt:.9g} {one_line(unit)})"
    return (
        f"It samples every {period_of(problem):.9g} s{own}. Set its inputs, step it, and apply its "
        "outputs over that same step. An importer that reads outputs first adds one communication "
        "step of delay, which was not tested: there, make the step a small whole fraction of the "
        "period."
    )


class FmuTexts:
    """The texts of one FMU. `source` is the controller's C, on which the GUID depends."""

    def __init__(
        self,
        problem: LoopProblem,
        name: str,
        variables: Sequence[FmuVariable],
        facts: Mapping[str, str],
        source: str,
    ) -> None:
        self._environment = templates(__package__)
        facts = {label: one_line(fact) for label, fact in facts.items()}
        description, timing = one_line(problem.family.description), timing_of(problem)
        shown = [f"{key}: {facts[key]}" for key in ("WARNING", "Status") if key in facts]
        roles = [variable.role for variable in variables]
        self._context: dict[str, object] = {
            "name": name,
            "NAME": name.upper(),
            "version": __version__,
            "description": description,
            "summary": ". ".join(text.rstrip(".") for text in (description, *shown, timing)) + ".",
            "facts": facts,
            "timing": timing,
            "period": period_of(problem),
            "stop_time": period_of(problem) * problem.task.steps,
            "variables": variables,
            "at": {role: roles.index(role) for role in dict.fromkeys(roles)},
            "units": sorted({variable.unit for variable in variables} - {""}),
            "guid": "",
        }
        whole = source + self.wrapper() + self.model_description()
        self._context["guid"] = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, whole)}}}"

    def model_description(self) -> str:
        return self._render("modelDescription.xml.jinja")

    def wrapper(self) -> str:
        return self._render("wrapper.c.jinja")

    def page(self, binaries: Sequence[Binary]) -> str:
        return self._render("index.html.jinja", binaries=binaries)

    def _render(self, template: str, **more: object) -> str:
        return self._environment.get_template(template).render(self._context | more)
