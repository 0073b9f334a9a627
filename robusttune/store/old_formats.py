"""Folders of format 1, which kept only the latest test of each kind, and of format 2.

They are read as they stand. Only a command that writes to one upgrades it, and that keeps the
files which it will replace.
"""

from pathlib import Path
from typing import Any

from robusttune.errors import InputError
from robusttune.store.disk import write_whole
from robusttune.store.json_data import read_json
from robusttune.store.looks import EVIDENCE, Entry, journalled_tests, read_entries, write_entries
from robusttune.streams import Purpose


def entries(folder: Path) -> list[Entry]:
    """The tests that its files name, and those that only its journals remember."""
    try:
        return _entries(folder)
    except (LookupError, TypeError) as error:
        raise InputError(f"{folder} is damaged ({error!r:.80}). Restore it from a copy.") from None


def _entries(folder: Path) -> list[Entry]:
    if not (folder / "result.json").exists():
        return []
    result, found = read_json(folder / "result.json"), list[Entry]()
    settings, winner = result["settings"], result["best_index"]
    if settings["rule"] == "validated" and result["status"] != "exhausted":
        plants, level = len(result["rounds"][-1]["costs"]), 1 - 0.2 * settings["risk"]
        test = (Purpose.VALIDATION_PLANT, settings["seed"], plants, level, level)
        found.append(Entry(winner, *test, "tune", finished=True))

    def add(test: dict[str, Any] | None, index: int | None, purpose: Purpose, source: str) -> None:
        if test:
            levels = test["confidence"], max(test["confidence"], settings["confidence"])
            size = test["seed"], test["plants"]
            found.append(Entry(index, purpose, *size, *levels, source, finished=True))

    def later(name: str) -> dict[str, Any]:
        data = read_json(folder / name) if (folder / name).exists() else {}
        return data if data.get("after_simulations") == result["simulations"] else {}

    for data, source in ((result, "tune"), (later("fleet.json"), "fleet")):
        add(data.get("fleet"), winner, Purpose.FLEET_PLANT, source)
        add(data.get("baseline"), None, Purpose.FLEET_PLANT, source)
    if data := later("selection.json"):
        add(data["fleet"], data["selected_index"], Purpose.SELECTION_TEST_PLANT, "select")
        add(data["original"], winner, Purpose.SELECTION_TEST_PLANT, "select")

    named = {(entry.journal, entry.plants) for entry in found}
    unnamed = journalled_tests(folder, settings["confidence"])
    first = sum(entry.source == "tune" for entry in found)
    found[first:first] = [entry for entry in unnamed if (entry.journal, entry.plants) not in named]
    return found


def upgrade(folder: Path, stored_format: int, *, mistested: bool) -> None:
    """The tests of `mistested` candidates are moved to the originals, so as to be run again."""
    originals = folder / f"format-{stored_format}"
    if stored_format == 1:
        write_entries(folder, entries(folder))
    for path in [*folder.glob("*.json"), *folder.glob("samples.csv")]:
        # An upgrade that was cut short may have changed it already.
        if (stored_format > 1 or path.name != EVIDENCE) and not (originals / path.name).exists():
            write_whole(originals / path.name, [path.read_bytes()])
    if mistested:
        for path in folder.glob("journal/*fleet-[0-9]*.csv"):
            write_whole(originals / "journal" / path.name, [path.read_bytes()])
            path.unlink()
        write_entries(folder, [test for test in read_entries(folder) if test.controller is None])
        (folder / "selection.json").unlink(missing_ok=True)
