"""The files of a tuning run, written and read back. docs/runs.md describes the format."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.rules.copula import Estimates
from robusttune.rules.selection.outcome import Selection
from robusttune.rules.validated import Round
from robusttune.store.journal import damaged, read_journal
from robusttune.store.json_data import (
    costs_from_json,
    decode_controller,
    encode_controller,
    read_json,
)
from robusttune.store.manifest import journal_path, read_manifest, write_json, write_whole
from robusttune.streams import Purpose, stream
from robusttune.tuning.fleet import FleetResult, fleet_journal
from robusttune.tuning.result import Status, TuneResult
from robusttune.tuning.settings import Settings
from robusttune.tuning.verdict import fleet_status
from robusttune.validation import validated

RESULT, SAMPLES, WINNER, LEADERS = "result.json", "samples.csv", "controller.json", "leaders.json"
FLEET, SELECTION = "fleet.json", "selection.json"
MAX_LEADERS, MAX_LEADER_BYTES = 200, 50_000_000


def save_result(
    folder: Path, problem: Any, result: TuneResult, candidate: Callable[[int], Any]
) -> None:
    write_whole(folder / SAMPLES, sample_lines(result))
    leaders, size = [], 0
    if (winner := encode_controller(problem, result.controller)) is not None:
        entry = f'{{"index": {result.best_index}, "controller": {winner}}}\n'
        write_whole(folder / WINNER, [entry.encode()])
        for index in leading(result, MAX_LEADERS):
            if size < MAX_LEADER_BYTES and (text := encode_controller(problem, candidate(index))):
                leaders.append(f'"{index}": {text}')
                size += len(text)
    write_whole(folder / LEADERS, [b"{\n", ",\n".join(leaders).encode(), b"\n}\n"])
    extras = {"settings": result.settings.model_dump(), "history": result.history}
    rounds = [asdict(test) for test in result.rounds]
    write_json(folder / RESULT, result.to_dict() | extras | {"rounds": rounds})


def leading(result: TuneResult, count: int) -> list[int]:
    """The candidates with the least finite nominal costs, best first."""
    order = np.argsort(result.nominal_costs, kind="stable")[:count]
    return order[result.nominal_costs[order] < np.inf].tolist()


def sample_lines(result: TuneResult) -> Iterator[bytes]:
    yield b"index,nominal_cost,cost\n"
    for index in range(result.samples):
        cost = "" if result.costs is None else repr(float(result.costs[index]))
        yield f"{index},{float(result.nominal_costs[index])!r},{cost}\n".encode()


@dataclass(frozen=True, eq=False)
class Finalists:
    """A selection among a run's best. `candidates` are their indices in the run.

    `fleet` and `original` test the selected one and tuning's winner on the same fresh plants.
    """

    candidates: list[int]
    selection: Selection
    fleet: FleetResult
    original: FleetResult
    status: Status

    @property
    def index(self) -> int:
        return self.candidates[self.selection.selected[0]]

    @property
    def gain(self) -> float:
        """How much lower the selected controller's mean cost is."""
        return self.original.mean_cost - self.fleet.mean_cost

    @property
    def gain_error(self) -> float:
        """The standard error of the gain."""
        with np.errstate(all="ignore"):
            return float(
                np.std(self.original.costs - self.fleet.costs) / np.sqrt(self.fleet.plants)
            )


