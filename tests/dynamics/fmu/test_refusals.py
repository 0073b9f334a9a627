"""Archives, names and values that are refused, each by name."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import robusttune as rt
from experiments.building_fmus import DRIVE, binary_path, zipped
from robusttune.dynamics.fmu import archive
from robusttune.dynamics.fmu.description import read_description
from tests.dynamics.fmu.models import (
    CS,
    ME,
    drawn,
    drive_problem,
    files_of,
    lag,
    simple_problem,
    write_fmu,
)

XML = "modelDescription.xml"


def flipped(data):
    return data[:1500] + bytes([data[1500] ^ 1]) + data[1501:]


def without_binary(files, **others):
    return zipped({XML: files[XML]} | others)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda files: b"not a zip", "not a readable FMU"),
        (lambda files: zipped(files)[:-40], "not a readable FMU"),
        (lambda files: flipped(zipped(files)), "damaged|not a readable FMU"),
        (lambda files: zipped({f"top/{k}": v for k, v in files.items()}), f"no {XML} at its top"),
        (lambda files: zipped(files | {XML: files[XML][:99]}), f"{XML} is damaged"),
        (lambda files: zipped(files | {XML: b"<other/>"}), f"{XML} is damaged"),
        (lambda files: zipped(files | {"../out.txt": b""}), r"'\.\./out\.txt' leaves the FMU's"),
        (lambda files: zipped(files | {"a\\..\\..\\b": b""}), "leaves the FMU's folder"),
        (lambda files: zipped(files | {"/out.txt": b""}), "leaves the FMU's folder"),
        (lambda files: zipped(files | {"C:/out.txt": b""}), "leaves the FMU's folder"),
        (lambda files: zipped(files | {"resources/big": bytes(2_000_000)}), "too large.* 2 MB"),
        (
            lambda files: without_binary(files, **{"binaries/win32/model.dll": b"x"}),
            f"{binary_path(2)} is missing. It has binaries for win32",
        ),
        (lambda files: zipped(files | {binary_path(2): b"text"}), "binary cannot be loaded"),
    ],
)
def test_a_bad_archive(spoil, message, monkeypatch):
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 1_000_000)
    Path("bad.fmu").write_bytes(spoil(files_of()))
    with pytest.raises(rt.InputError, match=rf"^fmu: bad\.fmu: .*({message})"):
        drive_problem("bad.fmu")


def test_a_damaged_description_is_read_or_refused_and_never_a_traceback():
    files, rng, refused = files_of(version=3), np.random.default_rng(0), 0
    for _ in range(100):
        text = bytearray(files[XML])
        text[rng.integers(len(text))] = rng.choice(list(b'09-x "'))
        try:
            read_description(zipped(files | {XML: bytes(text)}))
        except rt.InputError:
            refused += 1
    assert 20 < refused < 100


@pytest.mark.parametrize(
    ("fmu", "message"),
    [
        ({"inputs": ["demnd"]}, "inputs: the FMU has no variable 'demnd'. Did you mean 'demand'"),
        ({"outputs": ["zzz"]}, "outputs: the FMU has no variable 'zzz'. Its outputs are: speed"),
        ({"inputs": ["speed"]}, "speed is no input. The FMU's inputs are: demand, load"),
        ({"outputs": ["speed", "speed"]}, "speed is named twice"),
        ({"outputs": []}, "outputs: name from 1 to 100"),
        ({"parameters": {"inertia.j": 1}}, r"parameters\.inertia\.j: .* Did you mean 'inertia\.J'"),
        ({"parameters": {"speed": 1}}, r"parameters\.speed: it cannot be set"),
        ({"parameters": {"load": 1}}, r"parameters\.load: it cannot be set, as it is one of the"),
        ({"parameters": {"inertia.J": {"low": -1, "high": 1}}}, "the FMU allows 0 to inf"),
        ({"parameters": {"drag": "high"}}, r"parameters\.drag: "),
        ({"parameters": {"drag": [1, 2]}}, "give one value"),
        ({"interface": "model exchange"}, "offers only co-simulation"),
        ({"step": 0.03}, "a whole number of times"),
    ],
)
def test_a_bad_key(fmu, message):
    with pytest.raises(rt.InputError, match=rf"^fmu: plant\.fmu: .*{message}"):
        drive_problem(write_fmu(), fmu)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"plant": {"dt": None}}, r"plant\.dt is missing"),
        ({"plant": {"u_steady": [1, 2, 3]}}, r"plant\.u_steady"),
        ({"plant": {"gain": 1, "lag": 1}}, r"fmu\.inputs has 2, and the model in \[plant\] has 1"),
        ({"plant": {"x_steady": [2, 1]}}, r"plant\.x_steady needs an FMU whose states"),
        ({"signals": {"time_unit": "min"}}, "its time is in s"),
        ({"uncertainty": {"relative_std": 0.1}}, r"Use \[fmu\.parameters\]"),
        ({"uncertainty": {"disturbance_std": 0.1}}, "disturbance_std needs an FMU whose states"),
        ({"task": {"x0": 1}}, r"task\.x0 needs an FMU whose states"),
        ({"pid": {"x_max": 1}}, "states cannot be read from the FMU"),
        ({"dynamics": {}}, r"\[dynamics\] or \[fmu\], not both"),
    ],
)
def test_what_an_fmu_cannot_do(sections, message):
    with pytest.raises(rt.InputError, match=message):
        drive_problem(write_fmu(), **sections)


@pytest.mark.parametrize("kind", [CS, ME])
def test_a_y_steady_at_which_it_does_not_rest(kind):
    file = write_fmu(kinds=(kind,))  # it rests at 2, as 0.4 * 2 + 0.05 * 2**2 = 1
    with pytest.raises(rt.InputError, match=r"y_steady is not where .* which is 2\.0\."):
        drive_problem(file, plant={"y_steady": [60]})
    rounded = drive_problem(file, plant={"y_steady": [2.01]})
    assert rounded.model.y_steady.item() == pytest.approx(2)


def test_a_first_guess_of_the_wrong_length():
    with pytest.raises(rt.InputError, match=r"plant\.x_steady"):
        drive_problem(write_fmu(kinds=(ME,)), plant={"x_steady": [1, 2, 3, 4]})


def test_a_delay_that_only_the_model_has():
    file, model = write_fmu(lag()), {"gain": 2, "lag": 1, "delay": 1.2}
    with pytest.raises(rt.InputError, match=r"delay of 1\.2.*fmu\.delay_in_model_only = true"):
        simple_problem(file, plant=model)
    assert simple_problem(file, {"delay_in_model_only": True}, model).model.delays
    pipe = "memmove(m->memory + 1, m->memory, 20 * sizeof(double)); m->memory[0] = u"
    file = write_fmu(lag(rates="der_x = gain * m->memory[12] - x", on_step=pipe))
    assert simple_problem(file, plant=model).model.delays


RANGED = replace(
    DRIVE, attributes={"demand": {"min": "0", "max": "3"}, "load": {"min": "-1", "max": "1e300"}}
)
WITHIN = {"u_min": 0, "u_max": 3}


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"pid": {}}, r"demand from 0 to 3.* u_min = \[0\.0\] and u_max = \[3\.0\] in \[pid\]"),
        ({"pid": {"u_min": 0.5, "u_max": 500}}, r"Write u_max = \[3\.0\] in \[pid\]"),
        ({"mpc": {"form": "tracking", "u_max": 2}}, r"Write u_min = \[0\.0\] in \[mpc\]"),
        (
            {"pid": WITHIN, "plant": {"u_steady": [1, -2]}},
            "u_steady has -2, .* load from -1 to inf",
        ),
        ({"pid": WITHIN, "task": {"unmeasured": [[0, 0], [4, -5]]}}, r"task\.unmeasured has -5"),
    ],
)
def test_an_input_that_could_leave_its_declared_range(sections, message):
    with pytest.raises(rt.InputError, match=message):
        drive_problem(write_fmu(RANGED), **sections)


def test_limits_at_the_declared_range_are_taken_and_kept():
    problem = drive_problem(write_fmu(RANGED), pid=WITHIN, task={"reference": 100})
    assert problem.simulate(rt.PidGains(Kp=1.0, Ti=1.5)).u.max() == 3


def test_a_parameter_that_is_overwritten_is_refused_and_one_that_is_ignored_is_named():
    spread = {"parameters": {"gain": {"std": 0.1}, "tau": {"std": 0.1}}}
    with pytest.raises(rt.InputError, match=r"parameters\.gain: it cannot be set.*keeps 2\."):
        simple_problem(write_fmu(lag(on_start="gain = 2")), spread)
    file = write_fmu(lag(rates="der_x = gain * u - x"))
    for fmu in (spread, {"parameters": {"gain": 3, "tau": 5}}):
        problem = simple_problem(file, fmu)
        assert "plant.fmu: tau had no effect" in problem.origin.warnings[0]
        assert dict(problem.describe())["Fleet"].endswith("no effect was seen of tau")
    assert not simple_problem(write_fmu(lag()), spread).origin.warnings


def test_a_dotted_name_needs_no_quotes_and_a_spread_no_nominal_value():
    problem = drive_problem(write_fmu(), {"parameters": {"inertia": {"J": {"std": 0.01}}}})
    assert problem.nominal_plant.p == {"inertia.J": 0.5}
    assert drawn(problem).p != problem.nominal_plant.p


def test_without_fmpy_it_says_what_to_install(monkeypatch):
    file = write_fmu()
    monkeypatch.setitem(sys.modules, "fmpy.fmi2", None)
    with pytest.raises(rt.InputError, match=r'pip install "\.\[fmi\]"'):
        drive_problem(file)


@pytest.mark.slow
def test_other_campaigns_import_only_the_keys():
    code = (
        "import sys, robusttune as rt; rt.load_problem('afti16');"
        "print(*sorted(m for m in sys.modules if 'fmu.' in m or 'fmpy' in m))"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert out.split() == ["robusttune.dynamics.fmu.sections"]
