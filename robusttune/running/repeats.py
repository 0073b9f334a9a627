"""On a fleet of a few listed plants, most jobs repeat an earlier one, and need no simulation."""

from collections import OrderedDict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from robusttune.jobs import NOMINAL, Job, Work
from robusttune.outcomes import ERRORS, Outcome
from robusttune.problem import listed_plants
from robusttune.running.simulator import draw_plant

MAX_REMEMBERED = 50_000


class Repeats:
    """One stage's outcomes, by candidate and listed plant. For any other fleet it holds nothing."""

    def __init__(self, problem: Any, stage: Work) -> None:
        self._problem, self._stage = problem, stage
        self._listed = [] if stage.draws.plants.is_list else listed_plants(problem)
        self._known: OrderedDict[Job, Outcome] = OrderedDict()
        self._position = lru_cache(MAX_REMEMBERED)(self._position_of)
        # A test asks more of a plant than of the nominal one, so there they are not the same run.
        alone = len(self._listed) == 1 and not stage.draws.plants.is_evidence
        self._only_nominal = alone and "model" not in problem.plant_parameters(self._listed[0])

    def _position_of(self, plant: int) -> int:
        if plant == NOMINAL or self._only_nominal:
            return NOMINAL
        if len(self._listed) == 1:
            return 0
        return int(self._problem.listed_index(draw_plant(self._problem, self._stage.draws, plant)))

    def _key(self, job: Job) -> Job:
        return Job(job.candidate, self._position(job.plant))

    def note(self, job: Job, outcome: Outcome) -> None:
        # An error or a time-out may be the machine's doing.
        if self._listed and outcome.fault not in (*ERRORS, "timeout"):
            self._known[self._key(job)] = outcome
            if len(self._known) > MAX_REMEMBERED:
                self._known.popitem(last=False)

    def answers(self) -> Iterator[tuple[Job, Outcome]]:
        """The stage's next jobs, for as long as they are known. Tell each before the next."""
        while self._known and not self._stage.procedure.done:
            job = self._stage.procedure.ask(1)[0]
            if (outcome := self._known.get(self._key(job))) is None:
                return
            yield job, outcome

    def unknown(self, jobs: list[Job]) -> list[Job]:
        """The jobs that do not repeat an earlier one."""
        if not self._listed:
            return jobs
        first: dict[Job, Job] = {}
        for job in jobs:
            first.setdefault(self._key(job), job)
        return [job for key, job in first.items() if key not in self._known]
