"""The keys of a campaign. Arrays are checked later, when their shapes are known."""

from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from robusttune.rules.rule import Limits
from robusttune.tuning.settings import Settings
from robusttune.validation import Count, Positive, Real, Section, Seed

MAX_STATES, MAX_INPUTS, MAX_POINTS = 1000, 100, 500
MAX_HORIZON, MAX_STEPS = 500, 200_000
# Entries of the QP's constraint matrix, and of one trajectory.
MAX_QP_ENTRIES, MAX_TRAJECTORY_ENTRIES = 100_000_000, 20_000_000
# A tracking candidate's QR factorisation: some seconds, which nothing can interrupt.
MAX_FACTORISING = 4e10

Index = Seed
Weight = Annotated[Real, Field(ge=0)]


class PlantSection(Section):
    file: str | None = None
    variable: str | None = None
    matrices: dict[str, str] | None = None
    model: Any = None
    A: Any = None
    B: Any = None
    C: Any = None
    D: Any = None
    E: Any = None
    gain: Any = None
    lag: Any = None
    delay: Any = None
    x_steady: Any = None
    u_steady: Any = None
    y_steady: Any = None
    measured_inputs: list[Index] = Field(default_factory=list)
    unmeasured_inputs: list[Index] = Field(default_factory=list)
    dt: Positive | None = None
    continuous: StrictBool | None = None


class DynamicsSection(Section):
    file: str | None = None
    model: Any = None
    rates: Any = None
    outputs: Any = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    x_steady: Any = None
    tolerance: Annotated[Real, Field(ge=1e-12, le=0.01)] = 1e-5


class ParameterSection(Section):
    nominal: Real
    std: Weight | None = None
    cut: Positive | None = None
    low: Real | None = None
    high: Real | None = None


class SignalsSection(Section):
    time_unit: str = "s"
    x_names: list[str] | None = None
    u_names: list[str] | None = None
    y_names: list[str] | None = None
    x_units: list[str] | None = None
    u_units: list[str] | None = None
    y_units: list[str] | None = None
    x_scale: Any = 1.0
    u_scale: Any = 1.0
    y_scale: Any = 1.0


class UncertaintySection(Section):
    relative_std: Any = None
    absolute_std: Any = None
    models: Any = None
    function: Any = None
    covariance: StrictBool | None = None
    disturbance_std: Any = None
    input_offset_std: Any = None
    noise_std: Any = None


class MpcSection(Section):
    horizon: Annotated[Count, Field(le=MAX_HORIZON)] = 10
    form: Literal["regulator", "tracking"] = "regulator"
    control_horizon: Count | None = None
    preview: StrictBool = False
    terminal: Literal["none", "riccati"] = "none"
    u_min: Any = None
    u_max: Any = None
    du_max: Any = None
    x_min: Any = None
    x_max: Any = None
    y_min: Any = None
    y_max: Any = None


class EstimatorSection(Section):
    kind: Literal["kalman", "none"] = "kalman"
    disturbance: Literal["output", "input", "none"] = "output"


class TaskSection(Section):
    steps: Annotated[Count, Field(le=MAX_STEPS)]
    x0: Any = None
    u0: Any = None
    reference: Any = None
    reference_columns: list[str] | None = None
    measured: Any = None
    unmeasured: Any = None
    schedule: Any = None
    measured_columns: list[str] | None = None
    unmeasured_columns: list[str] | None = None
    schedule_columns: list[str] | None = None
    time_column: str | Index | None = None
    time_column_unit: str | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None


class CostSection(Section):
    squared_error: Any = None
    absolute_error: Any = None
    input_effort: Any = None
    input_moves: Any = None
    overshoot: Any = None
    rise_time: Any = None
    settling_time: Any = None
    violation: Weight | None = None
    function: Any = None


class CandidatesSection(Section):
    sampler: Literal["rotation", "diagonal", "around", "cma-es"] = "rotation"
    per_point: StrictBool = True
    q_mean: Positive = 1.0
    r_mean: Positive = 0.01
    q_range: tuple[Positive, Positive] = (1e-2, 1e2)
    r_range: tuple[Positive, Positive] = (1e-3, 1e1)
    output_range: tuple[Positive, Positive] = (1e-1, 1e1)
    move_range: tuple[Positive, Positive] = (1e-2, 1e2)
    input_range: tuple[Positive, Positive] | None = None
    noise_range: tuple[Positive, Positive] = (1e-2, 1e2)
    spread: Annotated[Real, Field(gt=1, le=1000)] = 3.0
    evaluations: Count = 200


class BaselineSection(Section):
    file: str | None = None
    Q: Any = None
    R: Any = None
    output: Any = None
    move: Any = None
    input: Any = None
    input_noise: Any = None
    disturbance_noise: Any = None
    sensor_noise: Any = None


class RangeSection(Section):
    low: Real
    high: Real
    log: StrictBool = False
    integer: StrictBool = False


class BlackBoxSection(Section):
    space: dict[str, RangeSection] = Field(default_factory=dict)
    file: str
    data: list[str] = Field(default_factory=list)


class Campaign(Section):
    name: str | None = None
    requirements: Limits | None = None
    tuning: Settings = Field(default_factory=Settings)


class MpcCampaign(Campaign):
    plant: PlantSection
    task: TaskSection
    dynamics: DynamicsSection | None = None
    signals: SignalsSection = Field(default_factory=SignalsSection)
    uncertainty: UncertaintySection = Field(default_factory=UncertaintySection)
    mpc: MpcSection = Field(default_factory=MpcSection)
    estimator: EstimatorSection | None = None
    cost: CostSection = Field(default_factory=CostSection)
    candidates: CandidatesSection = Field(default_factory=CandidatesSection)
    baseline: BaselineSection | None = None


class BlackBoxCampaign(Campaign):
    blackbox: BlackBoxSection
