"""The first three lines of the summary and the report: what to deploy, why, and on what test."""

from robusttune.evidence.recommendation import deciding_pair
from robusttune.evidence.record import BASELINE, Look, which_test
from robusttune.evidence.verdict import Status, Verdict, status_text
from robusttune.evidence.wording import counted, percent
from robusttune.report.extra_cost import extra_cost
from robusttune.report.requirement_table import paired_tests
from robusttune.tuning.finished_run import Run
from robusttune.tuning.result import TuneResult


def headline(run: Run, latest: Look | None = None, *, named: bool = True) -> list[tuple[str, str]]:
    """The three lines, as labels and texts.

    `latest` is a test that was just run. `named` adds the campaign's name.
    """
    result, advice = run.result, run.advice
    tests = cited(result, advice.index, latest)
    beside = paired_tests(result, advice.index, latest)[1]
    theirs = cited(result, BASELINE, beside)
    shown = theirs if advice.choice == "baseline" else tests
    return [
        ("Recommendation", f"{advice.choice}. {_action(run, f' for {run.name}' * named)}"),
        ("Why", f"{_why(run, tests, theirs)}."),
        ("Tested on", f"{tested_on(result, shown, is_loop=run.was_loop)}."),
    ]


def tuned_name(run: Run) -> str:
    """What the best tuned controller is called: `select` may have picked another candidate."""
    index = run.advice.index
    return "the tuned controller" if index == run.result.best_index else f"candidate {index}"


def _action(run: Run, campaign: str) -> str:
    """What to deploy. Each controller that is named has its own status."""
    result, advice, name = run.result, run.advice, tuned_name(run)
    status = status_text(result.verdict_on(advice.index)).upper()
    warned = ", but read the warning first" * bool(result.reservations(advice))
    if advice.choice == "tuned":
        return f"Deploy {name}{campaign} ({status}){warned}."
    if advice.choice == "baseline":
        kept = status_text(result.verdict_on(BASELINE)).upper()
        status = "also " * (status == kept) + status
        return f"Keep the baseline{campaign} ({kept}), and not {name} ({status}){warned}."
    return f"Do not deploy {name}{campaign} ({status})."


def cited(result: TuneResult, index: int | None, latest: Look | None = None) -> list[Look]:
    """The test that decided the status, then the largest and the latest if on other plants.

    A shorter test from the same seed is part of the longer one, and is not cited.
    """
    verdict = result.verdict_on(index)
    own = [look for look in result.record if look.controller == index]
    if verdict.look is None:
        return []
    latest = latest if latest in own else own[-1]
    by_plants: dict[object, Look] = {}
    for look in filter(None, [verdict.decided_by, verdict.look, latest]):
        kept = by_plants.setdefault(look.plant_stream, look)
        if look.fleet.plants > kept.fleet.plants and kept is not verdict.refuted_by:
            by_plants[look.plant_stream] = look
    return list(by_plants.values())


def _listed(result: TuneResult, tests: list[Look], noun: str, *, passes: bool = False) -> str:
    """The tests' sizes, as "200 (test 0) and 300 plants (test 2)"."""
    *others, last = (
        f"{test.fleet.passed:,} of " * passes
        + (counted(test.fleet.plants, noun) if test is tests[-1] else f"{test.fleet.plants:,}")
        + which_test(result.record, test)
        for test in tests
    )
    return f"{', '.join(others)} and {last}" if others else last


def _counts(result: TuneResult, tests: list[Look]) -> str:
    return _listed(result, tests, "plant", passes=True)


def _passed(result: TuneResult, tests: list[Look]) -> str:
    limits = result.specification
    did = "met every requirement"
    if limits.only_cost:
        limit = limits.threshold
        did = "had a finite cost" if limit is None else f"kept the cost within {limit:.6g}"
    return f"{did} on {_counts(result, tests)}"


def _why(run: Run, tests: list[Look], theirs: list[Look]) -> str:
    result, advice = run.result, run.advice
    verdict = result.verdict_on(advice.index)
    if advice.choice == "baseline":
        flaw = "was not tested" if not tests else f"did on {_counts(result, tests)}"
        if verdict.deployable:
            extra = extra_cost(result, advice.index, BASELINE)
            flaw = f"cost more {extra}" if extra else "is not shown to be better"
        elif tests and _is_unsafe(verdict):
            flaw = "is not shown to be safe"
        why = f"the baseline {_passed(result, theirs)}; {tuned_name(run)} {flaw}"
        extra = extra_cost(result, BASELINE, advice.index)
        return why + f". But the baseline cost more {extra}" * bool(extra)
    if advice.choice == "tuned":
        why = f"it {_passed(result, tests)}{_beside_baseline(run, tests, theirs)}"
        return why + _beside_tuned(run) + _price(run)
    why = _why_not(result, verdict, tests)
    if not theirs or verdict.deployable:
        return why
    hazard = ", and is not shown to be safe" * _is_unsafe(result.verdict_on(BASELINE))
    return f"{why}; the baseline passed on {_counts(result, theirs)}{hazard}"


