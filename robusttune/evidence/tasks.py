"""What the evidence knows of a campaign's tasks."""

from collections.abc import Collection, Sequence
from typing import Literal

from robusttune.evidence.limits import Limits
from robusttune.evidence.wording import fleet_name
from robusttune.validation import Section


class TaskScope(Section):
    """One task. Its measures are journalled under their names with its `suffix`.

    `limits` are its own requirements, and `lacks` the required measures that it cannot measure.
    It may be `drawn` with each plant, by a function or from so many `recordings`. `listed_plants`
    is the number of different plants, if the fleet is a list.
    """

    name: str
    suffix: str = ""
    weight: float = 1.0
    held_out: bool = False
    limits: Limits = {}  # noqa: RUF012
    lacks: tuple[str, ...] = ()
    drawn: Literal["function", "list"] | None = None
    recordings: int = 0
    listed_plants: int = 0

    @property
    def label(self) -> str:
        return self.name + " (held out)" * self.held_out


def tasks_of(problem: object, required: Collection[str] = ()) -> Sequence[TaskScope]:
    """A problem's tasks: none for a black box, or for one fixed task with no limits of its own."""
    return problem.task_scopes(required) if hasattr(problem, "task_scopes") else ()


def quoted(tasks: Sequence[TaskScope]) -> str:
    return " and ".join(f'"{task.name}"' for task in tasks)


def drawn_text(tasks: Sequence[TaskScope]) -> str:
    """What a claim is about, where the tasks are drawn with the plants."""
    parts = []
    if random := [task for task in tasks if task.drawn == "function"]:
        parts.append(
            f"Each plant met its own random draw of {quoted(random)}, so the claim is about plants "
            "and manoeuvres together."
        )
        if listed := random[0].listed_plants:
            parts.append(f"The fleet is only {fleet_name(listed)}.")
    parts += [
        f"Each plant met one of the {task.recordings:,} recordings of {quoted([task])}, and "
        "nothing is claimed for any other recording."
        for task in tasks
        if task.drawn == "list"
    ]
    return " ".join(parts)
