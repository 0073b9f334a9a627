import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import robusttune as rt
from experiments.compiling_c import CC, STRICT, WARNINGS, ZIG, Compiled, run, write_sources
from robusttune.exporting.c.recording import recorded_run
from tests.controllers.mpc.test_solvers import random_sections
from tests.controllers.mpc.test_tracking import random_tracking, servo
from tests.exporting.toolchain import CXX, closed_loop
from tests.helpers import CART_TOML, ROOT, black_box_campaign, cart, write

LINEAR = [
    "afti16",
    "diesel",
    "diesel-wide",
    "lane-keeping",
    "quadruple-tank",
    "shell",
]
SANITISERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


@pytest.fixture(scope="module")
def sanitisers(tmp_path_factory):
    """Those flags, if programs built with them run here."""
    folder = tmp_path_factory.mktemp("probe")
    source = write(folder / "probe.c", "int main(void) { return 0; }\n")
    for command in ([*CC, *SANITISERS, source, "-o", folder / "probe"], [folder / "probe"]):
        if subprocess.run(command, capture_output=True).returncode:
            return []
    return SANITISERS


def checked(flags=(), name="mpc"):
    run(*CC, *STRICT, *flags, "check.c", f"{name}.c", "-lm", "-o", "check")
    return run("./check")


def assert_same_loop(problem, weights, plant):
    write_sources(problem, weights)
    expected, (moves, codes) = (
        problem.simulate(weights, plant),
        closed_loop(problem, weights, plant),
    )
    np.testing.assert_allclose(moves, expected.u, rtol=0, atol=1e-6)
    assert codes.tolist() == (expected.effect == 2).tolist()
    return set(expected.effect)


@pytest.mark.parametrize("name", [*LINEAR, "diesel-engine", "nonlinear-tank"])
def test_the_bundled_campaigns(name, sanitisers):
    problem, rng = rt.load_problem(ROOT / "plants" / name), np.random.default_rng(0)
    weights, plant = problem.baseline or problem.sample_controller(rng), problem.sample_plant(rng)
    if name in LINEAR:
        assert_same_loop(problem, weights, plant)
    else:
        write_sources(problem, weights)
        compiled, steps = Compiled(problem.model.inputs), recorded_run(problem, weights, plant, 999)
        moves = [compiled.step(s.measurement, s.reference, s.measured, s.point)[1] for s in steps]
        np.testing.assert_allclose(moves, problem.simulate(weights, plant).u, rtol=0, atol=1e-6)
    assert checked(sanitisers).startswith("passed")


@pytest.mark.parametrize("sections", [random_sections, random_tracking])
def test_random_constrained_plants_with_noise(sections, sanitisers):
    effects = set()
    for seed in range(8):
        problem, rng = rt.mpc_problem(**sections(seed)), np.random.default_rng(seed)
        effects |= assert_same_loop(
            problem, problem.sample_controller(rng), problem.sample_plant(rng)
        )
        if seed < 3:
            checked(sanitisers)
    assert effects == {0, 1, 2}


def test_a_regulator_s_targets_with_a_pinned_input_and_a_reference_out_of_reach():
    problem = rt.mpc_problem(
        {"A": 0.9, "B": [[0.5, 0.3]], "dt": 1},
        mpc={"u_min": [-1, 1], "u_max": [1, 1]},
        task={"steps": 20, "reference": [[0, 0.5], [10, 2]]},
    )
    assert_same_loop(problem, rt.Weights(Q=[[1.0]], R=np.eye(2)), problem.nominal_plant)
    assert Compiled(2).step([0], [100])[0] == -4


@pytest.mark.parametrize(
    ("bad", "code"),
    [
        ({"measurement": [np.nan, 0]}, -1),
        ({"measurement": [1e300, 0]}, -1),
        ({"measurement": None}, -1),
        ({"reference": [np.inf]}, -1),
        ({"measured": [np.nan]}, -1),
        ({"point": 1}, -2),
        ({"point": -1}, -2),
    ],
)
def test_a_bad_step_holds_the_input_and_is_forgotten(bad, code):
    problem = servo(False)
    write_sources(problem, rt.TrackingWeights())
    compiled, controller = Compiled(1), problem.controller(rt.TrackingWeights())
    good = {"measurement": [0.1, 0], "reference": [1], "measured": [0.2]}
    first = compiled.step(**good)[1]
    assert compiled.step(**good | bad) == (code, first)
    expected = [controller.step([0.1, 0], reference=[1], measured=[0.2]) for _ in range(2)]
    np.testing.assert_allclose([first, compiled.step(**good)[1]], expected)


