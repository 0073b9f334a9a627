"""A closed loop's equilibria, for a nonlinear plant whose steady states can be solved for."""

from typing import NamedTuple

import numpy as np

from robusttune.dynamics.resting import Balance
from robusttune.loop.fleet import Equilibria, Rest
from robusttune.loop.steady_states import SteadyStates
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.model import Model, System
from robusttune.systems.signals import Wiring


class OperatingPoints(NamedTuple):
    """One plant, with its inputs' `offset`. `resting` has the nominal x and u at each point."""

    balance: Balance
    model: Model
    resting: Array
    offset: Array | None

    def rest(self, task: Task, wiring: Wiring, loop: Equilibria) -> Rest | None:
        """As `Fleet.rest`."""
        balance, n = self.balance, self.balance.dynamics.states
        where, found = self._closed_loop_rest(task, np.zeros(1, int), wiring, loop)
        if not found[0]:
            return None
        y = balance.dynamics.at("outputs", where, balance.parameters)[0]
        u = where[0, n:][self.model.moved] - (0.0 if self.offset is None else self.offset)
        return Rest(where[0, :n], y if wiring.sees_outputs else where[0, :n], u)

    def linearised(self, held: SteadyStates, wiring: Wiring, loop: Equilibria) -> System:
        """The plant's linear model at each steady state of the loop.

        If there is none within the input limits, it is taken at the operating point: at the plant's
        own steady state there, or failing that at the nominal plant's.
        """
        where = self.resting[held.points]
        closed, found = self._closed_loop_rest(held.task, held.steps, wiring, loop)
        where[: len(found)][found] = closed[found]
        if (others := np.append(np.flatnonzero(~found), np.arange(len(found), len(where)))).size:
            resting, found = self.balance.rest(where[others], self.model.moved)
            where[others[found]] = resting[found]
        return self.balance.linearised(where)

    def _closed_loop_rest(
        self, task: Task, steps: Array, wiring: Wiring, loop: Equilibria
    ) -> tuple[Array, Array]:
        """A row of x and u for each of these steps, and which were found within the limits."""
        model, n = self.model, self.balance.dynamics.states
        where = self.resting[task.schedule[steps]]
        moved, offset = n + np.array(model.moved), 0.0 if self.offset is None else self.offset
        on_seen, on_u, constant = np.split(loop.G, [len(wiring.seen.scale), -1], axis=2)
        conditions = np.zeros((len(steps), model.inputs, model.outputs + where.shape[1] + 1))
        first = 0 if wiring.sees_outputs else model.outputs
        conditions[:, :, first : first + on_seen.shape[2]] = on_seen
        conditions[:, :, model.outputs + moved] = on_u
        conditions[:, :, -1] = constant[:, :, 0] - (on_u * offset).sum(axis=2)
        guesses = where.copy()
        guesses[:, n + np.array(model.exogenous, int)] = task.exogenous[steps]
        closed, found = self.balance.closed_loop_rest(where, guesses, conditions, model.moved)
        return closed, found & loop.allows(closed[:, moved] - offset)
