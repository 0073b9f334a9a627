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
from robusttune.tuning.advance_checks import announced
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
    """Read the problem of a campaign.

    A campaign that names Python files runs them, so load only campaigns that you trust.

    Args:
        source: A TOML file, a folder that holds campaign.toml, or the name of a bundled campaign,
            such as "diesel".
        solver: What solves an MPC's quadratic programs: "auto" for the built-in active-set solver,
            or "osqp" or "cvxpy" as a slower cross-check.

    Returns:
        A `LoopProblem` or a black box. It carries the campaign's `[tuning]` and `[requirements]` as
        defaults.

    Raises:
        InputError: The campaign, or a file that it names, is missing or wrong.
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
    """Build a closed-loop problem from the tables of a campaign file, each given as a dict.

    Arrays, functions and the systems of SciPy and python-control may stand where a campaign would
    name a file.

    Args:
        plant: The `[plant]` table, or a python-control system, or a list of them with one for each
            operating point. To add keys to a system, pass `{"model": system, "dt": 0.1}`.
        solver: What solves an MPC's quadratic programs: "auto" for the built-in active-set solver,
            or "osqp" or "cvxpy" as a slower cross-check.
        **sections: The other tables by name, with the keys that a campaign file has.

    Other Parameters:
        task (dict | list[dict]): What the loop must do: one task, or a list. It is required.
        uncertainty (dict): How the plants of a linear fleet differ, and their noise.
        dynamics (dict): The fleet's nonlinear equations, and the spread of their parameters.
        fmu (dict): In place of `dynamics`: the fleet as an FMU.
        fitted (dict): In place of `uncertainty`: the measured units of a fleet, as `fit` writes.
        signals (dict): The signals' names, units and scales.
        sensors (dict): The sensors' gain, lag, delay, bias and resolution.
        actuators (dict): The actuators' gain, lag, delay, deadband and resolution.
        mpc (dict): The MPC's form, horizon and limits.
        estimator (dict): The tracking MPC's filter.
        pid (dict): In place of `mpc`: a PID's terms, loops and limits.
        controller (dict): In place of `mpc`: your own controller and its parameters.
        candidates (dict): How candidates are drawn, and the ranges of the search.
        baseline (dict): The controller in use today.
        cost (dict): The weight of each term of the cost. By default it is the squared error.
        requirements (dict): Limits on named measures.
        tuning (dict): Default settings for `tune`.
        data (list[str]): Files that your Python code reads, to be hashed with the model.
        name (str): The campaign's name. By default the type of controller.

    Returns:
        The problem, which is an `MpcProblem` unless `pid` or `controller` is given.

    Raises:
        InputError: A table or a key is missing, unknown or wrong.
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
    """The same function as `loop_problem`, under another name.

    Args:
        plant: The `[plant]` table, or a python-control system, or a list of them.
        solver: "auto", "osqp" or "cvxpy".
        **sections: The other tables, as for `loop_problem`.

    Returns:
        The problem, which is an `MpcProblem` unless `pid` or `controller` is given.
    """
    return loop_problem(plant, solver=solver, **sections)


def _is_nonlinear(system: Any) -> bool:
    return hasattr(system, "updfcn") and not hasattr(system, "A")


def _build(sections: dict[str, Any], sources: Sources, name: str | None, solver: str) -> Any:
    """The problem that these sections describe. `name` is the file's, if they came from one."""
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

    sources.read_data("data", campaign.data)
    sources.warnings += announced(sources.stale_data())
    if name is not None:
        sources.warnings += announced(sources.unlisted_data())
    if campaign.requirements is not None and campaign.tuning.requirements is not None:
        raise InputError("requirements are given in [tuning] too. Keep only [requirements].")
    origin = Origin(
        campaign.name or (problem.family.name if name is None else name),
        campaign.tuning.given | given_only({"requirements": campaign.requirements}),
        fingerprint_of(sections, sources.files, solver),
        sources.files if name is not None else {},
        tuple(sources.readings),
        tuple(sources.warnings),
        shared_modules=sources.shared_modules,
    )
    object.__setattr__(problem, "origin", origin)
    limits = resolve_settings(problem, {}).requirements or {}
    if (limits or tasks_of(problem)) and not sources.stored and "blackbox" not in sections:
        problem.check_requirements(limits)
    return problem
