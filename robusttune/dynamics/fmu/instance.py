"""The one instance of an FMU that runs in this process. Starting another ends it."""

from collections.abc import Sequence

import numpy as np

from robusttune.compiled.jit import Kernel
from robusttune.compiled.memory import address_of
from robusttune.dynamics import rosenbrock
from robusttune.dynamics.fmu import exchange, link
from robusttune.dynamics.fmu.description import Element
from robusttune.dynamics.fmu.library import Library
from robusttune.dynamics.fmu.rig import Packed, Rig
from robusttune.loop.stepping import PlantError
from robusttune.problem import Array

# Of model exchange, unless the campaign gives one. Co-simulation keeps its own.
TOLERANCE = 1e-6
_STOPS = {
    link.DISCARD: "discarded a step",
    link.ERROR: "returned an error",
    link.FATAL: "returned a fatal error",
    link.ASKED_TO_STOP: "asked to end the simulation",
    link.NOT_FINITE: "gave a value that is not finite",
    link.GAVE_UP: 'could not be integrated; try a higher fmu.tolerance, or its "co-simulation"',
}
# The fields of an `Exchange`, and their functions in FMI 2 and, if that differs, in FMI 3.
_FUNCTIONS = {
    "set_time": ("SetTime",),
    "set_states": ("SetContinuousStates",),
    "get_states": ("GetContinuousStates",),
    "get_rates": ("GetDerivatives", "GetContinuousStateDerivatives"),
    "get_indicators": ("GetEventIndicators",),
    "completed": ("CompletedIntegratorStep",),
    "enter_event": ("EnterEventMode",),
    "update": ("NewDiscreteStates", "UpdateDiscreteStates"),
    "enter_continuous": ("EnterContinuousTimeMode",),
}
_live: "Instance | None" = None


def kernels_of(rig: Rig) -> tuple[Kernel, ...]:
    """The slowest to compile come first."""
    if not rig.is_exchange:
        return link.play, link.send, link.do_step
    events = exchange.leave_event, exchange.react, exchange.fmu_rates, exchange.evaluate_rows
    return exchange.integrate_part, *events, link.play, link.send


def started(rig: Rig, values: Array, u: Array) -> "Instance":
    """Initialised with these values of the varied parameters, and these inputs."""
    global _live
    last, _live = _live, None
    if last and (rig.reloads or last.library.is_spoiled or last.rig.interface != rig.interface):
        last.library.unload()
        last = None
    elif last:
        last.library.stop()
    _live = (
        last if last and last.rig is rig else Instance(rig, last.library if last else Library(rig))
    )
    _live.start(values, u)
    return _live


