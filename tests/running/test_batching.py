"""A round of jobs that is topped up as its results come."""

import math

import pytest

from robusttune.jobs import Batch, Draws, Job
from robusttune.outcomes import Outcome
from robusttune.running.batching import Crew, JobRound
from robusttune.running.repeats import Repeats
from robusttune.streams import Purpose
from robusttune.tuning.stage import Stage


def start(jobs, seconds, most=math.inf, *, is_local=True):
    procedure = Batch(jobs, lambda plant: Job(0, plant))
    stage = Stage("test", procedure, Draws(0, Purpose.FLEET_PLANT))
    crew = Crew(2, is_local, False, lambda draws, chunk: chunk)
    return stage, JobRound(stage, Repeats(object(), stage), crew, most, [seconds])


def drain(stage, batch, seconds):
    """The plants that the round ran, and how many chunks were left after each top-up."""
    plants, left = [], []
    while batch.unsent:
        chunk = batch.answered(seconds)
        assert batch.unsent.popleft() == chunk
        for job in chunk:
            assert stage.wants(job)
            stage.tell(job, Outcome(0.0))
            plants.append(job.plant)
        batch.top_up()
        left.append(len(batch.unsent))
    return plants, left


@pytest.mark.parametrize("seconds", [0.002, 60.0])
def test_local_workers_always_have_a_chunk_waiting_and_run_each_job_once(seconds):
    plants, left = drain(*start(5000, seconds), seconds)
    assert plants == list(range(5000))
    assert min(left[:-3]) >= 3


def test_a_round_that_is_narrowed_after_a_crash_stays_narrow():
    assert drain(*start(100, 0.001, most=1), 0.001)[0] == [0]


def test_a_cluster_gets_its_round_at_once():
    assert drain(*start(100, 60.0, is_local=False), 60.0)[0] == list(range(16))
