"""Checking that a folder's results came from this model, where no file's digest vouches for it."""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from robusttune.errors import InputError
from robusttune.evidence.requirements import Requirements
from robusttune.jobs import NOMINAL, Batch, Draws, Job, job_name
from robusttune.outcomes import Outcome
from robusttune.problem import AnyProblem, Origin, can_simulate, origin_of
from robusttune.running.digest import digest_of
from robusttune.running.simulator import ROUNDING, changed_measure
from robusttune.running.workers import Workers
from robusttune.store.journal import read_journal
from robusttune.store.looks import Entry
from robusttune.store.manifest import Manifest
from robusttune.streams import Purpose, stream
from robusttune.tuning.candidates import Candidates
from robusttune.tuning.logbook import entry_draws
from robusttune.tuning.stage import Stage
from robusttune.validation import Faults
from robusttune.versions import library_versions

# If the code is unchanged, redo FEW of each journal (MANY of a finished run), for so long at most.
FEW, MANY, SAMPLE_SECONDS = 3, 64, 20.0
PLANTS_DIGESTED = 64
# A folder must be readable on any machine, where rounding may move an adaptive integrator's steps.
# A change below this share hardly shows in a report's figures.
VISIBLE = 1e-3


@dataclass(frozen=True)
class Recorded:
    """A journal, and how to redo its simulations."""

    name: str
    draws: Draws
    results: Callable[[], Iterator[tuple[Job, Outcome]]]


def of_stage(stage: Stage) -> Recorded:
    path = stage.path
    return Recorded(stage.name, stage.draws, lambda: read_journal(path) if path else iter(()))


def of_tests(
    tests: Iterable[Entry],
    folder: Path,
    requirements: Requirements,
    seed: int | None,
    candidates: Candidates,
) -> Iterator[Recorded]:
    for entry in candidates.own(tests):
        if (controller := candidates[entry.controller]) is not None:
            draws = entry_draws(entry, controller, requirements, seed)
            yield Recorded(entry.journal, draws, partial(entry.results, folder))


def code_digest(problem: object) -> str | None:
    """A hash of a problem built in Python, or of any modules that a campaign does not hold."""
    origin = origin_of(problem)
    if not (origin and origin.files):
        return digest_of(problem)
    return digest_of(sorted(origin.shared_modules.items())) if origin.shared_modules else None


def plants_digest(problem: AnyProblem) -> str:
    """A hash of the fleet's first plants, for a test rig whose costs cannot be computed again."""
    draws = (stream(0, Purpose.FLEET_PLANT, index) for index in range(PLANTS_DIGESTED))
    return digest_of([problem.sample_plant(rng) for rng in draws])


def check_unchanged(
    workers: Workers, manifest: Manifest, journals: list[Recorded], code: str | None, finished: bool
) -> None:
    """Redo recorded simulations: all the evidence if the code has changed, and else a sample.

    Even unchanged code may read a file that has changed.
    """
    if _is_vouched_for(workers.problem, manifest, code):
        return
    edited = code is not None and code != manifest.code
    for journal in journals:
        every = edited and journal.draws.plants.is_evidence
        usable = (result for result in journal.results() if not result[1].fault)
        if journal.draws.plants.is_evidence and not every:
            # The validated rule's journal starts with nominal runs, which show no plant.
            usable = (x for x in usable if x[0].plant != NOMINAL or not x[0].candidate)
        count = None if every else MANY if finished else FEW
        deadline = math.inf if every else time.monotonic() + SAMPLE_SECONDS
        results = list(islice(usable, count))
        if change := first_change(workers, manifest, journal, results, deadline):
            raise _changed(manifest, change)


def check_a_few(
    workers: Workers, manifest: Manifest, journals: list[Recorded], code: str | None, most: int
) -> int:
    """Redo at `most` so many, from the evidence if there is some. Returns how many it did."""
    if _is_vouched_for(workers.problem, manifest, code):
        return 0
    for journal in sorted(journals, key=lambda journal: not journal.draws.plants.is_evidence):
        usable = [result for result in journal.results() if not result[1].fault]
        on_plants = [result for result in usable if result[0].plant != NOMINAL]
        if results := (on_plants or usable)[: max(most, 0)]:
            once = replace(journal, draws=replace(journal.draws, checks_memory=False))
            if change := first_change(workers, manifest, once, results):
                raise _changed(manifest, change)
            return len(results)
    return 0


