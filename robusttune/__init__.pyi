from . import ordinal as ordinal, report as report
from .campaign.loading import (
    load_problem as load_problem,
    loop_problem as loop_problem,
    mpc_problem as mpc_problem,
)
from .campaign.stored_campaign import open_run as open_run
from .controllers.mpc.controller import MpcController as MpcController
from .controllers.mpc.mpc_problem import MpcProblem as MpcProblem
from .controllers.mpc.regulator.weights import Weights as Weights
from .controllers.mpc.tracking.weights import TrackingWeights as TrackingWeights
from .controllers.pid.gains import PidGains as PidGains
from .errors import InputError as InputError, SimulationError as SimulationError
from .evidence.pass_rates import FleetResult as FleetResult
from .evidence.verdict import Status as Status
from .exporting.c.files import export_c as export_c
from .exporting.data_files import export as export
from .exporting.fmu.archive import export_fmu as export_fmu
from .fitting.fitter import FitResult as FitResult, fit as fit
from .loop.loop_problem import LoopProblem as LoopProblem
from .loop.trajectory import Trajectory as Trajectory
from .problem import BlackBox as BlackBox, Problem as Problem
from .rules.selection.outcome import Selection as Selection
from .space import Space as Space
from .tuning.finished_run import Run as Run
from .tuning.result import TuneResult as TuneResult
from .tuning.standalone import fleet_test as fleet_test, select as select
from .tuning.study import Study as Study, Trial as Trial
from .tuning.tradeoff.curve import Tradeoff as Tradeoff
from .tuning.tradeoff.sweep import tradeoff as tradeoff
from .tuning.tuner import tune as tune
from .whole_numbers import log_integers as log_integers

__version__: str
