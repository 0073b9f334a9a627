"""Tune one controller for a fleet of plants, and say how likely it is to meet its specification."""

from robusttune.lazy import exports

__version__ = "0.1.0"

__all__, __getattr__, __dir__ = exports(
    __name__,
    {
        "errors": ["InputError", "SimulationError"],
        "files.campaign": ["load_problem", "mpc_problem"],
        "files.export": ["export"],
        "files.runs": ["open_run"],
        "mpc.controller": ["MpcController"],
        "mpc.problem": ["MpcProblem"],
        "mpc.trajectory": ["Trajectory"],
        "mpc.weights": ["Weights"],
        "ordinal": ["ordinal"],
        "problem": ["BlackBox", "Problem"],
        "report": ["report"],
        "tuning.fleet": ["FleetResult", "fleet_test"],
        "tuning.result": ["Status", "TuneResult"],
        "tuning.run_folder": ["Run"],
        "tuning.selection.api": ["select"],
        "tuning.selection.outcome": ["Selection"],
        "tuning.study": ["Study", "Trial"],
        "tuning.tuner": ["tune"],
    },
)
