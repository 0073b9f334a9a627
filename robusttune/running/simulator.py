"""Running one job, and turning whatever goes wrong into an outcome."""

import math
import traceback
from collections import Counter
from collections.abc import Collection
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from robusttune.errors import InputError, RefusedError
from robusttune.jobs import NOMINAL, Draws, Job
from robusttune.outcomes import Outcome, outcome_of
from robusttune.problem import SAFETY, AnyProblem, is_closed_loop, release, simulations_to_draw
from robusttune.running.fresh import Template
from robusttune.streams import plant_at, stream

MAX_TEMPLATES = 256
# What another processor may change in a result, as a share of it.
ROUNDING = 1e-7


def draw_controller(problem: AnyProblem, draws: Draws, index: int) -> object:
    if draws.build:
        return draws.build(index)
    if index in draws.known:
        return draws.known[index]
    seed = draws.seed if draws.candidate_seed is None else draws.candidate_seed
    return problem.sample_controller(stream(seed, draws.candidates, index))


def draw_plant(problem: AnyProblem, draws: Draws, index: int) -> object:
    return plant_at(problem, draws.seed, draws.plants, index)


def _place(error: BaseException) -> tuple[str, int | None]:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return frame.filename, frame.lineno


def note_place(error: BaseException) -> None:
    """Keep the file and line that raised it, as a pickle loses its traceback."""
    vars(error)["_place"] = _place(error)


def describe(error: BaseException) -> str:
    file, line = vars(error).get("_place") or _place(error)
    if file == __file__:
        return f"{type(error).__name__}: {error}"
    return f"{type(error).__name__}: {error} ({Path(file).name}, line {line})"


def not_loaded(error: BaseException) -> Outcome:
    return Outcome(math.inf, "setup", describe(error))


class Simulator:
    def __init__(self, problem: Any) -> None:
        self._problem = problem
        self._searches = bool(simulations_to_draw(problem))
        self._is_loop = is_closed_loop(problem)
        self._simulators = [getattr(problem, name, None) for name in ("cost", "nominal_cost")]
        self._given: dict[int, Template] = {}
        self._last_key: object = None
        self._last_drawn = Template(None)
        kept = lru_cache(getattr(problem, "plants_to_keep", 0))
        self._kept_plant = kept(partial(plant_at, problem))
        self._checks: Counter[object] = Counter()
        self.last_error: BaseException | None = None

    def run(self, draws: Draws, job: Job) -> Outcome:
        try:
            template = self._template(draws, job.candidate)
            outcome = self._simulate(draws, job, template)
            if (
                draws.checks_memory
                and not template.complete
                and self._remembers(draws, job, outcome)
            ):
                return Outcome(
                    math.inf,
                    "refused",
                    "the same controller on the same plant gave two costs, so it remembers earlier "
                    "runs through something that cannot be copied, such as a solver, a class "
                    "attribute or a global. Make the controller of its parameters, and build the "
                    "rest inside the cost function.",
                )
        except RefusedError as error:
            return Outcome(math.inf, "refused", str(error))
        except (Exception, SystemExit) as error:
            # Extension modules often wrap an interrupt in an error of their own.
            if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from error
            self.last_error = error
            return Outcome(math.inf, "error", describe(error))
        drawn = not draws.build and job.candidate not in draws.known
        if self._searches and job.plant == NOMINAL and drawn:
            return outcome._replace(controller=template.controller)
        return outcome

    def _simulate(self, draws: Draws, job: Job, template: Template) -> Outcome:
        problem, names, nominal = self._problem, draws.required, job.plant == NOMINAL
        controller = template.copy()
        plant = None if nominal else self._plant(draws, job.plant)
        if self._is_loop and not nominal and draws.plants.is_evidence:
            names += SAFETY
        if self._is_loop and names != ("cost",):
            value = problem.measure_loop(controller, plant, names)
        else:
            value = problem.nominal_cost(controller) if nominal else problem.cost(controller, plant)
        try:
            return outcome_of(value, draws.required)
        except InputError as error:
            return Outcome(math.inf, "refused", str(error))

    def _plant(self, draws: Draws, index: int) -> object:
        if draws.plants.is_reused:
            return self._kept_plant(draws.seed, draws.plants, index)
        return draw_plant(self._problem, draws, index)

    def _remembers(self, draws: Draws, job: Job, first: Outcome) -> bool:
        """Whether a second run of the job differs. After eight runs, it checks ever more rarely."""
        key = draws.plants, job.candidate if draws.plants.is_evidence else None
        self._checks[key] = runs = self._checks[key] + 1
        if runs > 8 and runs & (runs - 1):
            return False
        again = self._simulate(draws, job, self._template(draws, job.candidate))
        return not same_outcome(first, again)

    def _template(self, draws: Draws, index: int) -> Template:
        if draws.build or index in draws.known:
            controller = draw_controller(self._problem, draws, index)
            if id(controller) not in self._given:
                if len(self._given) >= MAX_TEMPLATES:
                    self._given.clear()
                self._given[id(controller)] = Template(controller, self._simulators)
            return self._given[id(controller)]
        key = (draws.seed, draws.candidate_seed, draws.candidates, index)
        if key != self._last_key or not self._last_drawn.complete:
            drawn = draw_controller(self._problem, draws, index)
            self._last_drawn, self._last_key = Template(drawn, self._simulators), key
        return self._last_drawn

    def close(self) -> None:
        release(self._problem)


def changed_measure(
    recorded: Outcome, again: Outcome, ignored: Collection[str] = (), share: float = ROUNDING
) -> str | None:
    """The first recorded measure that differs by more than this share of its value, if any."""
    near_zero = 1e-5 * share
    for name, slack in [("cost", 0.0), *((name, near_zero) for name in recorded.measures or ())]:
        same = math.isclose(recorded.value(name), again.value(name), rel_tol=share, abs_tol=slack)
        if not same and name.partition("[")[0] not in ignored:
            return name
    return None


def same_outcome(recorded: Outcome, again: Outcome, ignored: Collection[str] = ()) -> bool:
    return changed_measure(recorded, again, ignored) is None
