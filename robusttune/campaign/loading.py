"""Campaigns: from a TOML file, a bundled name, or the same sections in Python."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from robusttune.campaign import schema
from robusttune.campaign.blackbox_section import build_black_box
from robusttune.campaign.fingerprint import fingerprint_of
from robusttune.errors import InputError, suggestion
from robusttune.evidence.tasks import tasks_of
from robusttune.problem import Origin
from robusttune.readers.sources import MAX_TEXT_BYTES, Sources, decode, located, read_bytes
from robusttune.tuning.settings import given_only, resolve_settings
from robusttune.validation import validated

if TYPE_CHECKING:
    from robusttune.loop.loop_problem import LoopProblem

CAMPAIGN_FILE = "campaign.toml"


def bundled_campaigns() -> dict[str, Path]:
    files = Path(str(resources.files("robusttune.plants"))).glob(f"*/{CAMPAIGN_FILE}")
    return {file.parent.name: file for file in sorted(files)}


def find_campaign(source: str | os.PathLike[str]) -> Path:
    path, bundled = Path(source), bundled_campaigns()
    if source in bundled:
        return bundled[str(source)]
    if path.is_dir():
        return path / CAMPAIGN_FILE
    if not path.exists() and path.stem == str(source):
        raise InputError(
            f"'{source}' is neither a file nor a bundled campaign. {suggestion(path.name, bundled)}"
        )
    return path


def load_problem(source: str | os.PathLike[str], solver: str = "auto") -> Any:
    """The problem of a bundled campaign or a TOML file: a `LoopProblem` or a black box.

    A campaign that names Python files runs them, so load only campaigns that you trust.
    """
    path = find_campaign(source)
    name = path.absolute().parent.name if path.name == CAMPAIGN_FILE else path.stem
    return read_campaign(path, Sources(path.parent), name, solver)


def read_campaign(path: Path, sources: Sources, default_name: str, solver: str) -> Any:
    with located(path):
        if path.suffix.lower() in (".mat", ".npz", ".fmu"):
            raise InputError(f"this is a model. Make a campaign of it: robusttune init {path}")
        data = read_bytes(path, MAX_TEXT_BYTES)
        try:
            sections = tomllib.loads(decode(data))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}. Correct that line.") from None
        problem = _build(sections, sources, default_name, solver)
    sources.files[CAMPAIGN_FILE] = data
    return problem


def loop_problem(plant: Any, *, solver: str = "auto", **sections: Any) -> LoopProblem:
    """A closed-loop problem from the sections of a campaign file, each given as a dict.

    `task` may be a list of dicts. `plant` may also be a python-control system or a list of them;
    to add keys such as `dt`, pass `{"model": system, "dt": 0.1}`. Where a file would name a
    function, pass the function.
    """
    sections["plant"] = plant if isinstance(plant, Mapping) else {"model": plant}
    if _is_nonlinear(sections["plant"].get("model")):
        sections["plant"] = dict(sections["plant"])
        sections["dynamics"] = {
            "model": sections["plant"].pop("model"),
            **sections.get("dynamics", {}),
        }
    elif _is_nonlinear(sections.get("dynamics")):
        sections["dynamics"] = {"model": sections["dynamics"]}
    return _build(sections, Sources(Path()), None, solver)


def mpc_problem(plant: Any, *, solver: str = "auto", **sections: Any) -> Any:
    """The same as `loop_problem`, which gives an `MpcProblem` unless another family is named."""
    return loop_problem(plant, solver=solver, **sections)


def _is_nonlinear(system: Any) -> bool:
    return hasattr(system, "updfcn") and not hasattr(system, "A")


def _build(sections: dict[str, Any], sources: Sources, name: str | None, solver: str) -> Any:
    """`name` is the file's, if it came from one."""
    campaign: schema.Campaign
    if "blackbox" in sections:
        if "plant" in sections:
            raise InputError("a campaign has [plant] or [blackbox], not both. Remove one.")
        if solver != "auto":
            raise InputError("a black box has no solver to choose. Leave the solver out.")
        campaign = validated(schema.BlackBoxCampaign, sections)
        problem = build_black_box(campaign.blackbox, sources)
    else:
        from robusttune.campaign.loop_campaign import build_loop

        campaign, problem = build_loop(sections, sources, solver)

    if campaign.requirements is not None and campaign.tuning.requirements is not None:
        raise InputError("requirements are given in [tuning] too. Keep only [requirements].")
    origin = Origin(
        campaign.name or (problem.family.name if name is None else name),
        campaign.tuning.given | given_only({"requirements": campaign.requirements}),
        fingerprint_of(sections, sources.files, solver),
        sources.files if name is not None else {},
        tuple(sources.readings),
        tuple(sources.warnings),
    )
    object.__setattr__(problem, "origin", origin)
    limits = resolve_settings(problem, {}).requirements or {}
    if (limits or tasks_of(problem)) and not sources.stored and "blackbox" not in sections:
        problem.check_requirements(limits)
    return problem
