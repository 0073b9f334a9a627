"""The FMU's inputs, outputs and parameters."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from robusttune.loop.family import Parameters
from robusttune.loop.loop_problem import LoopProblem
from robusttune.systems.signals import Channel

Causality = Literal["input", "output", "parameter", "local"]


class FmuVariable(NamedTuple):
    """A scalar variable, whose place in the list is its value reference.

    Those of one `role` follow each other, in the order of the C function's array.
    """

    name: str
    role: str
    causality: Causality
    type: Literal["Real", "Integer", "Boolean"]
    description: str
    start: float = 0
    unit: str = ""


def one_line(text: object) -> str:
    """Without the characters that XML or FMI forbid."""
    return "".join(c if c.isprintable() else " " for c in str(text)).strip()


def fmu_variables(problem: LoopProblem, controller: Parameters) -> list[FmuVariable]:
    """The signals under their own names, and then what every FMU of ours has."""
    model, signals, task, family = problem.model, problem.signals, problem.task, problem.family
    point = task.schedule[0]
    seen = (model.y_steady if family.sees_outputs else model.x_steady)[point]
    found = _vector("measurement", "input", family.seen, "", "Measurement of {}", seen)
    ahead = [("", "")] + [
        (f"_ahead{k}", f", {k} period{'s' * (k > 1)} ahead") for k in range(1, family.window_rows)
    ]
    for suffix, when in ahead:
        text, steady = "Reference for {}" + when, model.y_steady[point]
        found += _vector("reference", "input", signals.y, f"_ref{suffix}", text, steady)
    if signals.scheduler or "measured" in problem.export(controller).c_code().parts:
        values = task.exogenous[0, : len(model.measured)]
        for suffix, when in ahead:
            text = "Measured input {}" + when
            found += _vector("measured", "input", signals.others, suffix, text, values)
    found += _vector("u", "output", signals.u, "", "Manipulated variable {}", task.u0)
    text = "The {} that acted over the last period. Read while use_applied is true"
    found += _vector("applied", "input", signals.u, "_applied", text, task.u0)
    found += _vector("start", "parameter", signals.u, "_start", "{} before the start", task.u0)
    own = _own_variables(problem)
    return _named_apart(found, {"time", *(variable.name for variable in own)}) + own


def _vector(
    role: str,
    causality: Causality,
    channel: Channel,
    suffix: str,
    description: str,
    starts: Iterable[float],
) -> list[FmuVariable]:
    names = [one_line(name) or role for name in channel.names]
    return [
        FmuVariable(name + suffix, role, causality, "Real", description.format(name), start, unit)
        for name, unit, start in zip(
            names, map(one_line, channel.units), map(float, starts), strict=False
        )
    ]


def _own_variables(problem: LoopProblem) -> list[FmuVariable]:
    found: list[FmuVariable] = []

    def add(
        name: str,
        causality: Causality,
        kind: Literal["Real", "Integer", "Boolean"],
        description: str,
        start: float = 0,
    ) -> None:
        found.append(FmuVariable(name, name, causality, kind, description, start))

    if problem.model.points > 1 and not problem.signals.scheduler:
        text = f"The operating point, from 0 to {problem.model.points - 1}"
        add("point", "input", "Integer", text, int(problem.task.schedule[0]))
    add("use_applied", "input", "Boolean", "Another input acted, as in manual mode")
    text = (
        "Of the last sample: 0 done, 1 a limit was relaxed, -1 a bad value, -2 no such operating "
        "point, -3 the solver failed, -4 no steady state. When negative, the outputs are held"
    )
    add("status", "output", "Integer", text)
    add("failed_samples", "local", "Integer", "Samples with a negative status")
    add("stale_samples", "local", "Integer", "Samples that fell between communication points")
    text = "If false, the reference is the operating point's steady outputs"
    add("use_reference", "parameter", "Boolean", text, 1)
    if problem.family.window_rows > 1:
        text = "If false, the present values stand for those ahead, which is not what was tested"
        add("use_preview", "parameter", "Boolean", text, 1)
    text = "1 if the simulator's time is in seconds, 60 if it is in minutes"
    add("seconds_per_time_unit", "parameter", "Real", text, 1.0)
    return found


def _named_apart(variables: list[FmuVariable], reserved: set[str]) -> list[FmuVariable]:
    """A name that is taken gets a number."""
    taken, wanted, found = set(reserved), {variable.name for variable in variables}, []
    for variable in variables:
        name, number = variable.name, 1
        while name in taken or (number > 1 and name in wanted):
            number += 1
            name = f"{variable.name}_{number}"
        taken.add(name)
        found.append(variable._replace(name=name))
    return found
