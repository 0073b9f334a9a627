"""[fmu]: the FMU that the fleet's plants are instances of."""

import os
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StrictBool

from robusttune.dynamics.kind import FleetMaker, KindSections, Opening, Request
from robusttune.readers.model_data import ModelData, SteadyState
from robusttune.readers.sources import Sources
from robusttune.validation import Given, Positive, Real, Section

Names = Annotated[list[str], BeforeValidator(lambda one: [one] if isinstance(one, str) else one)]
File = Annotated[
    str, BeforeValidator(lambda path: os.fspath(path) if isinstance(path, os.PathLike) else path)
]


class FmuSection(Section):
    file: File
    inputs: Names | None = None
    outputs: Names | None = None
    parameters: dict[str, Given] = Field(default_factory=dict)
    interface: Literal["co-simulation", "model exchange"] | None = None
    start: Literal["steady", "initial"] = "steady"
    linearise: StrictBool = True
    step: Positive | None = None
    tolerance: Annotated[Real, Field(ge=1e-12, le=0.01)] | None = None
    hang_seconds: Positive = 10.0
    delay_in_model_only: StrictBool = False


class FmuSections(KindSections):
    """The rest of this package is imported only when needed, so other campaigns do not pay."""

    suffix = ".fmu"
    fmu: FmuSection

    @classmethod
    def opening(cls, request: Request) -> Opening:
        from robusttune.dynamics.fmu.opening import opening_for

        return opening_for(request)

    def plants(self, plant: SteadyState, sources: Sources) -> tuple[ModelData, FleetMaker]:
        from robusttune.dynamics.fmu.source import FmuSource

        source = FmuSource(self, plant, sources)
        return source.completed(plant), source.fleet
