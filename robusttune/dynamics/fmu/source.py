"""From [fmu] to the nominal model and the fleet."""

from contextlib import closing
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from robusttune.dynamics import agreement
from robusttune.dynamics.fmu.commissioning import Commissioning, steps_in, usual_scale
from robusttune.dynamics.fmu.description import Element, ModelDescription, read_description
from robusttune.dynamics.fmu.fleet import CANNOT_SET_STATES, FmuFleet
from robusttune.dynamics.fmu.input_ranges import check_limits, check_values, limits_of
from robusttune.dynamics.fmu.sections import FmuSections
from robusttune.dynamics.fmu.variables import FmuParameters, flattened, read_signals
from robusttune.dynamics.kind import NEEDS_OUTPUTS, describe, refuse_linear_spreads, signal_errors
from robusttune.errors import InputError
from robusttune.evidence.wording import percent_bound
from robusttune.loop.native import Apart, NativeCode
from robusttune.loop.sections import LimitsSection
from robusttune.problem import Array
from robusttune.readers.arrays import numeric
from robusttune.readers.model_data import Labels, ModelData, SteadyState
from robusttune.readers.shapes import MAX_POINTS, shaped, steady_rows
from robusttune.readers.sources import Sources, located
from robusttune.readers.units import seconds_in
from robusttune.systems.signals import Wiring
from robusttune.validation import Given

# A fit under this may come of a period that the solver's steps do not divide.
EVEN_FIT = 0.999


