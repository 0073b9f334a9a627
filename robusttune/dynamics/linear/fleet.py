"""How the plants of a fleet differ from the nominal model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from robusttune.compiled.memory import unshared
from robusttune.dynamics.linear.states import closed_loop_rest, first_state, lagged_plant
from robusttune.dynamics.linear.stepper import LinearStepper, advance_linear, plant_table
from robusttune.loop.description import numbers
from robusttune.loop.driver import Steps
from robusttune.loop.fleet import Equilibria, Fleet, Rest, check_shapes, named_offsets
from robusttune.loop.steady_states import SteadyStates
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.lags import Lags, with_lags
from robusttune.systems.model import LinearPlant, System
from robusttune.systems.signals import Wiring

MAX_NAMED_ENTRIES, MOST_KEPT_ENTRIES = 500, 2500

# A system, and the values drawn for it by name if they are not just its entries.
Variation = Callable[[np.random.Generator], tuple[System, Mapping[str, float]]]


@dataclass(frozen=True, eq=False)
class OneOf:
    """Identified models, each as likely as the next."""

    systems: Sequence[System]

    def __call__(self, rng: np.random.Generator) -> tuple[System, Mapping[str, float]]:
        index = int(rng.integers(len(self.systems)))
        return self.systems[index], {"model": index}


@dataclass(frozen=True, eq=False)
class LinearFleet(Fleet[LinearPlant]):
    """`variation` draws the dynamics in the model's time domain, before A and B get errors."""

    linear = True
    kernels = (advance_linear,)
    variation: Variation | None = None
    A_std: Array | None = None
    B_std: Array | None = None

    @property
    def nominal(self) -> LinearPlant:
        return self.model.nominal

    def draw(self, rng: np.random.Generator, task: Task) -> LinearPlant:
        model = self.model
        base, named = self.variation(rng) if self.variation else (model.system, {})
        A, B = (
            matrix if std is None else matrix + std * rng.standard_normal(matrix.shape)
            for matrix, std in ((base.A, self.A_std), (base.B, self.B_std))
        )
        drawn = System(A, B, base.C, base.D, base.continuous, base.delays)
        plant = model.discretise(drawn)
        disturbance, noise, offset = self.errors.draw(rng, task.steps)
        disturbance = self._with_push(disturbance, plant, offset, task)
        parameters = partial(self._parameters, drawn, named, offset, task.schedule)
        return replace(
            plant, disturbance=disturbance, noise=noise, parameters=parameters, input_offset=offset
        )

    def listed(self, task: Task) -> list[LinearPlant] | None:
        variation = self.variation
        if self.errors or self.A_std is not None or self.B_std is not None:
            return None
        if variation is None:
            return [self.draw(np.random.default_rng(0), task)]
        if not isinstance(variation, OneOf):
            return None
        return [
            replace(self.model.discretise(system), parameters=partial(dict, model=index))
            for index, system in enumerate(variation.systems)
        ]

    def check(self, plant: LinearPlant, task: Task, any_order: bool) -> None:
        model = self.model
        n = plant.A.shape[-1] if any_order and plant.own_states is not None else model.states
        (points, m), p = model.u_steady.shape, model.outputs
        check_shapes(plant, A=(points, n, n), B=(points, n, m), C=(points, p, n), D=(points, p, m))
        check_shapes(plant, disturbance=(task.steps, n))

    def on_task(
        self, plant: LinearPlant, task: Task, rng: np.random.Generator | None = None
    ) -> LinearPlant:
        disturbance, noise = self.errors.noises(rng, task.steps)
        disturbance = self._with_push(disturbance, plant, plant.input_offset, task)
        if all(part is None for part in (disturbance, noise, plant.disturbance, plant.noise)):
            return plant
        return replace(plant, disturbance=disturbance, noise=noise)

    def with_lags(self, plant: LinearPlant, task: Task, lags: Lags, wiring: Wiring) -> LinearPlant:
        lagged = lagged_plant(plant, self._sampled_with(lags, plant, wiring), wiring)
        own, offset = plant.disturbance, plant.input_offset
        if own is not None and (push := self._with_push(None, plant, offset, task)) is not None:
            own = own - push
        return replace(lagged, disturbance=self._with_push(own, lagged, offset, task))

    def _sampled_with(self, lags: Lags, plant: LinearPlant, wiring: Wiring) -> LinearPlant:
        """Cached, as every task and controller needs it. A plant with no `system` is discrete."""
        system = self.model.system if plant is self.nominal else plant.system
        system = system or System(plant.A, plant.B, plant.C, plant.D, False)
        if (known := self._lagged.get(system)) and known[0] is lags:
            return known[1]
        lagged = with_lags(system, lags, wiring)
        if lagged.A.size <= MOST_KEPT_ENTRIES:
            self._lagged[system] = lags, lagged
        return lagged

    @unshared
    def _lagged(self) -> WeakKeyDictionary[System, tuple[Lags, LinearPlant]]:
        return WeakKeyDictionary()

    def _with_push(
        self, disturbance: Array | None, plant: LinearPlant, offset: Array | None, task: Task
    ) -> Array | None:
        """On all of the plant's states, with what the inputs' offsets add."""
        if disturbance is not None and (more := plant.A.shape[1] - disturbance.shape[1]) > 0:
            disturbance = np.pad(disturbance, ((0, 0), (0, more)))
        if offset is None:
            return disturbance
        push = (plant.B[:, :, self.model.moved] @ offset)[task.schedule]
        return push if disturbance is None else disturbance + push

    def stepper(
        self, plant: LinearPlant, task: Task, u0: Array, x0: Array | None = None
    ) -> LinearStepper:
        model = self.model
        table = self._nominal_table if plant is model.nominal else plant_table(model, plant)
        return LinearStepper(
            plant, table, first_state(model, plant, task, u0) if x0 is None else x0
        )

    def resumed(self, plant: LinearPlant, task: Task, u0: Array, before: Steps) -> LinearStepper:
        assert isinstance(before.plant, LinearStepper)
        before.plant.restart(before.x[-1], plant.disturbance)
        return before.plant

    def rest(self, plant: LinearPlant, task: Task, wiring: Wiring, loop: Equilibria) -> Rest | None:
        return closed_loop_rest(plant, task, wiring, loop)

    def linearised(
        self, plant: LinearPlant, held: SteadyStates, wiring: Wiring, loop: Callable[[], Equilibria]
    ) -> tuple[LinearPlant, Array]:
        return plant.at(held.visited), held.visited

    def start_text(self, task: Task) -> str:
        own = self.model.A.shape[1]
        if np.array_equal(task.x0, self.model.x_steady[task.schedule[0]]):
            return "the steady state"
        others = " (a plant of another order from its steady state)" * bool(self.variation)
        return f"x = {numbers(task.x0[:own])}{others}"

    @unshared
    def _nominal_table(self) -> Array:
        return plant_table(self.model, self.nominal)

    def _parameters(
        self, drawn: System, named: Mapping[str, float], offset: Array | None, schedule: Array
    ) -> dict[str, float]:
        found = dict(named)
        for name in "ABCD" if not named or self.A_std is not None or self.B_std is not None else "":
            matrix, nominal = getattr(drawn, name), getattr(self.model, name)
            differs = matrix != (nominal if nominal.shape == matrix.shape else 0.0)
            for point, i, j in np.argwhere(differs)[:MAX_NAMED_ENTRIES]:
                if point in schedule:
                    where = f" at point {point}" if len(matrix) > 1 else ""
                    found[f"{name}[{i},{j}]{where}"] = float(matrix[point, i, j])
        return found | named_offsets(offset)
