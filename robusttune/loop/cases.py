"""What is drawn for one member of the fleet: its plant, its instruments and its tasks."""

import math
from collections import OrderedDict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from robusttune.compiled.memory import unshared
from robusttune.errors import InputError, RefusedError, check_choice
from robusttune.loop.bench import Bench, Case
from robusttune.loop.driver import Driver
from robusttune.loop.family import Family
from robusttune.loop.fleet import Fleet, Plant, check_shapes
from robusttune.loop.instruments import InstrumentFleet, Instruments
from robusttune.loop.named_task import NamedTask
from robusttune.loop.task import Task

# The random streams of a member, beside that of its plant.
OF_TASK, OF_NOISE, OF_INSTRUMENTS = range(3)
KEPT_BENCHES, MOST_LISTED = 64, 10_000


@dataclass(frozen=True, eq=False)
class Member:
    """A plant with its own sensors, actuators and tasks. It has the plant's attributes too.

    `recordings` says which of each task it meets. Anything else follows from its `seed`.
    """

    plant: Any
    instruments: Instruments | None
    recordings: Mapping[str, int]
    seed: np.random.SeedSequence | None = field(default=None, repr=False)

    def parameters(self) -> dict[str, float]:
        recordings = {f"recording of {name}": index for name, index in self.recordings.items()}
        drawn = self.instruments.drawn if self.instruments else {}
        return {**self.plant.parameters(), **drawn, **recordings}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "plant":
            raise AttributeError(name)
        return getattr(self.plant, name)


def _stream(seed: np.random.SeedSequence, *key: int) -> np.random.Generator:
    key = (*seed.spawn_key, *key)
    return np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=key))