class FmuSource:
    """The FMU, and what was found of it at the steady inputs that [plant] gives."""

    def __init__(self, campaign: FmuSections, plant: SteadyState, sources: Sources) -> None:
        self._campaign, section = campaign, campaign.fmu
        self._name = PurePath(section.file.replace("\\", "/")).name
        self._code = NativeCode("the FMU", section.hang_seconds)
        if not isinstance(plant, ModelData) and campaign.plant.delay is not None:
            raise InputError("plant.delay needs a model in [plant]. Use actuators.delay.")
        with located(f"fmu: {section.file}"), closing(Apart(self._code)) as apart:
            self._first = first = self._read(plant, sources, apart)
            guess = None if plant.x_steady is None else np.atleast_2d(plant.x_steady)
            fits = guess is not None and guess.ndim == 2 and len(guess) in (1, len(first.u))
            self._rig, self._survey = first.surveyed(guess if fits else None)
            self._check_agreement(plant, sources)
            self._idle = first.idle_parameters(self._rig, self._survey.window)
        reduction = self._survey.method.reduction
        self._states = [self._rig.states[i] for i in reduction.kept] if reduction else []
        self._has_model = isinstance(plant, ModelData)
        sources.readings.append(f"{section.file}: {self._kind}; {self._reading}.")
        sources.warnings += self._warnings()

    def _read(self, plant: SteadyState, sources: Sources, apart: Apart) -> Commissioning:
        campaign, section = self._campaign, self._campaign.fmu
        archive, table = sources.read(section.file), dict(flattened(section.parameters))
        found = read_description(archive, table)
        with located("inputs"):
            inputs = read_signals(found, section.inputs, "input")
        with located("outputs"):
            outputs = read_signals(found, section.outputs, "output")
        parameters = FmuParameters.read(found, table, inputs)
        self._check_time_unit(found, plant)
        dt = campaign.plant.dt or (plant.dt if isinstance(plant, ModelData) else None)
        if not dt or dt < 0:
            raise InputError("plant.dt is missing. Give the controller's sampling period.")
        self._declared, u = inputs, _steady_inputs(plant, inputs)
        check_values("plant.u_steady", inputs, u)
        given = section, self._limited(inputs), outputs, parameters, dt, u, self._scale(inputs, u)
        return Commissioning(apart, archive, found, *given)

    def _check_time_unit(self, found: ModelDescription, plant: SteadyState) -> None:
        signals, own = self._campaign.signals, found.time_unit
        unit = plant.time_unit if isinstance(plant, ModelData) else None
        unit = signals.time_unit if "time_unit" in signals.model_fields_set else unit or own
        if unit != own and seconds_in(unit) != (seconds_in(own) or 0):
            raise InputError(
                f"its time is in {own}, and the campaign's is in {unit}. Set signals.time_unit to "
                f'"{own}", and give the times in that.'
            )

    def _check_agreement(self, plant: SteadyState, sources: Sources) -> None:
        """Refuse what [plant] says and the FMU does not bear out, or has no use for."""
        campaign, survey, rig = self._campaign, self._survey, self._rig
        if isinstance(plant, ModelData):
            if not campaign.fmu.delay_in_model_only:
                own = float(survey.system.delays.times.max()) if survey.system.delays else 0.0
                agreement.check_delays(plant, campaign, "fmu.delay_in_model_only", sources, own)
            return
        if plant.y_steady is not None and survey.rests:
            noise = 1e-6 * np.array([one.variable.nominal for one in rig.outputs])
            agreement.check_steady_outputs(plant.y_steady, survey.y, sources, noise)
        if plant.x_steady is not None and not rig.is_exchange:
            raise InputError(f"plant.x_steady {CANNOT_SET_STATES}")
        if plant.x_steady is not None and survey.method.sets_states:
            steady_rows("plant.x_steady", plant.x_steady, *survey.x.shape)

    def _by_input(self, key: str, given: Given, usual: Array) -> Array:
        """From values for all inputs or for the manipulated ones. Any others are refused later."""
        plant, values = self._campaign.plant, usual.copy()
        others = plant.measured_inputs + plant.unmeasured_inputs
        moved = [j for j in range(len(usual)) if j not in others]
        own = np.zeros(0) if given is None else numeric(key, given, infinite=True).ravel()
        if own.size in (1, len(moved)):
            values[moved] = own
        elif own.size == len(usual):
            values[:] = own
        return values

    def _scale(self, inputs: list[Element], u: Array) -> Array:
        """Each input's `u_scale`, or else its size."""
        signals, usual = self._campaign.signals, usual_scale(inputs, u)
        given = signals.u_scale if "u_scale" in signals.model_fields_set else None
        scale = self._by_input("signals.u_scale", given, usual)
        return np.where((scale > 0) & (scale < np.inf), scale, usual)

    def _limited(self, inputs: list[Element]) -> list[Element]:
        """Test signals keep to the controller's limits, beyond which the FMU may not run."""
        low, high = limits_of(inputs)
        for name, section in self._campaign:
            if isinstance(section, LimitsSection):
                low = np.maximum(low, self._by_input(f"{name}.u_min", section.u_min, low))
                high = np.minimum(high, self._by_input(f"{name}.u_max", section.u_max, high))
        return [
            one._replace(variable=one.variable._replace(low=least, high=most))
            for one, least, most in zip(inputs, low.tolist(), high.tolist(), strict=True)
        ]

    @property
    def _kind(self) -> str:
        found = self._first.found
        made = f" from {found.tool:.60}" * bool(found.tool)
        return f"FMI {found.version} {self._rig.interface.kind}{made}"

    @property
    def _linear_model(self) -> str:
        fit = percent_bound(min(self._survey.fit, 0.9999))
        return f"from {self._survey.source}, with a nominal fit of {fit} on a separate test signal"

    @property
    def _reading(self) -> str:
        names = ", ".join(state.name for state in self._states)
        order = f"order {self._survey.system.A.shape[1]}" + f" ({names:.200})" * bool(names)
        return f"linear model of {order} {self._linear_model}"

    @property
    def _doubt(self) -> str | None:
        """Why no poles or margins can be claimed."""
        return self._survey.doubt or (
            None if self._campaign.fmu.linearise else "fmu.linearise is false"
        )

    def _warnings(self) -> list[str]:
        warnings, survey = [], self._survey
        if self._doubt and self._campaign.fmu.linearise:
            start = "" if survey.rests else " Each run starts from the FMU's initial state."
            rough = "" if self._has_model else " The controller is designed on a rough model."
            warnings.append(
                f"{self._name}: {self._doubt}, so no poles or margins are checked, and `stable` "
                f"asks only that the loop comes to rest.{start}{rough} Try another u_steady."
            )
        step, way = self._first.found.step, self._rig.interface
        is_odd = step and not self._rig.is_exchange and not steps_in(self._first.dt, step)
        if is_odd and survey.fit < EVEN_FIT and not (way.step or self._campaign.fmu.step):
            warnings.append(
                f"{self._name}: its default step is {step:g}, and plant.dt is no multiple of that. "
                "If its solver's step is fixed, it is sampled unevenly. Make dt a multiple."
            )
        if self._idle:
            warnings.append(
                f"{self._name}: {', '.join(self._idle):.300} had no effect on the outputs in a "
                "trial run. The FMU may ignore a value that is set, and then its spread tests "
                "nothing."
            )
        return warnings

    def completed(self, plant: SteadyState) -> ModelData:
        """The model of [plant], or else the FMU's own, about the steady state."""
        first, survey = self._first, self._survey
        if not isinstance(plant, ModelData):
            with located(f"fmu: {self._name}"):
                stated = None if survey.rests else plant.y_steady  # else it is the FMU's, rounded
                plant = replace(survey.model(first.dt), y_steady=stated)
        with located("plant"):
            given = shaped(plant, True)
        for what, ours, its in (
            ("inputs", len(first.inputs), given.inputs),
            ("outputs", len(first.outputs), given.C.shape[1]),
        ):
            if ours != its:
                raise InputError(
                    f"fmu.{what} has {ours}, and the model in [plant] has {its}. Match them."
                )
        has_own = not self._has_model or (not plant.paths and given.A.shape[1] == len(self._states))
        reduction = survey.method.reduction
        states = self._states if has_own and reduction and not reduction.merged else []
        if states and reduction:
            self._rig = replace(self._rig, shown=tuple(reduction.kept))
        labels = Labels(
            *(
                texts
                for elements in (states, first.inputs, first.outputs)
                for texts in (
                    [one.name for one in elements],
                    [one.variable.unit for one in elements],
                )
            )
        )
        return replace(
            plant,
            x_steady=survey.x if has_own else plant.x_steady,
            u_steady=first.u,
            y_steady=survey.y if plant.y_steady is None else plant.y_steady,
            labels=labels,
            time_unit=plant.time_unit or first.found.time_unit,
        )

    def fleet(self, wiring: Wiring) -> FmuFleet:
        campaign, rig, method = self._campaign, self._rig, self._survey.method
        refuse_linear_spreads(campaign.uncertainty, "fmu")
        if wiring.needs_model_states and (len(rig.shown) != wiring.model.states):
            raise InputError(
                f"fmu: the model's states cannot be read from the FMU. {NEEDS_OUTPUTS}"
            )
        if campaign.uncertainty.disturbance_std is not None and not (
            rig.shown and method.sets_states
        ):
            raise InputError(f"uncertainty.disturbance_std {CANNOT_SET_STATES}")
        if (points := wiring.model.points) != len(method.u):
            raise InputError(f"plant.u_steady: give a row for each of the {points} points.")
        family = next(name for name, section in campaign if isinstance(section, LimitsSection))
        check_limits(family, [self._declared[j] for j in wiring.model.moved], wiring.signals.u)
        tolerances = {one.name: spread for one, spread in self._first.parameters.varied.items()}
        parts = [f"{self._name}, {self._kind}"]
        parts += [f"{name} {spread}" for name, spread in tolerances.items()]
        parts += [f"{one.name} {value!s:.60}" for one, value in rig.fixed]
        parts += [f"no effect was seen of {', '.join(self._idle)}"] * bool(self._idle)
        return FmuFleet(
            wiring.model,
            signal_errors(campaign.uncertainty, wiring),
            "; ".join(filter(None, [*parts, describe(campaign.uncertainty)])),
            rig=rig,
            method=method,
            tolerances=tolerances,
            wiring=Wiring(wiring.model, wiring.signals, wiring.sees_outputs),
            code=self._code,
            from_rest=campaign.fmu.start == "steady" and method.starts_at_rest,
            linear_model=self._linear_model,
            doubt=self._doubt,
        )


def _steady_inputs(plant: SteadyState, inputs: list[Element]) -> Array:
    """A row for each operating point. By default they are the FMU's start values."""
    if (given := plant.u_steady) is None:
        given = np.array([element.start or 0.0 for element in inputs])
    points = max(1, given.size // len(inputs))
    if points > MAX_POINTS:
        raise InputError(f"plant.u_steady has {points} rows, and the limit is {MAX_POINTS}.")
    return np.array(steady_rows("plant.u_steady", given, points, len(inputs)), float)
