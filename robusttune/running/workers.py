"""Running a stage's jobs: here, on local processes, or on a Dask cluster.

Results are told in the order asked for. Taking them as they finish would favour fast simulations,
and so bias a stopping rule.
"""

import math
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing
from typing import Any, Self, TypeVar

import cloudpickle
import joblib
from threadpoolctl import threadpool_limits

from robusttune.errors import InputError, SimulationError, import_extra
from robusttune.jobs import Draws, Headway, Job, Progress, Replies, Work, job_name
from robusttune.outcomes import ERRORS, Outcome
from robusttune.problem import (
    FUNCTIONS,
    AnyProblem,
    prepare,
    release,
    require_functions,
    simulations_to_draw,
)
from robusttune.running import remote
from robusttune.running.batching import Crew, JobRound
from robusttune.running.from_source import imported_alike
from robusttune.running.pool import Pool
from robusttune.running.repeats import Repeats
from robusttune.running.sandbox import MAX_ATTEMPTS, Sandbox, crashed
from robusttune.running.simulator import Simulator
from robusttune.validation import Faults

Results = Generator[tuple[Job, Outcome], None, None]
Value = TypeVar("Value")

MAX_JOBS = 1024
PROGRESS_SECONDS = 0.1
# A simulation is not waited for if it would end this long after the deadline.
OVERRUN_SECONDS = 2.0


