"""Small FMUs from a few lines of C, around c_drivers/fmu.c."""

import io
import re
import tempfile
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import fmpy
import numpy as np

from experiments.compiling_c import CC, run

FRAME = Path(__file__).parent / "c_drivers" / "fmu.c"
TAGS = {"co-simulation": "CoSimulation", "model exchange": "ModelExchange"}


@dataclass(frozen=True)
class Source:
    """Each variable has its start value: a list for an array, an int or a bool for that type.

    In the C, a dot in a name is an underscore, t is the time, and the rate of x is der_x.
    `attributes` are added to a variable's XML, and may change its "type".
    """

    states: dict[str, float]
    inputs: dict[str, Any]
    outputs: dict[str, Any]
    parameters: dict[str, Any]
    rates: str
    results: str
    indicators: tuple[str, ...] = ()
    on_start: str = ""
    on_step: str = ""
    on_event: str = ""
    substeps: int = 10
    attributes: dict[str, dict[str, str]] = field(default_factory=dict)

    def variables(self) -> list[tuple[str, str, Any, int]]:
        """Each name, role, start value and value reference."""
        rates = {f"der({name})": 0.0 for name in self.states}
        roles = {"state": self.states, "rate": rates, "input": self.inputs}
        found, reference = [], 1
        for role, named in (roles | {"output": self.outputs, "parameter": self.parameters}).items():
            for name, start in named.items():
                found.append((name, role, start, reference))
                reference += np.size(start)
        return found


def _header(source: Source, version: int) -> str:
    starts, sizes, names = [0.0], [1], ["#define t v[0]"]
    for name, _, start, reference in source.variables():
        place = f"(v + {reference})" if np.ndim(start) else f"v[{reference}]"
        names.append(f"#define {re.sub('[.(]', '_', name).rstrip(')')} {place}")
        starts += np.ravel(start).astype(float).tolist()
        sizes += [np.size(start)] * np.size(start)
    zeros = "".join(f"z[{i}] = {text};" for i, text in enumerate(source.indicators))
    statements = {"RATES": source.rates, "OUTPUTS": source.results, "INDICATORS": zeros}
    statements |= {key.upper(): getattr(source, key) for key in ("on_start", "on_step", "on_event")}
    lines = [
        f"#define VERSION {version}\n#define STATES {len(source.states)}",
        f"#define SUBSTEPS {source.substeps}",
        f"static const double START[] = {{{str(starts)[1:-1]}}};",
        f"static const int SIZES[] = {{{str(sizes)[1:-1]}}};",
    ]
    # The names are macros, so they last only as long as the model's own statements.
    lines += names
    for key, text in statements.items():
        lines.append(
            f"static int do_{key}(Model *m, double *v, double *z) {{ {text}; return OK; }}"
        )
        call = f"do_{key}(m, v, {'z' if key == 'INDICATORS' else 'NULL'})"
        lines.append(f"#define {key} {{ int failure = {call}; if (failure) return failure; }}")
    return "\n".join([*lines, *(f"#undef {line.split()[1]}" for line in names), ""])


def binary(source: Source, version: int) -> bytes:
    """Every function of the standard that the frame lacks returns an error."""
    frame = FRAME.read_text().replace("FMI(", f"fmi{version}")
    standard = (Path(fmpy.__file__).parent / f"c-code/fmi{version}Functions.h").read_text()
    lacking = set(re.findall(rf"#define (fmi{version}\w+) +fmi{version}FullName", standard))
    lacking -= set(re.findall(rf"fmi{version}\w+", frame))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stubs = "".join(f"int {function}(void) {{ return 3; }}\n" for function in sorted(lacking))
        (folder / "model.h").write_text(_header(source, version) + stubs)
        run(*CC, "-O1", "-w", "-shared", "-fPIC", "-I", folder, FRAME, "-lm", "-o", folder / "out")
        return (folder / "out").read_bytes()


def description(source: Source, version: int, kinds: tuple[str, ...], **flags: str) -> bytes:
    """`flags` are attributes of the interfaces."""
    add, two = ElementTree.SubElement, version == 2
    root = ElementTree.Element("fmiModelDescription", fmiVersion=f"{version}.0", modelName="model")
    root.set("guid" if two else "instantiationToken", "{0}")
    if two:
        root.set("numberOfEventIndicators", str(len(source.indicators)))
    for kind in kinds:
        varies = {"canHandleVariableCommunicationStepSize": "true"} if kind[0] == "c" else {}
        add(root, TAGS[kind], varies | flags, modelIdentifier="model")
    listed, structure = add(root, "ModelVariables"), add(root, "ModelStructure")
    rates = add(structure, "Derivatives") if two else structure
    for index, (name, role, start, reference) in enumerate(source.variables(), 1):
        common = {"name": name, "valueReference": str(reference)}
        common["causality"] = "local" if role in ("state", "rate") else role
        common |= {"parameter": {"variability": "fixed"}, "state": {"initial": "exact"}}.get(
            role, {}
        )
        own = dict(source.attributes.get(name, {}))
        if role == "rate":
            own["derivative"] = str(index - len(source.states))
            unknown = {"index" if two else "valueReference": str(index)}
            add(rates, "Unknown" if two else "ContinuousStateDerivative", unknown)
        elif role != "output":
            own["start"] = " ".join(str(value).lower() for value in np.ravel(start).tolist())
        types = {bool: "Boolean", int: "Integer" if two else "Int32"}
        tag = own.pop("type", None) or types.get(type(start), "Real" if two else "Float64")
        if two:
            add(add(listed, "ScalarVariable", common), tag, own)
            continue
        variable = add(listed, tag, common | own)
        for length in np.shape(start):
            add(variable, "Dimension", start=str(length))
    for _ in () if two else source.indicators:
        add(structure, "EventIndicator", valueReference="1")
    return ElementTree.tostring(root)


def binary_path(version: int) -> str:
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    return f"binaries/{platform}/model{fmpy.sharedLibraryExtension}"


def zipped(files: dict[str, bytes]) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


# A motor that drives a fan through a current loop. Its angle grows for ever, and does nothing.
DRIVE = Source(
    states={"angle": 0.0, "w": 0.0, "torque": 0.0},
    inputs={"demand": 0.0, "load": 0.0},
    outputs={"speed": 0.0},
    parameters={"inertia.J": 0.5, "friction": 0.4, "drag": 0.05, "lag": 0.2},
    rates="der_angle = w; der_torque = (demand - torque) / lag;"
    "der_w = (torque - load - friction * w - drag * w * fabs(w)) / inertia_J",
    results="speed = w",
    attributes={"demand": {"unit": "N.m"}, "speed": {"unit": "rad/s"}, "inertia.J": {"min": "0"}},
)