class Run:
    """A finished run folder. Made by `open_run`."""

    def __init__(self, path: Path, load_problem: Callable[[dict[str, Any]], Any]) -> None:
        self.path, self._manifest = path, read_manifest(path)
        if self._manifest["kind"] != "tune" or not (path / RESULT).exists():
            raise InputError(
                f"{path} holds no result of tuning yet. Run `tune` again to finish it."
            )
        self.name: str = self._manifest["name"]
        self._load_problem = load_problem

    @cached_property
    def problem(self) -> Any:
        """Rebuilt from the folder's copy of the inputs. None for a run that was made in Python."""
        return self._load_problem(self._manifest)

    @cached_property
    def result(self) -> TuneResult:
        with self._reading(SAMPLES):
            table = np.loadtxt(
                self.path / SAMPLES,
                delimiter=",",
                skiprows=1,
                ndmin=2,
                converters={2: lambda text: float(text or "nan")},
            )
            nominal_costs, costs = table[:, 1], table[:, 2]
        with self._reading(RESULT):
            data = read_json(self.path / RESULT)
            if len(table) != data["samples"]:
                raise ValueError(f"{SAMPLES} has {len(table)} of its {data['samples']} samples")
            settings = validated(Settings, data["settings"])
            copied = "explanation best_index simulations threshold faults warnings dimension"
            return TuneResult(
                **{name: data[name] for name in copied.split()},
                status=Status(data["status"]),
                controller=self._candidate(data["best_index"], settings.seed),
                settings=settings,
                fleet=self._fleet(data["fleet"], data["best_index"]),
                baseline=self._fleet(data["baseline"], None),
                nominal_costs=nominal_costs,
                costs=costs if settings.rule == "copula" else None,
                history=[Estimates(*row) for row in data["history"]],
                rounds=[
                    Round(**row | {"costs": costs_from_json(row["costs"])})
                    for row in data["rounds"]
                ],
            )

    @property
    def fleet(self) -> FleetResult | None:
        """The winner's latest fleet test: that of `robusttune fleet`, or else tuning's own."""
        with self._reading(FLEET):
            data = self._addition(FLEET)
            return self._fleet(data["fleet"], self.result.best_index) if data else self.result.fleet

    @property
    def status(self) -> Status:
        """Tuning's, unless a later fleet test settles the matter."""
        fleet, result = self.fleet, self.result
        if fleet is None or fleet is result.fleet:
            return result.status
        later = fleet_status(fleet, result.settings.risk)
        return result.status if later == Status.UNCONFIRMED else later

    @property
    def baseline(self) -> FleetResult | None:
        """The baseline on the plants of `fleet`."""
        with self._reading(FLEET):
            data = self._addition(FLEET)
            return self._fleet(data["baseline"], None) if data else self.result.baseline

    @property
    def finalists(self) -> Finalists | None:
        """What `robusttune select` found, if it has been run."""
        with self._reading(SELECTION):
            if not (data := self._addition(SELECTION)):
                return None
            tested = (("fleet", data["selected_index"]), ("original", self.result.best_index))
            fleet, original = (
                self._fleet(data[k], i, Purpose.SELECTION_TEST_PLANT) for k, i in tested
            )
            assert fleet
            assert original
            return Finalists(
                data["candidates"],
                Selection.from_dict(data),
                fleet,
                original,
                Status(data["status"]),
            )

    @property
    def _was_mpc(self) -> bool:
        return "task.steps" in self._manifest["model"]

    def candidate(self, index: int) -> Any:
        """A sampled controller: as stored for the leaders, and otherwise drawn again."""
        return self._candidate(index, self.result.settings.seed)

    def _candidate(self, index: int, seed: int) -> Any:
        if str(index) in self._stored:
            return decode_controller(self.problem, self._stored[str(index)])
        if self.problem is None:
            return None
        controller = self.problem.sample_controller(stream(seed, Purpose.CANDIDATE, index))
        if self._manifest["numpy"] != np.__version__:
            self._check_redrawn(index, controller)
        return controller

    def _check_redrawn(self, index: int, controller: Any) -> None:
        path = journal_path(self.path, "tuning")
        assert path
        recorded = next(
            outcome.cost for job, outcome in read_journal(path) if job.candidate == index
        )
        if not np.isclose(self.problem.nominal_cost(controller), recorded, rtol=1e-7, atol=0):
            raise InputError(
                f"{self.path}: candidate {index} is not stored, and this NumPy draws another. "
                f"Open the folder under NumPy {self._manifest['numpy']}."
            )

    @cached_property
    def _stored(self) -> dict[str, Any]:
        stored = read_json(self.path / LEADERS)
        if (self.path / WINNER).exists():
            winner = read_json(self.path / WINNER)
            stored[str(winner["index"])] = winner["controller"]
        return stored

    def _addition(self, name: str) -> dict[str, Any] | None:
        """A later command's file, unless tuning has continued since."""
        data = read_json(self.path / name) if (self.path / name).exists() else None
        return data if data and data["after_simulations"] == self.result.simulations else None

    def _fleet(
        self, data: dict[str, Any] | None, index: int | None, purpose: Purpose = Purpose.FLEET_PLANT
    ) -> FleetResult | None:
        if data is None:
            return None
        path = journal_path(self.path, fleet_journal(index, data["seed"], purpose))
        assert path
        outcomes = [outcome for _, outcome in islice(read_journal(path), data["plants"])]
        if len(outcomes) < data["plants"]:
            raise damaged(path, len(outcomes) + 2)
        costs = np.array([outcome.cost for outcome in outcomes])
        faults = dict(Counter(outcome.fault for outcome in outcomes if outcome.fault))
        return FleetResult(
            costs, data["threshold"], data["confidence"], data["seed"], faults, purpose
        )

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"{self.path / name} is damaged ({error!r:.100}). Run the command that wrote it "
                "again, which rebuilds it from the journal."
            ) from None
