"""Checking that each of a campaign's tasks can measure its requirements."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from robusttune.errors import InputError
from robusttune.evidence.limits import Limit
from robusttune.evidence.tasks import TaskScope
from robusttune.loop.basis import Basis
from robusttune.loop.cases import Cases
from robusttune.loop.measurable import check_requirement, nothing_to_measure, uncovered
from robusttune.loop.measures import MEASURES
from robusttune.loop.measuring import suffix_of
from robusttune.loop.named_task import NamedTask
from robusttune.loop.reach import unreachable
from robusttune.loop.steady_states import SteadyStates

# Of a long list of recordings, this many are looked at.
MOST_EXAMPLES = 50


@dataclass(frozen=True, eq=False)
class TaskChecks:
    """`own_names` gives the measures that the user's function returns on a task."""

    cases: Cases
    has_feedback: Callable[[], bool]
    own_names: Callable[[NamedTask], Collection[str]]
    _known_bases: dict[NamedTask, list[Basis]] = field(default_factory=dict)

    def scopes(self, required: Collection[str]) -> list[TaskScope]:
        tasks, first = self.cases.tasks, self.cases.first
        if len(tasks) == 1 and not (first.drawn or first.limits):
            return []
        return [
            TaskScope(
                name=task.name,
                suffix=suffix_of(index) if len(tasks) > 1 else "",
                weight=task.weight,
                held_out=task.held_out,
                limits=dict(task.limits),
                lacks=tuple(name for name in required if self._is_spared(task, name)),
                drawn=task.drawn,
                recordings=task.recordings,
                listed_plants=len(self.cases.listed_plants),
            )
            for index, task in enumerate(tasks)
        ]

    def warnings(self, shared: Mapping[str, Limit], weighed: Collection[str]) -> list[str]:
        """Warnings about the requirements, and about the cost's terms, which are `weighed`.

        A requirement that has nothing to measure is refused.
        """
        found, tasks = [], self.cases.tasks
        for task in tasks:
            limits = [item for item in shared.items() if not self._is_spared(task, item[0])]
            place = f'task "{task.name}": ' if len(tasks) > 1 or task.limits else ""
            for name, limit in [*limits, *task.limits.items()]:
                try:
                    found += [place + text for text in self._check(task, name, limit)]
                except InputError as error:
                    raise InputError(f"{place}{error}") from None
            required = [*shared, *task.limits]
            found += [place + text for text in unreachable(self.cases, self._bases(task), required)]
            if not self.cases.fleet.linear:
                held = SteadyStates.of(task.examples[0])
                found += [place + text for text in uncovered(required, held)]
        for name in weighed:
            if all(self._lacks(task, name) for task in tasks):
                why = nothing_to_measure(name, self._bases(tasks[0])[0], self._why_no_poles)
                found.append(f"cost.{name} is always 0, as {why}.")
        return list(dict.fromkeys(found))

    def _why_no_poles(self) -> str | None:
        if why := self.cases.fleet.why_no_poles:
            return f"{why}. Use stable, which then asks that the loop comes to rest"
        if self.has_feedback():
            return None
        return (
            "this controller has no linear model. Return a linear system from build, or use stable"
        )

    def _check(self, task: NamedTask, name: str, limit: Limit) -> list[str]:
        bases = self._bases(task)
        usable = [basis for basis in bases if _has_events(name, basis)]
        basis, own_names = (usable or bases)[0], lambda: self.own_names(task)
        found = check_requirement(name, limit, basis, self._why_no_poles, own_names)
        if 0 < len(usable) < len(bases) and name not in own_names():
            found.append(
                f"requirements.{name}: it has nothing to measure on {len(bases) - len(usable)} of "
                f"{len(bases)} examples of this task, and a plant that meets such a one passes it."
            )
        return found

    def _is_spared(self, task: NamedTask, name: str) -> bool:
        """Whether a requirement on all tasks is left to the others, which have what it needs."""
        others = (other for other in self.cases.tasks if other is not task)
        return any(not self._lacks(other, name) for other in others) and self._lacks(task, name)

    def _lacks(self, task: NamedTask, name: str) -> bool:
        has_events = any(_has_events(name, basis) for basis in self._bases(task))
        return not has_events and name not in self.own_names(task)

    def _bases(self, task: NamedTask) -> list[Basis]:
        if task not in (known := self._known_bases):
            examples = task.examples[:MOST_EXAMPLES]
            known[task] = [self.cases.bench_for(one, task.name).basis for one in examples]
        return known[task]


def _has_events(name: str, basis: Basis) -> bool:
    return name not in MEASURES or nothing_to_measure(name, basis, lambda: None) is None