def spot_check(
    problem: AnyProblem, manifest: Manifest, journals: Iterable[Recorded], plant: int | None
) -> None:
    """Redo a few simulations, and this `plant`, and refuse a change that a report would show.

    After an edit to a shared module, it redoes them all.
    """
    origin = origin_of(problem)
    only_data = origin and origin.files and not _has_python(origin)
    # Costs told to a Study cannot be computed again, and a misread folder says that it is.
    if only_data or manifest.plants or not can_simulate(problem) or (origin and origin.misread):
        return
    with Workers(problem, Faults(on_error="fail"), needs=()) as workers:
        edited = origin and origin.files and manifest.code not in (None, code_digest(problem))
        wanted, seconds = (sys.maxsize, math.inf) if edited else (FEW, SAMPLE_SECONDS)
        for journal in journals:
            # A loop that diverged does so in any model.
            finite = (x for x in journal.results() if not x[1].fault and x[1].cost != math.inf)
            results = list(islice(finite, wanted))
            wanted -= len(results)
            once = replace(journal, draws=replace(journal.draws, checks_memory=False))
            deadline = time.monotonic() + seconds
            if plant is not None and plant >= 0 and journal.draws.plants.is_evidence:
                results[:0] = islice(journal.results(), plant, plant + 1)
            if change := first_change(workers, manifest, once, results, deadline, VISIBLE):
                remedy = "Restore any file that its code reads or imports, or tune again."
                raise _changed(manifest, change, remedy)
            if not wanted and plant is None:
                return


def _has_python(origin: Origin) -> bool:
    return any(".py" in name for name in origin.files)


def _is_vouched_for(problem: object, manifest: Manifest, code: str | None) -> bool:
    """Whether the digests of a campaign's files prove it unchanged, as none of them is Python."""
    origin, folder = origin_of(problem), manifest.folder
    if origin and origin.misread:
        raise InputError(f"{folder} cannot be added to: {origin.misread}. Tune into a new folder.")
    # Under other libraries, or an earlier format's readers, equal files do not prove equal results.
    same = manifest.numpy == np.__version__ and manifest.libraries == library_versions()
    return bool(same and code is None and origin and not _has_python(origin))


def _changed(manifest: Manifest, change: str, remedy: str | None = None) -> InputError:
    before, now = {"numpy": manifest.numpy} | manifest.libraries, library_versions()
    note = "".join(
        f" (under {name.replace('numpy', 'NumPy')} {then} then, and {now[name]} now)"
        for name, then in before.items()
        if then != now.get(name, then)
    )
    return InputError(
        f"{manifest.folder} was made with another model: {change}{note}. The model has changed. "
        + (remedy or "Restore it, with all its randomness taken from rng, or choose a new folder.")
    )


def first_change(
    workers: Workers,
    manifest: Manifest,
    journal: Recorded,
    results: list[tuple[Job, Outcome]],
    deadline: float = math.inf,
    share: float = ROUNDING,
) -> str | None:
    """Redo these results of a journal, and describe the first that does not repeat."""
    results = [result for result in results if not result[1].fault]
    if manifest.has_earlier_measures:
        # An infinite cost then also stood for an integrator that gave up, which may now go on.
        results = [result for result in results if result[1].cost != math.inf]
    again = Stage("checking", Batch(len(results), lambda row: results[row][0]), journal.draws)
    workers.complete(again, deadline)
    for (job, then), now in zip(results, again.outcomes, strict=False):
        if name := changed_measure(then, now, manifest.redefined, share):
            change = f"{name} {then.value(name)!r} then, and {now.value(name)!r} now"
            cause = f" ({now.cause})" if now.cause else ""
            return f"{job_name(journal.name, job)} had {change}{cause}"
    return None
