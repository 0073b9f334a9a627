"""The bundled diesel campaigns, with sections changed."""

import tomllib
from pathlib import Path
from typing import Any

import robusttune as rt
from robusttune import plants

FOLDER = Path(plants.__file__).parent / "diesel"


def diesel_sections() -> dict[str, Any]:
    sections = tomllib.loads((FOLDER / "campaign.toml").read_text())
    sections["plant"]["file"] = str(FOLDER / "models.npz")
    sections["task"]["schedule"] = str(FOLDER / "schedule.csv")
    return sections


def engine_sections() -> dict[str, Any]:
    folder = FOLDER.with_name("diesel-engine")
    sections = tomllib.loads((folder / "campaign.toml").read_text())
    sections["dynamics"]["file"] = str(FOLDER / "engine.py")
    sections["task"]["schedule"] = str(FOLDER / "schedule.csv")
    sections["cost"]["function"] = str(folder / sections["cost"]["function"])
    return sections


def widened_diesel(factor: float) -> rt.MpcProblem:
    sections = diesel_sections()
    spread = sections["uncertainty"]["relative_std"]
    sections["uncertainty"]["relative_std"] = {name: factor * std for name, std in spread.items()}
    return rt.mpc_problem(**sections)
