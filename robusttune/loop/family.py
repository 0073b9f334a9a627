"""What the loop asks of a family of controllers, and of one of its members."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from robusttune.compiled.jit import Kernel
from robusttune.compiled.memory import unshared
from robusttune.errors import InputError
from robusttune.loop.export import Export, Field
from robusttune.loop.stepping import ControllerStepper
from robusttune.loop.task import Task
from robusttune.loop.trajectory import Trajectory
from robusttune.problem import Array, SearchSpace
from robusttune.systems.feedback import Feedback, least_change, relevant_poles
from robusttune.systems.model import LinearPlant
from robusttune.systems.signals import Wiring

if TYPE_CHECKING:
    from robusttune.loop.online import OnlineController

# A run has diverged once a scaled signal is this many times its start and its targets.
DIVERGENCE_FACTOR = 1e8

# What is tuned: weights, gains or a dict. Only its family looks inside.
Parameters: TypeAlias = Any
NominalCost: TypeAlias = Callable[[Parameters], float]


class NotStabilisingError(InputError):
    """These parameters define no controller."""


class Sampler(ABC):
    """The parameters to try. One draw takes `simulations` nominal runs."""

    @property
    def simulations(self) -> int:
        return 0

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, nominal_cost: NominalCost) -> Parameters: ...

    @abstractmethod
    def search_space(self, baseline: Parameters, points: int, visited: Array) -> SearchSpace:
        """The same kind of parameters, about the baseline if there is one."""


class Family(Wiring, ABC):
    """All that the controllers of one campaign share. `name` also prefixes their C."""

    name: str
    description: str
    kernels: tuple[Kernel, ...]
    # The steps for which a controller is told the reference: now, and any ahead.
    window_rows = 1

    @abstractmethod
    def design(self, parameters: Parameters) -> Controller: ...

    @abstractmethod
    def to_plain(self, parameters: Parameters) -> Mapping[str, Field]: ...

    @abstractmethod
    def from_plain(self, data: Mapping[str, Any]) -> Parameters: ...

    @property
    def order(self) -> int:
        """The size of the largest matrix that is factorised to build a controller."""
        return self.model.states

    def check_task(self, task: Task) -> None:
        """Refuse a task that these controllers cannot be given."""
        return

    def input_targets(self, task: Task) -> Array:
        """By step, the inputs from which effort counts."""
        return self.model.u_steady[task.schedule][:, self.model.moved]

    def divergence(self, task: Task) -> float:
        """The scaled measurement beyond which a run of this task has diverged."""
        if (found := self._divergences.get(task)) is None:
            model, y = self.model, self.sees_outputs
            seen = (model.y_steady, task.reference) if y else (model.x_steady, task.x0)
            others = max(1.0, np.abs(task.x0).max(), np.abs(task.exogenous).max(initial=0))
            found = self._divergences[task] = self._far_beyond(*seen) * others
        return found

    @unshared
    def _divergences(self) -> WeakKeyDictionary[Task, float]:
        return WeakKeyDictionary()

    def _far_beyond(self, *seen: Array) -> float:
        return DIVERGENCE_FACTOR * max(1.0, float(np.abs(np.vstack(seen) / self.seen.scale).max()))

    def brief(self, parameters: Parameters) -> str | None:
        """One line for the terminal, if they fit on one."""
        return None

    def limit_use(self, runs: Mapping[str, Trajectory]) -> tuple[str, str]:
        """How often the limits acted in some named runs: a label and a text."""
        counts = (
            f"{n}: on {run.constrained_steps} of {len(run.x)} steps" for n, run in runs.items()
        )
        return "Inputs at a limit", "; ".join(counts)


class Controller(ABC):
    """One member of a family, ready to run."""

    family: Family
    parameters: Parameters

    @abstractmethod
    def stepper(self, task: Task) -> ControllerStepper:
        """With its memory as it is before the first step."""

    def online(self, task: Task) -> OnlineController:
        from robusttune.loop.online import OnlineController

        return OnlineController(self, task)

    @abstractmethod
    def export(self, task: Task) -> Export: ...

    @property
    @abstractmethod
    def feedback(self) -> Feedback | None:
        """Its linearisation with no limit active, or None if it has none."""

    def feedback_at(self, points: Array) -> Feedback:
        """`feedback` at these operating points. Cached, as every plant of a test asks for it."""
        known = vars(self).get("_feedback_at")
        if known is None or known[0] is not points:
            assert self.feedback
            known = vars(self)["_feedback_at"] = points, self.feedback.at(points)
        return known[1]

    def offsets(self, task: Task, steps: Array) -> Array:
        """The constant terms to add to `feedback`'s z+ and then u, at each of these steps."""
        raise NotImplementedError

    def resumed(self, stepper: ControllerStepper, task: Task) -> ControllerStepper:
        """A stepper that goes on from where this one is, through another task."""
        memory = stepper.memory.copy()
        following = self.stepper(task)
        following.memory[:] = memory
        return following

    def settle(self, stepper: ControllerStepper, task: Task, seen: Array, u: Array) -> None:
        """Set its state to the steady state for this measurement and input, on the first row."""
        if self.feedback is None or not stepper.memory.size:
            return
        A, B, C, D = (matrix[task.schedule[0]] for matrix in self.feedback)
        z, on_z = np.append(stepper.memory, u)[: len(A)], np.vstack([A - np.eye(len(A)), C])
        missed = on_z @ z + np.vstack([B, D]) @ seen + self.offsets(task, np.zeros(1, int))[0]
        missed[len(A) :] -= u
        stepper.memory[:] -= least_change(on_z, missed)[: stepper.memory.size]

    def relevant_poles(self, poles: Array, plant: LinearPlant, points: Array) -> Array:
        """Of the poles at each of these operating points, those that bear on stability."""
        return np.concatenate(
            [
                relevant_poles(self.family, found, plant, row, partial(self.harmless_poles, point))
                for row, (found, point) in enumerate(zip(poles, points, strict=True))
            ]
        )

    def harmless_poles(self, point: int) -> tuple[int, Array]:
        """The number of poles at 1 from redundant inputs, and its own poles outside the loop."""
        return 0, np.zeros(0)
