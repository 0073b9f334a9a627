"""[sensors] and [actuators]: their properties, and how those vary across the fleet."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robusttune.dynamics.tolerance import Tolerance, read_tolerance
from robusttune.errors import InputError
from robusttune.loop.instruments import Instruments
from robusttune.loop.sections import LoopSections
from robusttune.problem import Array
from robusttune.readers.sources import located
from robusttune.systems.lags import Lags
from robusttune.systems.signals import Wiring
from robusttune.validation import Given

# Each period of delay is a state of the loop.
MOST_PERIODS = 500
# A lag under this share of the period is none.
SHORTEST_LAG = 1e-6
# A Gaussian spread is taken to reach this many standard deviations.
REACH = 6.0
PARTS = "sensors", "actuators"


@dataclass(frozen=True, eq=False)
class InstrumentSpreads:
    """`spreads` has a tolerance for each signal, by part and key. Each is drawn on its own."""

    wiring: Wiring
    spreads: Mapping[tuple[str, str], list[Tolerance]]

    @cached_property
    def nominal(self) -> Instruments:
        return self._built({key: [t.nominal for t in own] for key, own in self.spreads.items()}, {})

    @cached_property
    def varies(self) -> bool:
        return any(spread.varies for own in self.spreads.values() for spread in own)

    def draw(self, rng: np.random.Generator) -> Instruments:
        values, named = {}, {}
        for (part, key), own in self.spreads.items():
            least = -np.inf if key == "bias" else 1e-6 * (key == "gain")
            values[part, key] = [max(spread.at(rng.random()), least) for spread in own]
            for name, spread, value in zip(
                _names(part, self.wiring), own, values[part, key], strict=True
            ):
                if spread.varies:
                    named[f"{part[:-1]} {key} of {name}"] = float(value)
        return self._built(values, named)

    def _built(
        self, values: Mapping[tuple[str, str], list[float]], named: dict[str, float]
    ) -> Instruments:
        wiring = self.wiring
        sizes = {"sensors": len(wiring.seen.scale), "actuators": wiring.model.inputs}

        def of(part: str, key: str) -> Array:
            whole, given = np.full(sizes[part], float(key == "gain")), values.get((part, key), [])
            whole[: len(given)] = given  # past inputs that a model's delays add have no sensor
            return whole * (whole >= SHORTEST_LAG * wiring.model.dt) if key == "lag" else whole

        lags = Lags(*(of(part, key) for part in PARTS for key in ("lag", "delay")))
        return Instruments(
            lags if any(part.any() for part in lags) else None,
            sensor_gain=of("sensors", "gain"),
            bias=of("sensors", "bias"),
            sensor_resolution=of("sensors", "resolution"),
            actuator_gain=of("actuators", "gain"),
            deadband=of("actuators", "deadband"),
            actuator_resolution=of("actuators", "resolution"),
            drawn=named,
        )

    def describe(self) -> list[tuple[str, str]]:
        texts: dict[str, list[str]] = {part: [] for part in PARTS}
        for (part, key), own in self.spreads.items():
            values = list(map(str, own))
            text = values[0] if len(set(values)) == 1 else f"[{', '.join(values)}]"
            unit = f" {self.wiring.signals.time_unit}" * (key in ("lag", "delay"))
            texts[part].append(f"{key} {text}{unit}")
        return [(part.title(), "; ".join(found) or "ideal") for part, found in texts.items()]


def read_instruments(campaign: LoopSections, wiring: Wiring) -> InstrumentSpreads | None:
    """None if they are ideal."""
    spreads = {}
    for part in PARTS:
        for key, given in getattr(campaign, part):
            if given is not None:
                with located(f"{part}.{key}"):
                    own = _tolerances(key, given, _names(part, wiring))
                if any(spread.varies or spread.nominal != (key == "gain") for spread in own):
                    spreads[part, key] = own
    delays = [spread for part in PARTS for spread in spreads.get((part, "delay"), [])]
    longest = sum(max(t.high, t.nominal + t.std * min(t.cut, REACH)) for t in delays)
    if (periods := longest / wiring.model.dt) > MOST_PERIODS:
        raise InputError(
            f"sensors.delay, actuators.delay: together they reach {periods:.6g} periods, and the "
            f"limit is {MOST_PERIODS}. They are in units of time: check that, or lengthen dt."
        )
    return InstrumentSpreads(wiring, spreads) if spreads else None


def _names(part: str, wiring: Wiring) -> tuple[str, ...]:
    if part == "actuators":
        return wiring.signals.u.names
    return wiring.seen.names[: None if wiring.sees_outputs else wiring.model.A.shape[1]]


def _tolerances(key: str, given: Given, names: tuple[str, ...]) -> list[Tolerance]:
    """From one value or spread, a list of them, or a spread whose numbers are lists."""
    given, count = _listed(given), len(names)
    parts = [_listed(part) for part in given.values()] if isinstance(given, Mapping) else [given]
    for part in parts:
        if isinstance(part, list) and len(part) not in (1, count):
            raise InputError(
                f"give one value, or one for each of {', '.join(names):.200}; got {len(part)}."
            )
    columns = [
        part * (count // len(part)) if isinstance(part, list) else [part] * count for part in parts
    ]
    if isinstance(given, Mapping):
        columns = [
            [dict(zip(given, row, strict=True)) for row in zip(*columns, strict=True)] or [{}]
        ]
    found = [read_tolerance(entry) for entry in columns[0]]
    for spread in found if key != "bias" else ():
        least = min(spread.nominal, spread.low) if spread.high > spread.low else spread.nominal
        if least < 0 or (key == "gain" and least == 0):
            kind = "be positive; an ideal one is 1" if key == "gain" else "not be negative"
            raise InputError(f"it must {kind}. Correct the {least:g}.")
    return found


def _listed(given: Given) -> Given:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    return list(given) if isinstance(given, tuple) else given
