"""The parts of the page that an engineer signs: the requirements, and what was tested."""

import platform
from dataclasses import replace
from importlib.metadata import version
from typing import Any

from robusttune.evidence.record import BASELINE, Look, which_test
from robusttune.evidence.verdict import HAZARDS, status_text
from robusttune.evidence.wording import fault_text, percent
from robusttune.loop.export import Grid
from robusttune.problem import origin_of
from robusttune.report import summary
from robusttune.report.budget_rows import budget_rows
from robusttune.report.parts import Part
from robusttune.report.plants import Sample
from robusttune.report.requirement_table import (
    has_bounds,
    limit_phrase,
    measure_text,
    paired_tests,
    rate_text,
    unit_suffixes,
)
from robusttune.report.task_rows import by_task
from robusttune.tuning.finished_run import Run

SHOWN_EFFECTS, LEAST_EFFECT = 10, 0.01


def _fleets(run: Run) -> dict[str, Look]:
    looks = paired_tests(run.result, run.advice.index)
    return {name: look for name, look in zip(("Tuned", "Baseline"), looks, strict=True) if look}


def _grid(run: Run, caption: str, looks: dict[str, Look]) -> Grid:
    rows, fleets = [], [look.fleet for look in looks.values()]
    units = unit_suffixes(run.result, run.advice.index)
    for name, limit in fleets[0].specification.limits.items():
        row = [name, limit_phrase(limit) + units.get(name, "")]
        for look in looks.values():
            found = look.fleet.requirements[name]
            row += [measure_text(limit, value) for value in (found.typical, found.worst)]
            row.append(rate_text(found, look))
        rows.append(row)
    if "cost" not in fleets[0].requirements and all(fleet.outcomes.has_cost for fleet in fleets):
        costs = (fleet.quantiles for fleet in fleets)
        cells = (cell for q in costs for cell in (f"{q[0.5]:.4g}", f"{q[1]:.4g}", ""))
        rows.append(["cost", "none", *cells])
    together = (cell for x in looks.values() for cell in ("", "", rate_text(x.fleet, x)))
    rows.append(["All together", "", *together])
    header = [f"{name} {cell}" for name in looks for cell in ("typical", "worst", "passed")]
    return Grid(caption, ["Requirement", "Limit", *header], rows)


def requirements_grid(run: Run) -> Grid | None:
    if not (looks := _fleets(run)):
        return None
    test = next(iter(looks.values()))
    fleet, which = test.fleet, which_test(run.result.record, test)
    caption = (
        f"Results by requirement{which}. At a risk of {percent(run.settings.risk)}, "
        f"{percent(1 - run.settings.risk)} of the fleet must pass them all. Typical is the median."
    )
    if by_task(fleet):
        caption += (
            " Each value is a plant's worst over the tasks, and its cost their weighted mean."
        )
    if bounded := [look for look in looks.values() if has_bounds(look)]:
        caption += (
            " In brackets is an exact lower bound on the pass rate, from independent plants, at "
            f"{percent(bounded[0].fleet.confidence)} confidence for that one test."
        )
    if fleet.listed:
        caption += f" This rests on {fleet.rests_on}."
    return _grid(run, caption, looks)


def task_by_task(run: Run) -> Part | None:
    looks = _fleets(run)
    grids = [
        _grid(
            run,
            f"Task: {task.label}, weight {task.weight:g}",
            {name: replace(x, fleet=x.fleet.tasks[task.name]) for name, x in looks.items()},
        )
        for task, _ in (by_task(next(iter(looks.values())).fleet) if looks else ())
    ]
    text = "The same plants on each task. A plant passes only if it passes them all."
    return Part("Task by task", text, grids=grids) if grids else None