def test_hard_limits_that_conflict_give_a_negative_code_and_a_move_within_them():
    problem = cart(mpc={"du_max": 0.1})
    write_sources(problem, problem.sample_controller(np.random.default_rng(0)))
    compiled = Compiled(1)
    np.frombuffer(compiled.state, float, 1)[0] = 5.0
    assert compiled.step([1, 0]) == (-3, [1.0])
    assert compiled.step([1, 0])[0] == 0


def test_the_check_fails_on_another_controller():
    write_sources(servo(False), rt.TrackingWeights())
    recorded = Path("check.c").read_text()
    write_sources(servo(False), rt.TrackingWeights(move=0.101))
    write("check.c", recorded)
    with pytest.raises(AssertionError, match="FAILED"):
        checked()


@pytest.mark.parametrize("single", [False, True])
def test_it_compiles_for_a_cortex_m4_and_needs_only_libm(single):
    problem = rt.load_problem(ROOT / "plants/shell")
    write_sources(problem, problem.baseline, single=single)
    target = ["-target", "thumb-linux-musleabihf", "-mcpu=cortex_m4+vfp4d16sp"]
    run(
        *ZIG,
        "cc",
        *target,
        *STRICT,
        "-Wdouble-promotion" if single else "-Wshadow",
        "-Os",
        "-Wno-unused-command-line-argument",
        "-S",
        "mpc.c",
        "-o",
        "mpc.s",
    )
    assembly = Path("mpc.s").read_text()
    called = set(re.findall(r"\bbl\s+([a-z]\w*)", assembly)) - set(
        re.findall(r"^(\w+):", assembly, re.M)
    )
    called.discard("memset")  # the compiler's own rendering of a loop
    assert {name.removesuffix("f") for name in called} <= {"sqrt", "fmax", "copysign", "fabs"}
    assert ("__aeabi_dmul" in assembly) != single
    assert not re.search(r"\.(bss|data|comm)\b", assembly)
    assert checked().startswith("passed")


def test_two_exports_with_hostile_names_link_into_one_cpp_program(cli):
    names = r"""[signals]
y_names = ["a */ int broken; /* ??/"]
u_names = ["位置\n#error \u202e\\"]
"""
    write("cart.toml", CART_TOML + 'rule = "validated"\n' + names)
    assert cli("tune", "cart.toml", "--out", "run", "--jobs", 1)[0] == 0
    for name in ("left", "right"):
        assert cli("export", "run", "--c", ".", "--name", name)[0] == 0
        run(*CC, *STRICT, "-c", f"{name}.c")
    write(
        "both.cpp",
        '#include "left.h"\n#include "right.h"\n'
        "int main() { left_state a; right_state b; double x[2] = {1, 0}, u, v;\n"
        "left_reset(&a); right_reset(&b);\n"
        "return left_step(&a, x, 0, 0, 0, &u) || right_step(&b, x, 0, 0, 0, &v) || u != v; }\n",
    )
    run(*CXX, *WARNINGS, "both.cpp", "left.o", "right.o", "-lm", "-o", "both")
    run("./both")
    header, opened = Path("left.h").read_text(encoding="utf-8"), rt.open_run("run")
    for fact in ("位置", opened.fingerprint, "certified, at 99%", "tuned", "0.1 s"):
        assert fact in header
    stated = int(re.search(r"at most (\d+) bytes", header)[1])
    rt.export_c(opened, ".")
    assert stated - 16 <= Compiled(1).library.size() <= stated
    assert checked(name="left").startswith("passed")
    for arguments, message in (
        (("--c", ".", "--name", "left"), "exists"),
        (("--c", "new", "--name", "../x"), "cannot prefix"),
        (("--single",), "--c FOLDER"),
    ):
        code, _, err = cli("export", "run", *arguments)
        assert (code, message in err) == (2, True)


def test_a_black_box_and_a_huge_controller_are_refused(cli):
    cli("tune", black_box_campaign(), "--out", "run", "--jobs", 1)
    with pytest.raises(rt.InputError, match="black box"):
        rt.export_c(rt.open_run("run"), "c")
    assert not Path("c").exists()
    huge = cart(mpc={"horizon": 400, "x_max": 5}, task={"steps": 2})
    with pytest.raises(rt.InputError, match=r"too large for C.*mpc\.horizon"):
        write_sources(huge, rt.Weights(np.eye(2), np.eye(1)))