class Instance:
    """Its memory serves one instance after another. `life` differs for each."""

    def __init__(self, rig: Rig, library: Library) -> None:
        self.rig, self.library, self.life = rig, library, object()
        self.u, self.seen = np.zeros(len(rig.inputs)), np.zeros(len(rig.seen))
        self._setters, self._getters = self._ports("Set", rig.inputs), self._ports("Get", rig.seen)
        self.link = link.Link(pulse=library.room.pulse, flags=np.zeros(4, np.int64))
        self.link.set(setter=self._setters[0][0], inputs=len(self.u), u=self.u)
        self.link.set(getter=self._getters[0][0], width=len(self.seen), seen=self.seen)
        self.link.set(start=rig.start_time, dt=rig.dt)
        if rig.is_exchange:
            self._connect_exchange()
        else:
            self.link.set(solver=self.link.address, do_step=library.address("DoStep"))
            self.link.set(change=link.send.address, move=link.do_step.address)

    def _ports(
        self, verb: str, elements: Sequence[Element]
    ) -> list[tuple[link.Port, list[Element]]]:
        ports: list[tuple[link.Port, list[Element]]] = []
        for kind in sorted({element.variable.type for element in elements}):
            signal = [i for i, element in enumerate(elements) if element.variable.type == kind]
            packed = Packed.of(own := [elements[i] for i in signal])
            references = np.array(packed.references + [0] * (len(packed.references) % 2), np.uint32)
            port = link.Port(
                function=self.library.address(verb + kind),
                references=references.view(np.int64),
                variables=len(packed.references),
                size=packed.size,
                is_single=kind == "Float32",
                values=(values := np.zeros(packed.size)),
                singles=address_of(values),
                signals=len(signal),
                signal=np.array(signal),
                slots=np.array(packed.slots),
                following=ports[0][0] if ports else None,
            )
            ports.insert(0, (port, own))
        return ports

    def _connect_exchange(self) -> None:
        rig, n = self.rig, len(self.rig.derivatives)
        self.x, self._info = np.zeros(n + 1), np.zeros(4, np.int64)
        names = {key: both[0 if rig.version == 2 else -1] for key, both in _FUNCTIONS.items()}
        self._exchange = exchange.Exchange(
            **{key: self.library.address(name) for key, name in names.items()},
            link=self.link,
            send=link.send.address,
            leave=exchange.leave_event.address,
            states=n,
            x=self.x,
            before=np.zeros(n + 1),
            indicators=rig.indicators,
            z=np.zeros(rig.indicators),
            z_before=np.zeros(rig.indicators),
            info=address_of(self._info),
            next_event=np.zeros(1),
        )
        nominals = [state.variable.nominal for state in rig.states] or [1.0] * n
        scale, tolerance = np.append(nominals, rig.dt), rig.tolerance or TOLERANCE
        self._equations = rosenbrock.equations(scale, 0, rig.dt, tolerance)
        self._equations.set(rates=exchange.fmu_rates.address, parameters=self._exchange.address)
        self._exchange.set(equations=self._equations)
        self.link.set(solver=self._exchange.address, change=exchange.react.address)
        self.link.set(move=exchange.integrate_part.address)

    def start(self, values: Array, u: Array) -> None:
        rig, library, self.life, self.u[:] = self.rig, self.library, object(), u
        library.start(rig, [*rig.fixed, *zip(rig.varied, values.tolist(), strict=True)])
        self.link.set(component=library.fmu.component, status=0, periods=0)
        with library.calling() as fmu:
            for port, elements in self._setters:
                if port.size > port.signals:  # an array's other elements keep their values
                    whole = {one.variable.reference: one.variable for one in elements}.values()
                    buffer = port.values.view(np.float32 if port.is_single else np.float64)
                    buffer[: port.size] = np.concatenate([library.get(one) for one in whole])
            self._check(link.send(self.link.address))
            fmu.exitInitializationMode()
            if rig.is_exchange:
                self.x[-1] = rig.start_time
                rosenbrock.restart(self._equations)
                self._check(exchange.leave_event(self._exchange.address))

    def _check(self, went_well: int) -> None:
        if not went_well:
            raise PlantError(self.trouble())

    def trouble(self, otherwise: int = link.GAVE_UP) -> str:
        """Why it stopped. `otherwise` is the reason if it left no status."""
        status, periods = self.link.read("status") or otherwise, self.link.read("periods")
        self.library.is_spoiled |= status >= link.FATAL
        time = self.rig.start_time + self.rig.dt * periods
        return f"at its time {time:.6g}, " + self.library.complaint(
            _STOPS.get(status, f"returned the status {status}")
        )

    def play(self, inputs: Array, steps: int | None = None) -> Array:
        """What is seen now and after each step, for a row of inputs by step or one that is held."""
        inputs = np.ascontiguousarray(inputs, float)
        steps, stride = (len(inputs), len(self.u)) if steps is None else (steps, 0)
        assert inputs.shape == (steps, len(self.u))[not stride :]
        seen = np.empty((steps + 1, len(self.seen)))
        given = address_of(inputs), stride, address_of(seen), steps, self.rig.parts
        with self.library.room.watched():
            self._check(link.play(self.link.address, *given))
        return seen

    def set_states(self, x: Array, u: Array) -> None:
        """Of model exchange."""
        self.x[:-1], self.u[:] = x, u
        with self.library.room.watched():
            self._check(exchange.react(self._exchange.address))

    def evaluate(self, points: Array, results: Array, first: int) -> int:
        """Of model exchange, as `exchange.evaluate_rows`. It cannot be stepped afterwards."""
        given = address_of(points), address_of(results), first, len(points)
        with self.library.room.watched():
            row = exchange.evaluate_rows(self._exchange.address, *given)
        self.library.is_spoiled |= self.link.read("status") >= link.FATAL
        return row

    def slopes(self) -> Array:
        """Its directional derivatives: of the rates and outputs, by the states and inputs."""
        rig = self.rig
        known, unknown = (
            Packed.of(rig.states + rig.inputs),
            Packed.of(rig.derivatives + rig.outputs),
        )
        count = (unknown.size,) * (rig.version == 3)
        with self.library.calling() as fmu:
            columns = [
                fmu.getDirectionalDerivative(unknown.references, known.references, seed, *count)
                for seed in np.eye(known.size)[known.slots].tolist()
            ]
        return np.array(columns).T[unknown.slots]