class Workers(ExitStack):
    def __init__(
        self,
        problem: AnyProblem,
        faults: Faults,
        n_jobs: int = 1,
        client: object = None,
        progress: Progress | None = None,
        needs: tuple[str, ...] = FUNCTIONS,
    ) -> None:
        super().__init__()
        require_functions(problem, *needs)
        self._count, self._client = worker_count(n_jobs), client
        if client is not None and n_jobs != 1:
            warnings.warn(
                "n_jobs has no effect on a cluster: all its workers are used.", stacklevel=3
            )
        self.problem, self._faults, self._progress = problem, faults, progress
        self._searches = simulations_to_draw(problem)
        self._limit = faults.simulation_seconds and faults.simulation_seconds * (1 + self._searches)
        self._token, self._prepared = uuid.uuid4().hex, False
        self._here: Simulator | Sandbox | None = None
        self._cluster: Any = None
        self._pool: Pool | None = None
        self._seconds_each = 0.0
        self._lost: tuple[type[Exception], ...] = (BrokenExecutor,)

    def __enter__(self) -> Self:
        alone = self._count == 1 and self._client is None
        if self._limit or not alone:
            self._pickled = _pickled(self.problem)
        if self._client is not None:
            import_extra("distributed", "dask", "running on a cluster")
            from robusttune.running import cluster

            self._cluster = cluster.connect(self._client, self._pickled, self)
            self._lost = (cluster.WorkerLostError,)
        elif not alone:
            self._pool = Pool(self._count, self._token, self._pickled)
            self.callback(self._pool.close)
        else:
            self._here = (
                Sandbox(self._pickled, self._limit) if self._limit else Simulator(self.problem)
            )
            self.callback(self._here.close)
        release(self.problem)  # an earlier process has the user's variables as they were then
        self.callback(release, self.problem)
        # Workers have one thread each, and a threaded sum can round differently.
        self.enter_context(threadpool_limits(1))
        return self

    def complete(self, stage: Work, deadline: float = math.inf) -> bool:
        """Run the stage to its end, or to a deadline by `time.monotonic()`. False if time is up."""
        if stage.procedure.done:
            return True
        if not self._prepared:
            self._report("preparing", Headway())
            if self._pool:
                self._pool.fill()  # they start meanwhile
            prepare(self.problem)
            self._prepared = True
        next_report, repeats = 0.0, Repeats(self.problem, stage)
        with closing((self._in_turn if self._here else self._in_rounds)(stage, repeats)) as results:
            for job, outcome in results:
                if outcome.fault == "setup":
                    raise SimulationError(
                        f"a worker cannot load the problem: {outcome.cause}. Install there what "
                        "the problem imports."
                    )
                if outcome.fault == "refused":
                    raise InputError(outcome.cause)
                if outcome.fault in ERRORS and self._faults.on_error == "stop":
                    cause = self._here.last_error if self._here else None
                    kind = InputError if isinstance(cause, InputError) else SimulationError
                    raise kind(_failure(stage, job, outcome)) from cause
                stage.tell(job, outcome)
                repeats.note(job, outcome)
                now = time.monotonic()
                if now >= next_report or stage.procedure.done:
                    self._report(stage.name, stage.procedure.progress())
                    next_report = now + PROGRESS_SECONDS
                if now + max(0.0, self._seconds_each - OVERRUN_SECONDS) >= deadline:
                    return False
        return True

    @property
    def on_hand(self) -> int:
        """How many local workers are running now, outside any sandbox."""
        return self._pool.running if self._pool and not self._limit else 0

    def try_each(
        self, function: Callable[..., Value], cases: Iterable[tuple[object, ...]]
    ) -> list[Value] | None:
        """`function(problem, *case)` on the workers that are `on_hand`. None if any fails."""
        assert self._pool
        try:
            requests = deque(cloudpickle.dumps((function, case)) for case in cases)
            return list(self._pool.run(remote.call, requests))
        except Exception:
            return None

    def _report(self, name: str, state: Headway) -> None:
        if self._progress:
            self._progress(name, state)

    def _in_turn(self, stage: Work, repeats: Repeats) -> Results:
        assert self._here
        while not stage.procedure.done:
            job, started = stage.procedure.ask(1)[0], time.monotonic()
            outcome = self._here.run(stage.draws, job)
            self._seconds_each = time.monotonic() - started
            yield job, outcome
            yield from repeats.answers()

    def _in_rounds(self, stage: Work, repeats: Repeats) -> Results:
        times: list[float] = []
        most, crashes = math.inf, 0
        while not stage.procedure.done:
            count = self._cluster.threads() if self._cluster else self._count
            crew = Crew(count, bool(self._pool), bool(self._searches), self._request)
            batch = JobRound(stage, repeats, crew, most, times)
            try:
                with closing(self._dispatch(batch.unsent)) as replies:
                    for reply, self._seconds_each in replies:
                        chunk = batch.answered(self._seconds_each)
                        for job, outcome in zip(chunk, cloudpickle.loads(reply), strict=False):
                            if stage.wants(job):
                                yield job, outcome
                                yield from repeats.answers()
                        stage.flush()
                        batch.top_up()
            except self._lost:
                # Narrow the round until the job that crashes runs alone; only then is it to blame.
                jobs = batch.jobs
                most, crashes = max(1, len(jobs) // 8), crashes + 1 if len(jobs) == 1 else 0
                if crashes == MAX_ATTEMPTS:
                    crashes = 0
                    yield jobs[0], crashed()
                    yield from repeats.answers()
            else:
                most, crashes = 2 * most, 0

    def _request(self, draws: Draws, jobs: list[Job]) -> bytes:
        # On a cluster the user's code is always sandboxed, so that it cannot take a worker down.
        how = (bool(self._limit or self._cluster), self._limit, self._faults.on_error == "stop")
        return cloudpickle.dumps((draws.needed_for(jobs), jobs, *how))

    def _dispatch(self, requests: deque[bytes]) -> Replies:
        if self._pool:
            return self._pool.run(remote.run_chunk, requests)
        return self._cluster.run(remote.versions(cma=bool(self._searches)), self._token, requests)


def worker_count(n_jobs: int) -> int:
    if isinstance(n_jobs, bool) or n_jobs == 0 or n_jobs not in range(-MAX_JOBS, MAX_JOBS + 1):
        raise InputError(f"n_jobs must be from 1 to {MAX_JOBS}, or -1 for all; got {n_jobs!r}.")
    return joblib.effective_n_jobs(int(n_jobs))


def _pickled(problem: AnyProblem) -> bytes:
    try:
        return cloudpickle.dumps(imported_alike(problem))
    except Exception as error:
        raise InputError(
            f"problem: it cannot be sent to another process ({error}). Open files, locks and "
            "solvers inside its functions, or run with one job and no time limit."
        ) from None


def _failure(stage: Work, job: Job, outcome: Outcome) -> str:
    return (
        f"{job_name(stage.name, job)} failed: {outcome.cause}. "
        "To count such a simulation as a failure "
        'and go on, set on_error to "fail".'
    )
