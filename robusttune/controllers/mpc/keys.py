"""The keys of an MPC campaign."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from robusttune.controllers.baselines import FileSection
from robusttune.loop.sections import LimitsSection
from robusttune.validation import Count, Given, Positive, Real, Section

MAX_HORIZON = 500


class MpcSection(LimitsSection):
    horizon: Annotated[Count, Field(le=MAX_HORIZON)] = 10
    form: Literal["regulator", "tracking"] = "regulator"
    control_horizon: Count | None = None
    preview: StrictBool = False
    terminal: Literal["none", "riccati"] = "none"


class EstimatorSection(Section):
    kind: Literal["kalman", "none"] = "kalman"
    disturbance: Literal["output", "input", "none"] = "output"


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


class BaselineSection(FileSection):
    Q: Given = None
    R: Given = None
    output: Given = None
    move: Given = None
    input: Given = None
    input_noise: Given = None
    disturbance_noise: Given = None
    sensor_noise: Given = None
