"""[pid]: from a campaign to a PID problem."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from robusttune.controllers.base import FamilySections, Setup, Sketch
from robusttune.controllers.baselines import FileSection, baseline_values
from robusttune.controllers.model_checks import check_output_feedback
from robusttune.controllers.pid.family import PidFamily, Structure
from robusttune.controllers.pid.gains import NAMES, PidGains
from robusttune.controllers.pid.samplers import AboutGains
from robusttune.controllers.pid.start import starting_gains
from robusttune.errors import InputError
from robusttune.loop.loop_problem import LoopProblem
from robusttune.loop.sections import LimitsSection
from robusttune.problem import Array
from robusttune.readers.arrays import numeric, vector
from robusttune.readers.sources import Sources, located
from robusttune.validation import Given, Index, Positive, Real, Section


class PidSection(LimitsSection):
    terms: Literal["P", "PI", "PD", "PID"] = "PI"
    pairs: list[list[Index]] | None = None
    setpoint_weight: Given = 1.0
    derivative_filter: Positive = 10.0


class GainsSection(FileSection):
    Kp: Given = None
    Ti: Given = None
    Td: Given = None

    def gains(self, sources: Sources) -> PidGains:
        given = baseline_values(self, (*NAMES, "Ki", "Kd"), sources)
        if "Kp" not in given:
            raise InputError("Kp is missing. Give it, or a file that holds it.")
        if isinstance(given.get("Ti"), list):  # JSON has no infinity
            given["Ti"] = [np.inf if value is None else value for value in given["Ti"]]
        gains = {name: numeric(name, v, infinite=True).squeeze() for name, v in given.items()}
        # A file may hold the parallel form.
        for parallel, ideal in (("Ki", "Ti"), ("Kd", "Td")):
            if (gain := gains.pop(parallel, None)) is None or ideal in gains:
                continue
            Kp = gains["Kp"]
            if (gain.ndim and Kp.ndim and gain.shape != Kp.shape) or not Kp.all():
                raise InputError(
                    f"{parallel} needs a Kp that is not 0 for each loop. Give {ideal}."
                )
            with np.errstate(divide="ignore"):
                ratio = gain / Kp + 0.0  # or a Ki of 0 over a negative Kp would give a Ti of -inf
                gains[ideal] = 1 / ratio if ideal == "Ti" else ratio
        return PidGains(**gains)


class GainRangesSection(Section):
    spread: Annotated[Real, Field(gt=1, le=1000)] = 2.0
    Kp_range: Given = None
    Ti_range: Given = None
    Td_range: Given = None


class PidSections(FamilySections):
    controls_outputs = True
    pid: PidSection
    baseline: GainsSection | None = None
    candidates: GainRangesSection = Field(default_factory=GainRangesSection)

    def problem(self, setup: Setup) -> LoopProblem:
        check_output_feedback(setup.model)
        family = PidFamily(setup.model, setup.signals, self._structure(setup))
        cases, baseline = setup.cases(family), None
        if self.baseline:
            with located("baseline"):
                family.design(baseline := self.baseline.gains(setup.sources))
        ranges = self._ranges(family)
        centre, warnings = starting_gains(family, setup.task, baseline)
        setup.sources.warnings += warnings
        centre = np.sign(centre) * np.fmin(np.fmax(np.abs(centre), ranges[0]), ranges[1])
        candidates = AboutGains(centre, family.structure.tuned, ranges, self.candidates.spread)
        return LoopProblem(family, cases, setup.cost, candidates, baseline)

    def _structure(self, setup: Setup) -> Structure:
        model, section, pairs = setup.model, self.pid, self.pid.pairs
        if pairs is None:
            pairs = [[i, j] for i, j in zip(range(model.outputs), model.moved, strict=False)]
            if model.outputs != model.inputs:
                setup.sources.warnings.append(
                    f"The plant's outputs number {model.outputs} and its manipulated inputs "
                    f"{model.inputs}, so the loops are {pairs}. Choose them with pairs in [pid]."
                )
        if not pairs or any(len(pair) != 2 for pair in pairs):
            raise InputError("pid.pairs must list each loop as [output, input], such as [[0, 0]].")
        for side, (kind, known) in enumerate(
            (("output", range(model.outputs)), ("input", model.moved))
        ):
            named = [pair[side] for pair in pairs]
            if not set(named) <= set(known) or len(set(named)) < len(named):
                raise InputError(
                    f"pid.pairs: each loop needs its own {kind}, from {list(known)}; got {named}. "
                    "A pair is [output, input], counted from 0."
                )
        weight = vector("pid.setpoint_weight", section.setpoint_weight, len(pairs), "loop")
        if (weight < 0).any() or ("I" not in section.terms and (weight != 1).any()):
            raise InputError(
                "pid.setpoint_weight must not be negative, and must be 1 without integral action; "
                f"got {weight.tolist()}."
            )
        if "derivative_filter" in section.model_fields_set and "D" not in section.terms:
            raise InputError('pid.derivative_filter needs terms = "PID" or "PD". Remove it.')
        outputs, inputs = np.array([[i, model.moved.index(j)] for i, j in pairs]).T.copy()
        return Structure(section.terms, outputs, inputs, weight, section.derivative_filter)

    def _ranges(self, family: PidFamily) -> Array:
        """The least and the greatest size of each gain of each loop; NaN where there is none."""
        ranges = np.full((2, 3, family.loops), np.nan)
        for row, name in enumerate(NAMES):
            key, given = f"candidates.{name}_range", getattr(self.candidates, f"{name}_range")
            if given is None:
                continue
            if row not in family.structure.tuned:
                raise InputError(f'{key} has no effect with terms = "{self.pid.terms}". Remove it.')
            ends = np.atleast_2d(numeric(key, given))
            fits = ends.shape in ((1, 2), (family.loops, 2))
            if not fits or (ends <= 0).any() or (ends[:, 0] > ends[:, 1]).any():
                raise InputError(
                    f"{key} must be [lowest, highest], or one such for each loop. Give positive "
                    f"sizes, as the sign comes from the model; got {given!r:.60}."
                )
            ranges[:, row] = ends.T
        return ranges

    @classmethod
    def starters(cls, sketch: Sketch) -> list[Mapping[str, object]]:
        """Loops are paired so that their relative gains are nearest to 1."""
        from scipy.optimize import linear_sum_assignment

        relative = sketch.gain * np.linalg.pinv(sketch.gain).T
        misfit = np.abs(np.log(np.maximum(relative, 1e-6))) + 100 * (sketch.gain == 0)
        pairs = [[int(i), int(j)] for i, j in zip(*linear_sum_assignment(misfit), strict=True)]
        pairs = [[i, j] for i, j in pairs if sketch.gain[i, j]]
        weights = (1.0,) if sketch.is_stable else (0.5, 0.0)
        tries = [(terms, weight) for weight in weights for terms in ("PI", "PID")]
        tries += [] if sketch.is_stable else [("PD", 1.0)]
        if not sketch.has_step:  # with no steady gain, an integral would drift
            tries = [("P", 1.0), ("PD", 1.0)]
        return [{"terms": terms, "weight": weight, "pairs": pairs} for terms, weight in tries]
