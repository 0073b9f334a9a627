"""Running one job, and turning whatever goes wrong into an outcome."""

import copy
import math
import traceback
from pathlib import Path
from typing import Any

from robusttune.jobs import NOMINAL, Draws, Job, Outcome
from robusttune.streams import stream


def draw_controller(problem: Any, draws: Draws, index: int) -> Any:
    if index in draws.known:
        return draws.known[index]
    return problem.sample_controller(stream(draws.seed, draws.candidates, index))


def draw_plant(problem: Any, draws: Draws, index: int) -> Any:
    return problem.sample_plant(stream(draws.seed, draws.plants, index))


def outcome_of(value: Any) -> Outcome:
    if not isinstance(value, float):
        if isinstance(value, str | bytes) or value is None:
            raise TypeError(f"a cost must be a number; got {value!r:.40}")
        value = value.item() if hasattr(value, "item") else value
    cost = float(value)
    return Outcome(math.inf, "nan") if math.isnan(cost) else Outcome(cost)


def describe(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = (
        "" if frame.filename == __file__ else f" ({Path(frame.filename).name}, line {frame.lineno})"
    )
    return f"{type(error).__name__}: {error}{place}"


def not_loaded(error: BaseException) -> Outcome:
    return Outcome(math.inf, "setup", describe(error))


class Simulator:
    def __init__(self, problem: Any) -> None:
        self._problem = problem
        self._searches = bool(getattr(problem, "search_simulations", 0))
        self._last_key: object = None
        self._last_drawn: Any = None
        self.last_error: BaseException | None = None

    def run(self, draws: Draws, job: Job) -> Outcome:
        try:
            controller = self._controller(draws, job.candidate)
            if job.plant != NOMINAL:
                plant = draw_plant(self._problem, draws, job.plant)
                return outcome_of(self._problem.cost(_fresh(controller), plant))
            outcome = outcome_of(self._problem.nominal_cost(_fresh(controller)))
            return outcome._replace(controller=controller) if self._searches else outcome
        except (Exception, SystemExit) as error:
            # Extension modules often wrap an interrupt in an error of their own.
            if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from error
            self.last_error = error
            return Outcome(math.inf, "error", describe(error))

    def _controller(self, draws: Draws, index: int) -> Any:
        if index in draws.known:
            return draws.known[index]
        key = (draws.seed, draws.candidates, index)
        if key != self._last_key:
            self._last_drawn = draw_controller(self._problem, draws, index)
            self._last_key = key
        return self._last_drawn

    def close(self) -> None:
        """Nothing to release; a `Sandbox` has."""


def _fresh(controller: Any) -> Any:
    """A controller with state, such as an integrator, must not carry it into its next run."""
    try:
        return copy.deepcopy(controller)
    except (TypeError, copy.Error):
        return controller
