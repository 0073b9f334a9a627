from . import ordinal as ordinal, report as report
from .errors import InputError as InputError, SimulationError as SimulationError
from .files.campaign import load_problem as load_problem, mpc_problem as mpc_problem
from .files.export import export as export
from .files.runs import open_run as open_run
from .mpc.controller import MpcController as MpcController
from .mpc.problem import MpcProblem as MpcProblem
from .mpc.trajectory import Trajectory as Trajectory
from .mpc.weights import Weights as Weights
from .problem import BlackBox as BlackBox, Problem as Problem
from .tuning.fleet import FleetResult as FleetResult, fleet_test as fleet_test
from .tuning.result import Status as Status, TuneResult as TuneResult
from .tuning.run_folder import Run as Run
from .tuning.selection.api import select as select
from .tuning.selection.outcome import Selection as Selection
from .tuning.study import Study as Study, Trial as Trial
from .tuning.tuner import tune as tune

__version__: str
