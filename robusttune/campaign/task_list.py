"""[[task]]: a campaign's tasks, each fixed, a list of recordings, or drawn by a function."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from robusttune.campaign.task_section import SERIES, read_rows, read_task
from robusttune.errors import InputError, suggestion
from robusttune.loop.named_task import NamedTask
from robusttune.loop.sections import ManoeuvreSection, TaskSection
from robusttune.loop.task import Task
from robusttune.readers.sources import Sources, located
from robusttune.readers.user_code import load_function
from robusttune.running.simulator import describe
from robusttune.systems.model import Model
from robusttune.systems.signals import Signals
from robusttune.validation import Given, Section, validated

MAX_TASKS, MAX_RECORDINGS, MAX_RECORDED_STEPS = 50, 1000, 5_000_000
# A function is tried so many times as the campaign is read, or fewer if its tasks are long.
TRIAL_DRAWS, FEWEST_DRAWS, TRIAL_STEPS = 20, 3, 200_000


class _OneTask(Section):
    task: TaskSection


def task_sections(given: Sequence[Given]) -> list[TaskSection]:
    """The tasks' checked sections, each with a name."""
    if not 1 <= len(given) <= MAX_TASKS:
        raise InputError(
            f"task: give from 1 to {MAX_TASKS} tasks; got {len(given)}. For many alike, give one "
            "task a function or a list of tables."
        )
    sections: list[TaskSection] = []
    for number, item in enumerate(given, 1):
        name = item.get("name") if isinstance(item, Mapping) else None
        with _placed(f"task {number}" if name is None else f'task "{name!s:.80}"', len(given) > 1):
            section = validated(_OneTask, {"task": item}).task
        name = section.name or (f"task {number}" if len(given) > 1 else "task")
        if not name.isprintable() or not name.strip():
            raise InputError(f"task {number}: its name must be one line of text; got {name!r}.")
        if name in [other.name for other in sections]:
            raise InputError(f'task {number}: another task is named "{name}". Rename one of them.')
        sections.append(section.model_copy(update={"name": name}))
    if all(section.held_out for section in sections):
        raise InputError("task.held_out: that leaves no task to tune on. Add one, or remove it.")
    if not any(section.weight and not section.held_out for section in sections):
        raise InputError("task.weight: every task that tuning sees has weight 0. Raise one.")
    return sections


def _placed(place: str, needed: bool) -> AbstractContextManager[object]:
    return located(place) if needed else nullcontext()


def in_task(task: TaskSection | NamedTask, count: int) -> AbstractContextManager[object]:
    """Errors name the task, unless it is the only one and is fixed."""
    return _placed(f'task "{task.name}"', count > 1 or task.function is not None)


def read_tasks(
    sections: Sequence[TaskSection], model: Model, signals: Signals, sources: Sources
) -> tuple[NamedTask, ...]:
    tasks: list[NamedTask] = []
    for section in sections:
        function = None
        with in_task(section, len(sections)):
            if section.function is None:
                examples = [read_task(one, model, signals, sources) for one in _recordings(section)]
            else:
                with located("task.function"):
                    own = load_function(section.function, sources)
                function = _Drawing(
                    own, _with_tables_read(section, model, signals, sources), model, signals
                )
                examples = _trial_draws(function)
        alike = sum(task.held_out == section.held_out for task in tasks)
        tasks.append(
            NamedTask(
                str(section.name),
                tuple(examples),
                function,
                section.weight,
                section.held_out,
                limits=section.requirements or {},
                stream=2 * alike + section.held_out,
            )
        )
    return tuple(tasks)


def is_table(value: Given) -> bool:
    return isinstance(value, str) or _is_table_list(value)


def _is_table_list(value: Given) -> bool:
    return isinstance(value, list | tuple) and any(isinstance(item, str) for item in value)


def _recordings(section: TaskSection) -> list[TaskSection]:
    """A section for each recording. Recording i has the i-th table of each list."""
    lists = {key: value for key in SERIES if _is_table_list(value := getattr(section, key))}
    counts = {len(value) for value in lists.values()} or {1}
    if len(counts) > 1:
        keys = " and ".join(f"task.{key}" for key in lists)
        raise InputError(
            f"{keys} list different numbers of tables. Give each recording one of each."
        )
    if (count := counts.pop()) > MAX_RECORDINGS or count * section.steps > MAX_RECORDED_STEPS:
        raise InputError(
            f"task: the limit is {MAX_RECORDINGS} recordings, and {MAX_RECORDED_STEPS:,} steps in "
            f"all; got {count:,} of {section.steps:,} steps. List fewer."
        )
    for key, value in lists.items():
        if not all(isinstance(item, str) for item in value):
            raise InputError(f"task.{key} mixes names of files with other things. Give one kind.")
    chosen = ({key: value[i] for key, value in lists.items()} for i in range(count))
    return [section.model_copy(update=one) for one in chosen]


def _with_tables_read(
    section: TaskSection, model: Model, signals: Signals, sources: Sources
) -> TaskSection:
    """The section with numbers in place of its tables, as the workers have no files."""
    if any(_is_table_list(getattr(section, key)) for key in SERIES):
        raise InputError("task: give a function or a list of tables, not both.")
    tables = [key for key in SERIES if isinstance(getattr(section, key), str)]
    rows = {key: read_rows(section, key, model, signals, sources) for key in tables}
    times = model.dt * np.arange(section.steps)
    rows = {key: np.column_stack([times, values]) for key, values in rows.items()}
    return section.model_copy(update=rows | {"function": None})


@dataclass(frozen=True, eq=False)
class _Drawing:
    """The user's function as one that gives a `Task`. Its keys take the place of the section's."""

    function: Callable[[np.random.Generator], Given]
    section: TaskSection
    model: Model
    signals: Signals

    def __call__(self, rng: np.random.Generator) -> Task:
        try:
            given = self.function(rng)
        except Exception as error:
            raise InputError(
                f"{self} raised {describe(error)}. It must take a NumPy generator, and return a "
                "dict of the task's keys."
            ) from None
        with located(f"what {self} returned"):
            return read_task(self._section(given), self.model, self.signals, Sources(Path()))

    def _section(self, given: Given) -> TaskSection:
        known = ManoeuvreSection.model_fields
        if not isinstance(given, Mapping) or not given:
            raise InputError(f'it is {given!r:.40}. Return a dict, such as {{"reference": rows}}.')
        for key, value in given.items():
            if key not in known:
                raise InputError(f"it cannot set {key!r}. {suggestion(str(key), known)}")
            if key in SERIES and is_table(value):
                raise InputError(f"{key} names a file. Return its numbers, or list the tables.")
        own = {key: getattr(self.section, key) for key in known} | dict(given)
        return self.section.model_copy(update=dict(validated(ManoeuvreSection, own)))

    def __str__(self) -> str:
        return f"{getattr(self.function, '__name__', 'its function')}(rng)"


def _trial_draws(function: _Drawing) -> list[Task]:
    tasks = [function(np.random.default_rng(0)) for _ in range(2)]
    first, again = (vars(task).values() for task in tasks)
    if not all(map(np.array_equal, first, again)):
        raise InputError(
            f"{function} gave two different tasks for the same generator, so candidates would not "
            "meet the same ones. Take all its randomness from rng."
        )
    count = int(np.clip(TRIAL_STEPS // tasks[0].steps, FEWEST_DRAWS, TRIAL_DRAWS))
    return [tasks[0], *(function(np.random.default_rng(seed)) for seed in range(1, count))]