@dataclass(frozen=True, eq=False)
class Cases:
    """Draws the members of a fleet, and sets each up on a task.

    With one fixed task and ideal instruments, a member is just its plant.
    """

    family: Family
    fleet: Fleet
    tasks: tuple[NamedTask, ...]
    instruments: InstrumentFleet | None

    @cached_property
    def first(self) -> NamedTask:
        """The first that tuning sees. A plant is drawn with its noise on that one."""
        return next(task for task in self.tasks if not task.held_out)

    @cached_property
    def is_plain(self) -> bool:
        return len(self.tasks) == 1 and not self.first.drawn and self.instruments is None

    @cached_property
    def _recorded(self) -> list[NamedTask]:
        return [task for task in self.tasks if task.drawn == "list"]

    @property
    def _nominal_instruments(self) -> Instruments | None:
        return self.instruments.nominal if self.instruments else None

    def named(self, name: str | None) -> NamedTask:
        by_name = {task.name: task for task in self.tasks}
        if name is not None:
            check_choice("task", name, by_name)
        return self.first if name is None else by_name[name]

    def draw(self, rng: np.random.Generator) -> Plant | Member:
        if self.is_plain:
            return self.fleet.draw(rng, self.first.examples[0])
        seed = rng.bit_generator.seed_seq.spawn(1)[0]  # type: ignore[attr-defined]
        recordings = {
            task.name: int(_stream(seed, OF_TASK, task.stream).integers(task.recordings))
            for task in self._recorded
        }
        own = self._nominal_instruments
        if self.instruments and self.instruments.varies:
            own = self.instruments.draw(_stream(seed, OF_INSTRUMENTS))
        task = self.bench(self.first, Member(None, None, recordings, seed)).task
        return Member(self.fleet.draw(rng, task), own, recordings, seed)

    def with_tasks_of(self, other: Any, given: Any) -> Any:
        if not (isinstance(other, Member) and any(task.drawn for task in self.tasks)):
            return given
        if not isinstance(given, Member):
            plant = self.fleet.nominal if given is None else given
            return Member(plant, None, other.recordings, other.seed)
        rng = _stream(given.seed, OF_NOISE, self.first.stream) if given.seed else None
        plant = self.fleet.on_task(given.plant, self.bench(self.first, other).task, rng)
        return Member(plant, given.instruments, other.recordings, other.seed)

    @cached_property
    def listed_plants(self) -> list[Plant]:
        """The plants, if they are a list and their instruments are all alike."""
        varies = self.instruments and self.instruments.varies
        return [] if varies else self.fleet.listed(self.first.examples[0]) or []

    def listed(self) -> list[Any]:
        """Every member, each as likely as the next, if there are only so many."""
        plants, names = self.listed_plants, [task.name for task in self._recorded]
        counts = [task.recordings for task in self._recorded]
        if self.is_plain or not plants:
            return plants
        if any(task.function for task in self.tasks) or (
            counts and len(plants) * math.prod(counts) > MOST_LISTED
        ):
            return []
        own = self._nominal_instruments
        return [
            Member(plant, own, dict(zip(names, choice, strict=True)))
            for plant, choice in product(plants, product(*map(range, counts)))
        ]

    def listed_index(self, plant: Any) -> int:
        index = int(plant.parameters().get("model", 0))
        for task in self._recorded:
            index = index * task.recordings + plant.recordings[task.name]
        return index

    def case(self, task: NamedTask, given: Any = None) -> Case:
        """A member on a task. A bare plant, or None for the nominal, has nominal instruments."""
        if given is None or given is self.fleet.nominal:
            if task not in self._nominal_cases:
                self._nominal_cases[task] = self._case(task, self.fleet.nominal, None)
            return self._nominal_cases[task]
        member = given if isinstance(given, Member) else None
        plant = member.plant if member else given
        if type(plant) is not type(self.fleet.nominal):
            raise InputError(f"plant must come from sample_plant; got {type(plant).__name__}.")
        return self._case(task, plant, member)

    def _case(self, named: NamedTask, plant: Plant, member: Member | None) -> Case:
        bench, fleet, seed = self.bench(named, member), self.fleet, member and member.seed
        if plant is not fleet.nominal:
            if named is not self.first:
                noisy = seed and fleet.errors.are_noise
                rng = _stream(seed, OF_NOISE, named.stream) if seed and noisy else None
                plant = fleet.on_task(plant, bench.task, rng)
            # The compiled loop trusts these shapes.
            fleet.check(plant, bench.task, any_order=self.family.sees_outputs)
            check_shapes(plant, noise=(bench.task.steps, len(self.family.seen.scale)))
        own = self._nominal_instruments
        if own and member and member.instruments:
            ours, own = own, member.instruments
            if (own.bias.shape, own.deadband.shape) != (ours.bias.shape, ours.deadband.shape):
                raise InputError("plant must come from this problem's sample_plant.")
        if own and own.lags:
            plant = fleet.with_lags(plant, bench.task, own.lags, self.family)
        return Case(bench, plant, own)

    def bench(self, named: NamedTask, member: Member | None = None) -> Bench:
        """The task as this member meets it. Cached, as a search reuses its plants."""
        seed = member.seed if member and named.function else None
        index = member.recordings.get(named.name, 0) if member else 0
        key = named, (repr(seed.entropy), seed.spawn_key) if seed else index
        if key not in (kept := self._benches):
            task = self._drawn(named, seed) if seed else named.examples[index]
            kept[key] = self.bench_for(task, named.name, shared=not named.drawn)
            if len(kept) > KEPT_BENCHES:
                kept.popitem(last=False)
        kept.move_to_end(key)
        return kept[key]

    def bench_for(self, task: Task, name: str, *, shared: bool = False) -> Bench:
        return Bench(self.family, self.fleet, task, self._driver, name, shared=shared)

    def _drawn(self, named: NamedTask, seed: np.random.SeedSequence) -> Task:
        assert named.function
        try:
            task = named.function(_stream(seed, OF_TASK, named.stream))
            self.check(task)
        except InputError as error:
            raise RefusedError(f'task "{named.name}": {error}') from None
        return task

    def check(self, task: Task) -> None:
        self.family.check_task(task)
        self.fleet.check(self.fleet.nominal, task, any_order=self.family.sees_outputs)

    @unshared
    def _benches(self) -> OrderedDict[Hashable, Bench]:
        return OrderedDict()

    @unshared
    def _nominal_cases(self) -> dict[NamedTask, Case]:
        return {}

    @unshared
    def _driver(self) -> Driver:
        return Driver(self.family)

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
