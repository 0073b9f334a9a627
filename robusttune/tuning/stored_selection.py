"""What `robusttune select` found, read back from a run folder."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.verdict import Status
from robusttune.rules.selection.outcome import Selection
from robusttune.store.json_data import read_json, reading
from robusttune.tuning.logbook import Logbook
from robusttune.tuning.result import TuneResult
from robusttune.tuning.saving import SELECTION


@dataclass(frozen=True, eq=False)
class Finalists:
    """A selection among a run's best. `candidates` are their indices in the run.

    `fleet` and `original` test the selected and the tuned controller on the same fresh plants.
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


def read_finalists(folder: Path, result: TuneResult, logbook: Logbook) -> Finalists | None:
    """None if there was no selection, or if tuning has continued since."""
    with reading(folder / SELECTION):
        data = read_json(folder / SELECTION) if (folder / SELECTION).exists() else None
        if not data or data["after_simulations"] != result.simulations:
            return None
        index, size = data["selected_index"], (data["fleet"]["seed"], data["fleet"]["plants"])
        fleet, original = (logbook.selection_test(i, *size) for i in (index, result.best_index))
        status = result.verdict_on(index).status
        selection = TypeAdapter(Selection).validate_python(data)
        return Finalists(data["candidates"], selection, fleet, original, status)
