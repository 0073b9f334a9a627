"""The measures of one run, and those of a plant's runs on all its tasks together."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache, reduce

import numpy as np

from robusttune.errors import RefusedError, suggestion
from robusttune.loop.cost import Cost
from robusttune.loop.fleet import Fleet
from robusttune.loop.measures import MARGINS, MEASURES
from robusttune.loop.named_task import NamedTask
from robusttune.loop.run_measures import Value
from robusttune.loop.stability import Stability
from robusttune.loop.stepping import PlantError
from robusttune.outcomes import Failure

_OF_LOOP = {name for name, measure in MEASURES.items() if measure.of_loop}
_OF_POLES = {name for name, measure in MEASURES.items() if measure.needs == "poles"}
# The worst value of each measure of which more is better.
_WORST = {name: 0.0 for name, measure in MEASURES.items() if measure.more_is_better}
_WORST["stable"] = False
# A measure, the task that it is asked of, and the entry of a vector.
_KEY = re.compile(r"(.*?)(?:@(\d+))?(\[\d+\])?", re.DOTALL)


def unmeasured(names: Collection[str]) -> dict[str, Value]:
    """The worst value of each."""
    return {name: _WORST.get(name, np.inf) for name in ("cost", *names)}


def failed(names: Collection[str], fleet: Fleet, error: PlantError) -> dict[str, Value]:
    return unmeasured(names) | {"cost": Failure(fleet.fault, str(error))}


def measure_run(stability: Stability, cost: Cost, names: Collection[str]) -> dict[str, Value]:
    """The cost and the named measures of one task.

    If a name is not known it lists every measure, so that the error can suggest one.
    """
    bench, wanted = stability.case.bench, {name.partition("[")[0] for name in names}
    try:
        if bench.fleet.native and wanted & _OF_LOOP and not stability.why_no_poles:
            _ = stability.checked_loops  # now, as it would end a run that is to go on
        if (steps := stability.run).trouble:
            raise PlantError(steps.trouble)
        found = _of_loop(stability, wanted) if wanted & _OF_LOOP else {}
    except PlantError as error:
        return failed(names, bench.fleet, error)
    run, signals = bench.trajectory(steps), bench.family.signals
    if run.diverged:
        known = {name: worst for name, worst in unmeasured(names).items() if name not in _OF_POLES}
        unlimited = "limit_excess" in known and not (signals.x.limited or signals.y.limited)
        return known | found | ({"limit_excess": 0.0} if unlimited else {})
    found |= cost.measures(run, bench.basis, wanted)
    if any(name not in found and name not in MEASURES for name in wanted):
        return dict.fromkeys(MEASURES, 0.0) | found | cost.measures(run, bench.basis, MEASURES)
    return found


def _of_loop(stability: Stability, wanted: Collection[str]) -> dict[str, Value]:
    """The measures of stability. Those that need a linear model are left out if there is none."""
    has_poles = not stability.why_no_poles
    return {
        name: measure.of_loop(stability)
        for name, measure in MEASURES.items()
        if name in wanted and measure.of_loop and (has_poles or name not in _OF_POLES)
    }


def suffix_of(index: int) -> str:
    return f"@{index}"


@lru_cache(maxsize=64)
def names_by_task(names: tuple[str, ...], tasks: int) -> dict[int, list[str]]:
    """The tasks that the names' suffixes ask for, or else all. A plain name is asked of each."""
    parts = [_parts(name) for name in names]
    asked = sorted({int(task) for _, task, _ in parts if task}) or range(tasks)
    if asked[-1] >= tasks:
        raise RefusedError(f"there is no task @{asked[-1]}. They go from @0 to @{tasks - 1}.")
    return {
        index: [name + entry for name, task, entry in parts if task in ("", str(index))]
        for index in asked
    }


def _parts(key: str) -> tuple[str, ...]:
    found = _KEY.fullmatch(key)
    assert found
    return found.groups("")


def together(
    tasks: Sequence[NamedTask], runs: Mapping[int, Mapping[str, Value]], names: tuple[str, ...]
) -> dict[str, Value]:
    """Each task's measures under its suffix, the weighted mean cost, and the others' worst."""
    found: dict[str, Value] = {}
    for index, measures in runs.items():
        cost, task = measures["cost"], tasks[index]
        if isinstance(cost, Failure):
            return {"cost": Failure(cost.kind, f'on task "{task.name}", {cost.cause}')}
        for name in names_by_task(names, len(tasks))[index]:
            if (plain := name.partition("[")[0]) not in measures and plain not in MEASURES:
                raise RefusedError(
                    f"""requirements: there is no measure '{plain}' on task "{task.name}". """
                    + suggestion(plain, measures)
                )
        for key, value in measures.items():
            name, bracket, entry = str(key).partition("[")
            found[name + suffix_of(index) + bracket + entry] = value
    for name in [*(name for name, task, _ in map(_parts, names) if not task), *MARGINS]:
        if all(name in measures for measures in runs.values()):
            worse = np.minimum if name in _WORST else np.maximum
            found[name] = reduce(worse, (measures[name] for measures in runs.values()))
    costs = [(tasks[index].weight, float(measures["cost"])) for index, measures in runs.items()]
    total = sum(weight for weight, _ in costs) or 1.0
    # A run that diverges fails, whatever its weight.
    return found | {"cost": sum(weight / total * c if c < np.inf else c for weight, c in costs)}
