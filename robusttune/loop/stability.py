"""The stability of one controller around one plant: its linear loops, and whether it settles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from robusttune.errors import InputError
from robusttune.loop.bench import Case
from robusttune.loop.coming_to_rest import comes_to_rest
from robusttune.loop.driver import Steps
from robusttune.loop.family import Controller
from robusttune.loop.hunting import FEWEST_HUNTING_STEPS, hunts_within_resolution
from robusttune.loop.linear_loops import LinearLoops
from robusttune.loop.stepping import PlantError
from robusttune.systems.model import LinearPlant


@dataclass(frozen=True, eq=False)
class Stability:
    """The poles, margins and settling of one loop, each computed when it is first asked for.

    `runner` simulates the task. Ask `comes_to_rest` before simulating anything else, as it goes on
    from that `run`. The loops include those of `others`, which are the same plant on other tasks.
    `known` caches a linear plant's loops across tasks, by the operating points visited.
    """

    case: Case
    controller: Controller
    runner: Callable[[Controller, Case], Steps] | None = None
    others: Sequence[Case] = ()
    known: dict[bytes, LinearLoops] | None = None

    @cached_property
    def run(self) -> Steps:
        assert self.runner
        return self.runner(self.controller, self.case)

    @property
    def why_no_poles(self) -> str | None:
        if self.controller.feedback is None:
            return "the controller has no linear model"
        return self.case.bench.fleet.why_no_poles

    @property
    def loops(self) -> LinearLoops:
        """The linearised loops. They count as unstable if the plant could not be linearised."""
        return self._loops[0]

    @property
    def checked_loops(self) -> LinearLoops:
        """The linearised loops, or a `PlantError` if the plant could not be linearised."""
        if trouble := self._loops[1]:
            raise PlantError(trouble)
        return self.loops

    @cached_property
    def _loops(self) -> tuple[LinearLoops, str | None]:
        if why := self.why_no_poles:
            raise InputError(f"{why}, so it has no poles or margins.")
        try:
            return self._known_loops(), None
        except PlantError as error:
            first = np.zeros(1, int)
            plant = self.controller.family.model.nominal.at(first)
            unknown = replace(plant, A=np.nan * plant.A)
            return LinearLoops(self.controller, unknown, first), str(error)

    def _known_loops(self) -> LinearLoops:
        bench = self.case.bench
        if self.known is None or not bench.fleet.linear:
            return self._linearised()
        if (key := bench.steady_states.visited.tobytes()) not in self.known:
            self.known[key] = self._linearised()
        return self.known[key]

    def _linearised(self) -> LinearLoops:
        controller, fleet = self.controller, self.case.bench.fleet
        found = [
            fleet.linearised(
                case.plant,
                case.bench.steady_states,
                controller.family,
                partial(case.equilibria, controller),
            )
            for case in (self.case, *self.others)
        ]
        plant, points = found[0]
        if self.others:
            plant = LinearPlant.stacked([part for part, _ in found])
            points = np.concatenate([part for _, part in found])
            if fleet.linear:
                points, rows = np.unique(points, return_index=True)
                plant = plant.at(rows)
        return LinearLoops(controller, plant, points, self.case.instruments)

    @cached_property
    def _has_stable_poles(self) -> bool:
        return not self.why_no_poles and self.loops.radius < 1

    @property
    def is_stable(self) -> bool:
        """Without a linearisation, it is judged only by whether it settles."""
        return (self._has_stable_poles or bool(self.why_no_poles)) and self.comes_to_rest

    @cached_property
    def comes_to_rest(self) -> bool:
        """Whether it settles without quantisation, and with it has only a small limit cycle."""
        (bench, _, instruments), run = self.case, self.run
        if run.done < bench.task.steps:
            return False
        quantised = instruments is not None and instruments.quantised
        linear = bench.fleet.linear and not (instruments and instruments.deadband.any())
        decays = linear and self._has_stable_poles
        if decays and not (bench.limited or quantised):
            return True
        last = [run]

        def run_on(before: Steps, steps: int) -> Steps:
            last[0] = self._run_on(self.case.smooth, before, steps)
            return last[0]

        rests = comes_to_rest(
            run,
            run_on,
            bench.swings,
            bench.task.reference[-1],
            quiet_steps=0 if bench.fleet.errors.are_noise or quantised else bench.held_steps,
            delay_steps=run.delay_steps(bench.family.model.A.shape[1]),
            has_stable_poles=not linear and self._has_stable_poles,
            step_error=bench.fleet.step_error,
            decays_unless_limited=decays,
            has_poles=not self.why_no_poles,
        )
        if not (rests and instruments and quantised):
            return rests
        hunting = self._run_on(self.case, last[0], max(2 * run.done, FEWEST_HUNTING_STEPS))
        sees_outputs, least = bench.family.sees_outputs, bench.basis.least_ranges
        return hunts_within_resolution(hunting, last[0], run, instruments, sees_outputs, least)

    def _run_on(self, case: Case, before: Steps, steps: int) -> Steps:
        more = case.holding(-1, steps).run_on(self.controller, before)
        if more.trouble:
            raise PlantError(f"while the task's last row was held, {more.trouble}")
        return more