def _price(run: Run) -> str:
    """A sentence if the recommended controller cost more than a rival on most plants."""
    result, index = run.result, run.advice.index
    rivals: dict[str, int | None] = {"the baseline": BASELINE}
    if index != result.best_index:
        rivals["the tuned controller"] = result.best_index
    extras = {name: extra_cost(result, index, rival) for name, rival in rivals.items()}
    dearer = ", and ".join(f"than {name} {extra}" for name, extra in extras.items() if extra)
    return dearer and f". But {tuned_name(run)} cost more {dearer}"


def _is_unsafe(verdict: Verdict) -> bool:
    """Whether a hazard rules it out, where its count of passes does not."""
    return bool(verdict.hazard) and verdict.status != Status.REFUTED


def _why_not(result: TuneResult, verdict: Verdict, tests: list[Look]) -> str:
    if not tests:
        ran_out = verdict.status == Status.EXHAUSTED
        return "tuning ran out of samples or time" if ran_out else "it has had no fleet test"
    passed, needed = f"it {_passed(result, tests)}", percent(1 - result.settings.risk)
    if verdict.status == Status.REFUTED:
        return f"{passed}, and {needed} must pass"
    if verdict.hazard:
        return f"{passed}, but {verdict.hazard}"
    if verdict.deployable:
        return f"{passed}, but the budget was too small to show that it beats the baseline"
    return f"{passed}, which does not show that {needed} of the fleet passes"


def _beside_tuned(run: Run) -> str:
    """Why a pick of `select` takes the tuned controller's place."""
    if run.advice.index == run.result.best_index:
        return ""
    if run.result.recommendation == "tuned":
        return "; it also beats the tuned controller"
    if (tuned := run.result.verdict).deployable:
        return "; the tuned controller is not shown to beat the baseline"
    flaw = "not shown to be safe" if _is_unsafe(tuned) else status_text(tuned)
    return f"; the tuned controller is {flaw}"


def _beside_baseline(run: Run, tests: list[Look], theirs: list[Look]) -> str:
    """Why a recommended controller takes the baseline's place."""
    result, comparison = run.result, run.advice.comparison
    if not result.has_baseline:
        return ", and there is no baseline"
    if not theirs:
        return ", and the baseline was not tested"
    verdict, passed = result.verdict_on(BASELINE), _counts(result, theirs)
    sizes = [test.fleet.plants for test in tests]
    if len({(test.plant_stream, test.fleet.plants) for test in (*tests, *theirs)}) == 1:
        passed = f"{theirs[0].fleet.passed:,}"
    if verdict.status == Status.REFUTED:
        return f", and the baseline on {'only ' * bool(theirs[0].fleet.passed)}{passed}"
    if verdict.hazard:
        return ", and the baseline is not shown to be safe"
    pair = deciding_pair(result.record, run.advice.index, BASELINE)
    if not (pair and comparison and comparison.better):
        return f", and the baseline on {passed}, which is too few to certify it"
    which = which_test(result.record, pair.ours) * (tests != [pair.ours])
    if comparison.wins_most:
        among = f" of {comparison.plants:,}" * (sizes != [comparison.plants])
        return f", and cost less than the baseline on {comparison.test.wins:,}{among}{which}"
    level = percent(comparison.tail.level)
    return f", and its {level} quantile of cost is below the baseline's{which}"


def tested_on(result: TuneResult, tests: list[Look], *, is_loop: bool) -> str:
    """The plants and tasks of one controller's tests."""
    if not tests:
        return "the tuned controller ran only on the plants used for tuning"
    fleet = tests[0].fleet
    plants = _listed(result, tests, "draw" if fleet.listed else "fresh plant")
    if fleet.exact:
        plants = f"{fleet.name}, simulated"
    elif units := result.units_of(tests[0].controller):
        plants += f", simulated from a fleet fitted to {counted(units.units, 'measured unit')}"
    else:
        plants += f" from {fleet.name}, simulated" if fleet.listed else " of the simulated fleet"
    tasks = result.specification.tasks
    if not (tasks or is_loop):
        return plants
    drawn, held = sum(bool(task.drawn) for task in tasks), sum(task.held_out for task in tasks)
    kinds = [f"{count} {kind}" for count, kind in ((drawn, "random"), (held, "held out")) if count]
    which = f" ({', '.join(kinds)})" * bool(kinds)
    return f"{plants}, in {counted(len(tasks) or 1, 'task')}{which}"
