"""The keys that every closed-loop campaign has. Arrays are checked when their shapes are known."""

from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, create_model

from robusttune.evidence.limits import Limits
from robusttune.loop.measures import MEASURES, TERMS
from robusttune.validation import Count, Given, Index, NotNegative, Positive, Section

MAX_STEPS, MAX_NAME = 200_000, 80


class PlantSection(Section):
    file: str | None = None
    variable: str | None = None
    matrices: dict[str, str] | None = None
    model: Given = None
    A: Given = None
    B: Given = None
    C: Given = None
    D: Given = None
    E: Given = None
    gain: Given = None
    lag: Given = None
    delay: Given = None
    x_steady: Given = None
    u_steady: Given = None
    y_steady: Given = None
    measured_inputs: list[Index] = Field(default_factory=list)
    unmeasured_inputs: list[Index] = Field(default_factory=list)
    schedule_by: Given = None
    dt: Positive | None = None
    continuous: StrictBool | None = None


class SignalsSection(Section):
    time_unit: str = "s"
    x_names: list[str] | None = None
    u_names: list[str] | None = None
    y_names: list[str] | None = None
    x_units: list[str] | None = None
    u_units: list[str] | None = None
    y_units: list[str] | None = None
    same_units: dict[str, str] = Field(default_factory=dict)
    x_scale: Given = 1.0
    u_scale: Given = 1.0
    y_scale: Given = 1.0


class UncertaintySection(Section):
    relative_std: Given = None
    absolute_std: Given = None
    models: Given = None
    function: Given = None
    covariance: StrictBool | None = None
    disturbance_std: Given = None
    input_offset_std: Given = None
    noise_std: Given = None


class ManoeuvreSection(Section):
    """The keys of a task that its function may return."""

    steps: Annotated[Count, Field(le=MAX_STEPS)]
    x0: Given = None
    u0: Given = None
    reference: Given = None
    measured: Given = None
    unmeasured: Given = None
    schedule: Given = None
    between_rows: Literal["hold", "linear"] = "hold"
    start: Literal["rest"] | None = None


class TaskSection(ManoeuvreSection):
    name: Annotated[str, Field(min_length=1, max_length=MAX_NAME)] | None = None
    weight: NotNegative = 1.0
    held_out: StrictBool = False
    requirements: Limits | None = None
    function: Given = None
    reference_columns: list[str] | None = None
    measured_columns: list[str] | None = None
    unmeasured_columns: list[str] | None = None
    schedule_columns: list[str] | None = None
    time_column: str | Index | None = None
    time_column_unit: str | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None


class SensorsSection(Section):
    gain: Given = None
    lag: Given = None
    delay: Given = None
    bias: Given = None
    resolution: Given = None


class ActuatorsSection(Section):
    resolution: Given = None
    deadband: Given = None
    delay: Given = None
    lag: Given = None
    gain: Given = None


class LimitsSection(Section):
    """The keys that the section of every family has."""

    u_min: Given = None
    u_max: Given = None
    du_max: Given = None
    x_min: Given = None
    x_max: Given = None
    y_min: Given = None
    y_max: Given = None


_terms: dict[str, Any] = {
    name: (NotNegative | None if MEASURES[name].weighed_by == "number" else Given, None)
    for name in TERMS
}
CostSection = create_model("CostSection", __base__=Section, **_terms, function=(Given, None))


class LoopSections(Section):
    """A family and a kind of plant each add their own, in a subclass."""

    plant: PlantSection
    task: TaskSection
    signals: SignalsSection = Field(default_factory=SignalsSection)
    uncertainty: UncertaintySection = Field(default_factory=UncertaintySection)
    sensors: SensorsSection = Field(default_factory=SensorsSection)
    actuators: ActuatorsSection = Field(default_factory=ActuatorsSection)
    cost: CostSection = Field(default_factory=CostSection)  # type: ignore[valid-type]
