"""`tradeoff`: a run of the search at each value, each starting from its neighbour's best."""

import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from robusttune.errors import InputError
from robusttune.evidence.record import BASELINE
from robusttune.jobs import Progress
from robusttune.problem import AnyProblem, origin_of
from robusttune.rules.search.procedure import DEFAULT_SIMULATIONS
from robusttune.running.workers import Workers
from robusttune.store.disk import write_whole
from robusttune.store.json_data import read_json
from robusttune.store.manifest import read_manifest
from robusttune.tuning.advance_checks import announced, check_measures, requirement_warnings
from robusttune.tuning.pilot import pilot_stage, requirements_after
from robusttune.tuning.result import TuneResult
from robusttune.tuning.saving import RESULT
from robusttune.tuning.settings import Settings, given_only, resolve_settings
from robusttune.tuning.tradeoff.curve import TABLE, Point, Tradeoff, achieved, better_stricter
from robusttune.tuning.tradeoff.register import Register
from robusttune.tuning.tradeoff.varied import Varied, checked_values, varied_of
from robusttune.tuning.tuner import tune_since


def tradeoff(
    problem: AnyProblem,
    measure: str,
    values: Iterable[float],
    *,
    out: str | os.PathLike[str] | None = None,
    n_jobs: int = 1,
    client: Any = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Tradeoff:
    """Tune and test a controller at each of several values of one requirement.

    It shows what that requirement costs. The rule is always the search, which goes from the loosest
    value to the strictest and starts from a neighbour's tuned controller.

    Args:
        problem: What to tune: a `BlackBox`, or the result of `load_problem` or `loop_problem`.
        measure: The name of the measure to limit, such as "phase_margin". The limit is on the side
            of the problem's own requirement of that name. Without one, it is a lower limit on a
            margin and otherwise an upper one. "name.min" or "name.max" chooses the side.
        values: The limits to try, in the measure's unit.
        out: A folder, which gets a run folder for each value and tradeoff.csv. A second call
            continues.
        n_jobs: The number of worker processes, or -1 for one on each core.
        client: A Dask client, or its scheduler's address, to simulate on a cluster.
        progress: A function that is called with the stage's name and a dict of its counts.
        **settings: The settings of `tune`, but not `max_total_simulations`. `max_simulations` and
            `fleet_plants` are for each value; `confidence` and `max_seconds` are for all together.

    Returns:
        The guaranteed cost and the status at each value.

    Raises:
        InputError: A value or a setting is wrong, or the problem has no parameters to search.
        SimulationError: A simulation raised an exception, and `on_error` is "stop".
    """
    sweep = Sweep.checked(problem, measure, values, settings)
    return sweep.run(None if out is None else Path(out), n_jobs, client, progress)


@dataclass(frozen=True)
class Sweep:
    """A trade-off to run. Its `values` go from loose to strict, as small steps are easier."""

    problem: AnyProblem
    varied: Varied
    values: list[float]
    settings: Settings
    notes: list[str]
    started: float

    @classmethod
    def checked(
        cls, problem: AnyProblem, measure: str, values: Iterable[float], given: Mapping[str, Any]
    ) -> "Sweep":
        started, asked = time.monotonic(), resolve_settings(problem, given)
        if given.get("rule") not in (None, "search"):
            raise InputError("rule: a trade-off always uses the search. Leave the rule out.")
        notes = []
        if "rule" in asked.given and asked.rule != "search":
            notes.append(f"A trade-off uses the search, and not the campaign's {asked.rule} rule.")
        settings = resolve_settings(problem, {**given, "rule": "search"})
        try:
            settings.rule_type.functions(problem, settings)
        except InputError as error:
            raise InputError(f"a trade-off uses the search, and {error}") from None
        if settings.max_total_simulations:
            raise InputError(
                "max_total_simulations is the budget of one run, and a trade-off makes several. "
                "Leave it out, and give max_simulations and fleet_plants for each value."
            )
        if settings.fleet_plants == 0:
            raise InputError("fleet_plants: a trade-off needs a test of each point. Raise it.")
        varied = varied_of(problem, measure, settings.requirements or {})
        ordered = sorted(checked_values(varied.measure, values), key=varied.strictness)
        sweep = cls(problem, varied, ordered, settings, notes, started)
        for value in ordered:
            # Any refusal comes now. Each run gives its own warnings.
            requirement_warnings(problem, sweep._settings_at(value).specification(problem))
        return sweep

    @property
    def common(self) -> Settings:
        """The settings without the varied limit, which the user may change once it is chosen."""
        limits = self.varied.without(self.settings.requirements or {})
        return self.settings.model_copy(update={"requirements": limits})

    def run(
        self, folder: Path | None, n_jobs: int, client: object, progress: Progress | None
    ) -> Tradeoff:
        problem, settings = self.problem, self.settings
        needs = settings.rule_type.functions(problem, settings)
        with Workers(problem, settings, n_jobs, client, progress, needs) as workers:
            check_measures(workers, self._settings_at(self.values[0]))
        with Register(folder, origin_of(problem), self.common, self.varied) as register:
            register.enter(self.values)
            announced(self.notes)
            threshold = settings.threshold
            if settings.threshold_quantile:
                # One pilot, so that every point has the same threshold.
                with (
                    pilot_stage(self.problem, settings, folder) as pilot,
                    Workers(problem, settings, n_jobs, client, progress, needs) as workers,
                ):
                    workers.complete(pilot)
                threshold = requirements_after(self.problem, pilot, settings).threshold
            results: dict[float, TuneResult] = {}
            # Those begun before go first, as they may be the neighbours of the others.
            for value in sorted(self.values, key=lambda value: not register.has_started(value)):
                own = self._given_at(value, register, results) | {"threshold": threshold}
                how = register.folder_of(value), n_jobs, client, self._progress_at(value, progress)
                results[value] = tune_since(self.started, problem, own, *how)
                if not _is_finished(results[value]):
                    break
            found = self._tradeoff(results, register, folder)
            if folder:
                write_whole(folder / TABLE, [found.to_csv().encode()])
        return found

    def _settings_at(self, value: float) -> Settings:
        limits = self.varied.limits(self.settings.requirements or {}, value)
        return resolve_settings(self.problem, self.settings.given | {"requirements": limits})

    def _error_at(self, value: float, register: Register) -> float:
        return (1 - self.settings.confidence) / register.shares[value].among

    def _given_at(
        self, value: float, register: Register, results: Mapping[float, TuneResult]
    ) -> dict[str, Any]:
        share, folder = register.shares[value], register.folder_of(value)
        given = self._settings_at(value).given | {
            "confidence": round(1 - self._error_at(value, register), 15),
            "seed": share.seed,
            "threshold_quantile": None,
            "pilot_samples": None,
        }
        if folder and register.has_started(value):
            return given | _kept_by(folder, self.settings)
        # Only the search's own plants say whether a winner is usable, and never its test.
        positions = {v: getattr(result.findings, "position", None) for v, result in results.items()}
        usable = [other for other, position in positions.items() if position]
        share.started_from = min(usable, key=lambda other: abs(other - value), default=None)
        register.save()
        if share.started_from is None:
            return given
        return given | {"search_start": positions[share.started_from]}

    def _progress_at(self, value: float, progress: Progress | None) -> Progress | None:
        if progress is None:
            return None
        return lambda stage, state: progress(f"{self.varied.text(value)}, {stage}", state)

    def _tradeoff(
        self, results: Mapping[float, TuneResult], register: Register, folder: Path | None
    ) -> Tradeoff:
        points = [
            Point(
                **asdict(achieved(result.verdict, self.varied)),
                value=value,
                status=result.status,
                recommendation=result.recommendation,
                confidence=result.confidence,
                started_from=register.shares[value].started_from,
                out=register.folder_of(value),
                result=result,
            )
            for value, result in sorted(results.items())
        ]
        points = [replace(p, served_by=better_stricter(p, points, self.varied)) for p in points]
        earlier = sorted(v for v in register.shares if v not in results and register.has_started(v))
        spent = sum(self._error_at(value, register) for value in earlier) + sum(
            max(self._error_at(value, register), _error_of(result))
            for value, result in results.items()
        )
        # The first run's, and not the best of its tests.
        baseline = next(iter(results.values())).verdict_on(BASELINE)
        return Tradeoff(
            measure=self.varied.measure,
            side=self.varied.side,
            points=points,
            baseline=achieved(baseline, self.varied) if baseline.look else None,
            confidence=max(0.0, round(1 - spent, 12)),
            risk=self.settings.risk,
            earlier=earlier,
            unfinished=sorted(v for v in self.values if not _is_finished(results.get(v))),
            warnings=self.notes + _warnings_of(points),
            out=folder,
        )


def _kept_by(folder: Path, settings: Settings) -> dict[str, Any]:
    """The settings that a begun point keeps: its start, and any larger budget that it has used."""
    kept = {"search_start": read_manifest(folder).settings.get("search_start")}
    result = read_json(folder / RESULT) if (folder / RESULT).exists() else {}
    if result and not result.get("exhaustion"):
        used = result.get("settings", {}).get("max_simulations") or DEFAULT_SIMULATIONS
        if used > (settings.max_simulations or DEFAULT_SIMULATIONS):
            kept["max_simulations"] = used
    return given_only(kept)


def _is_finished(result: TuneResult | None) -> bool:
    if result is None or result.exhaustion or result.fleet is None:
        return False
    return result.baseline is not None or not result.has_baseline


def _error_of(result: TuneResult) -> float:
    """A point's chance of error, which exceeds its share if it has since been tested again."""
    return 1 - min(result.verdict.joint_confidence, result.verdict.cost_confidence or 1.0)


def _warnings_of(points: list[Point]) -> list[str]:
    """Each warning once, with the values that it is about."""
    places: dict[str, list[str]] = {}
    for point in points:
        for warning in point.result.warnings:
            places.setdefault(warning, []).append(f"{point.value:g}")
    return [f"At {', '.join(values)}: {warning}" for warning, values in places.items()]