def verdict_rows(run: Run) -> summary.Rows:
    result, index = run.result, run.advice.index
    rows = summary.claim_rows(result, index)
    if run.problem is not None:
        rows = summary.controller_rows(run, index) + rows
    named = {"": index} | ({"Baseline: ": BASELINE} if result.has_baseline else {})
    for prefix, one in named.items():
        verdict = result.verdict_on(one)
        if text := summary.guaranteed_text(result, one):
            rows.append((f"{prefix}guaranteed cost".capitalize(), text))
        if verdict.look and verdict.look.fleet.hazards:
            safety = summary.safety_text(result, verdict.look)
            rows.append((f"{prefix}closed loops".capitalize(), safety))
    if result.has_baseline or run.finalists:
        rows.append(("Reason", run.advice.reason))
    if run.advice.comparison:
        rows.append(("Comparison", f"against the baseline it {run.advice.comparison}"))
    return rows


def what_was_tested(run: Run, described: summary.Rows) -> Part:
    manifest, origin = run.manifest, origin_of(run.problem)
    files = [
        f"{key.removeprefix('file ')} ({digest})"
        for key, digest in manifest.model.items()
        if key.startswith("file ") and not key.endswith(".png")
    ]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("scipy", "numba"))
    rows = [
        *(described or [("Model", "a black box: its functions define the fleet, task and cost")]),
        ("Fingerprint", "; ".join([run.fingerprint, *files])),
        *(("Read as", reading) for reading in (origin.readings if origin else ())),
        ("Seed", str(run.settings.seed)),
        *budget_rows(run.result),
        (
            "Versions",
            f"tuned by robusttune {manifest.robusttune} on NumPy {manifest.numpy}; "
            f"reported on Python {platform.python_version()}, {libraries}",
        ),
    ]
    tests = [
        [
            str(number),
            "baseline" if entry.controller is BASELINE else f"candidate {entry.controller}",
            run.digest(entry.controller) or "none",
            entry.source + (", sequential" if entry.sequential or entry.attempt else ""),
            "none" if look.fleet.exact else str(entry.seed),
            f"{look.fleet.passed:,} of {look.fleet.plants:,}",
            status_text(run.result.verdict_on(entry.controller)),
        ]
        for number, (entry, look) in enumerate(run.logbook.looks.items())
    ]
    header = ["Test", "Controller", "Digest", "Command", "Seed", "Passed", "Status, over all tests"]
    caption = "Every fleet test. A digest identifies the controller, and is in its exports."
    grids = [Grid(caption, header, tests)] if tests else []
    return Part("What was tested", "The results cover this, and nothing else.", rows, grids)


def worst_plants(run: Run, look: Look, problem: Any) -> Part:
    fleet, sample = look.fleet, problem and Sample(problem, look.fleet)
    rows = []
    for index in fleet.worst():
        failed = [name for name, found in fleet.requirements.items() if not found.met[index]]
        said = {"unstable"} if "stable" in failed else set()
        failed += [
            HAZARDS[kind].replace("their", "its")
            for kind, plants in fleet.hazards.items()
            if plants[index] and kind not in said
        ]
        if failed and (
            tasks := [f'"{task.name}"' for task, own in by_task(fleet) if not own.sound[index]]
        ):
            failed[-1] += f", on {' and '.join(tasks)}"
        if fault := fleet.outcomes[index].fault:
            failed = [fault_text(fault)]
        parameters = sample.text(index) if sample else "pass the problem to open_run"
        command = summary.replay_command(run, look, index)
        cells = [f"{fleet.costs[index]:.6g}", ", ".join(failed) or "none", parameters, command]
        rows.append([str(index), *cells])
    header = ["Plant", "Cost", "Requirements missed", "Parameters", "To replay it"]
    text = (
        "Each parameter is followed by its distance from the fleet's mean, in standard deviations."
    )
    part = Part("The worst plants", text, grids=[Grid("", header, rows, code_column=4)])
    effects = [
        [name, f"{cost:.0%}", "-" if failure is None else f"{failure:.0%}", side]
        for name, cost, failure, side in (sample.effects() if sample else [])
        if max(cost, failure or 0.0) >= LEAST_EFFECT
    ]
    if effects:
        caption = (
            "Which tolerance to tighten: the share of the variation that each parameter explains "
            f"by itself, estimated from {len(sample.values):,} plants. Those under 1% are left out."
        )
        header = ["Parameter", "Effect on the cost", "Effect on failures", "Worse when"]
        part.grids.append(Grid(caption, header, effects[:SHOWN_EFFECTS]))
    return part
