import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import io
from scipy.linalg import solve_discrete_are

import robusttune as rt
from tests.helpers import CART_TOML, black_box_campaign, cart, gaussian_box, write


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("u_max", "umax", "mpc.umax is not a known key. Did you mean 'u_max'?"),
        ("[task]", "[tasks]", "Did you mean 'task'?"),
        ("dt = 0.1", "dt = 0.1\nhorizon = 5", "Move it to [mpc]"),
        ("dt = 0.1", "", "dt is missing"),
        ("dt = 0.1", "dt = -1", "plant.dt must be greater than 0"),
        ("dt = 0.1", "dt = ", "line 6"),
        ("[[0.005], [0.1]]", "[[0.005], [0.1], [1]]", "B must have one row per state"),
        ("[0.0, 1.0]]", "[0.0]]", "plant.A has rows of different lengths"),
        ("[0.0, 1.0]]", "[0.0, nan]]", "plant.A[1][1] is nan"),
        ("[[1.0, 0.0]]", "[[1.0, 0.0, 0.0]]", "C must have shape (1, 2); got (1, 3)"),
        ("[[0.005], [0.1]]", "[[0.005], [0]]", "cannot be stabilised"),
        ("u_min = [-1.0]", "u_min = [2.0]", "mpc.u_min[0] = 2 is above mpc.u_max[0] = 1"),
        ("[task]", "du_max = 0.1\n[task]\nu0 = 3", "task.u0"),
        ("u_min = [-1.0]", "horizon = 100000", "mpc.horizon must be less than or equal to 500"),
        ("steps = 60", "steps = 1000000000", "task.steps"),
        ("steps = 60", "steps = true", "task.steps must be a number"),
        ("x0 = [1.0, 0.0]", 'x0 = ["1", 0]', "task.x0 must hold real numbers"),
        ("x0 = [1.0, 0.0]", 'reference = "gone.csv"', "gone.csv: there is no such file"),
        ("[task]", "x_max = 1\n[task]\nreference = 5", "needs x1 = 5, beyond its limit"),
        ("[task]", "y_max = 1\n[task]\nreference = 5", "outside that output's limits"),
        ("[task]", "[task]\nschedule = 1", "there is no operating point 1"),
        ("B = 0.02", "B = -0.02", "must not be negative"),
        ("threshold = 10.5", "", "threshold is missing"),
        ("threshold = 10.5", "threshold = 1\nrisk = 5", "tuning.risk"),
        ("[task]", '[candidates]\nsampler = "around"\n[task]', "Add [baseline]"),
        ("[task]", "[candidates]\nspread = 2\n[task]", "spread has no effect"),
        ("[task]", "[baseline]\nQ = 1\nR = -1\n[task]", "baseline: R must be positive definite"),
        ("[task]", '[cost]\nfunction = "gone.py:f"\n[task]', "cost.function: gone.py"),
    ],
)
def test_bad_campaigns_exit_2_with_the_place_before_any_simulation(cli, old, new, message):
    code, out, err = cli("tune", write("bad.toml", CART_TOML.replace(old, new)), "--out", "run")
    assert (code, out) == (2, "")
    assert message in err
    assert "bad.toml" in err or "threshold" in message
    assert not Path("run").exists()


def test_a_repeated_pole_that_cannot_be_moved_is_found_in_any_basis():
    for seed in range(10):
        basis = np.random.default_rng(seed).normal(size=(2, 2))
        A = basis @ [[1, 0.1], [0, 1]] @ np.linalg.inv(basis)
        with pytest.raises(rt.InputError, match="cannot be stabilised"):
            cart(plant={"A": A, "B": basis[:, :1]})


def test_an_output_with_no_steady_state_and_a_limited_direct_term_are_refused():
    with pytest.raises(rt.InputError, match="no steady state"):
        cart(plant={"C": [[0, 1]]}, task={"reference": 1})
    with pytest.raises(rt.InputError, match="non-zero D"):
        cart(plant={"D": 1}, mpc={"y_max": 1})


def test_a_tracking_plan_that_would_take_long_to_factorise_is_refused():
    plant = {"A": 0.5 * np.eye(8), "B": np.eye(8), "dt": 1}
    mpc, task = {"form": "tracking", "horizon": 400}, {"steps": 5, "x0": 1}
    with pytest.raises(rt.InputError, match="control_horizon: with 3200 moves"):
        rt.mpc_problem(plant, mpc=mpc, task=task)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_campaigns_in_any_encoding(encoding):
    Path("c.toml").write_text('name = "Kühler"\r\n' + CART_TOML, encoding=encoding)
    assert rt.load_problem("c.toml").origin.name == "Kühler"


def test_a_run_keeps_its_own_copy_of_code_and_data_from_anywhere(cli):
    write("project/offset.txt", "0.25")
    write(
        "project/helper.py",
        "OFFSET = float(open(__file__.replace('helper.py', 'offset.txt')).read())",
    )
    black_box_campaign("c += helper.OFFSET", folder="project")
    write("project/model.py", "import helper\n" + Path("project/model.py").read_text())
    text = '[blackbox]\nfile = "../project/model.py"\ndata = ["../project/offset.txt"]'
    result = rt.tune(
        rt.load_problem(write("other/c.toml", text)), 0, max_samples=9, out="run", n_jobs=2
    )
    shutil.rmtree("project")
    shutil.move("run", "moved")
    assert rt.open_run("moved").problem.cost(1, 0) == pytest.approx(0.95 * 1.25)
    assert rt.open_run("moved").result.controller == result.controller
    write("moved/inputs/_up/project/offset.txt", "0.5")
    assert "offset.txt has changed" in cli("fleet", "moved")[2]


def test_errors_in_a_black_box_name_their_line():
    campaign = black_box_campaign()
    write("model.py", "x = 1\ny = x / 0")
    with pytest.raises(rt.InputError, match=r"model\.py: line 2 raised ZeroDivisionError"):
        rt.load_problem(campaign)
    write("model.py", "x = 1")
    with pytest.raises(rt.InputError, match="no function sample_controller"):
        rt.load_problem(campaign)


def test_exports_agree_are_physical_and_load_as_a_baseline():
    scales = {"x_scale": [10, 2], "u_scale": 0.5}
    problem = cart(signals=scales)
    result = rt.tune(problem, max_samples=20, out="run")
    run = rt.open_run("run", problem)
    rt.export(run, "out")
    mat, npz = io.loadmat("out/controller.mat"), np.load("out/controller.npz")
    for name in "QRP":
        np.testing.assert_array_equal(mat[name], npz[name])
        np.testing.assert_array_equal(
            json.loads(Path("out/controller.json").read_text())[name], npz[name]
        )
    np.testing.assert_allclose(
        npz["P"], solve_discrete_are(*(npz[name] for name in "ABQR")), rtol=1e-7
    )
    assert cart().nominal_cost(rt.Weights(npz["Q"], npz["R"])) == pytest.approx(result.nominal_cost)
    np.testing.assert_array_equal(
        np.loadtxt("out/samples.csv", delimiter=",", skiprows=1)[:, 2], result.costs
    )
    for suffix in ("mat", "npz", "json"):
        again = cart(signals=scales, baseline={"file": f"out/controller.{suffix}"})
        assert again.nominal_cost(again.baseline) == pytest.approx(result.nominal_cost)
    with pytest.raises(rt.InputError, match="exists"):
        rt.export(run, "out/controller.mat")
    with pytest.raises(rt.InputError, match="built in Python"):
        rt.export(rt.open_run("run"))


def test_a_black_box_exports_its_own_fields():
    box = gaussian_box(
        sample_controller=lambda rng: {"k p": rng.random(2)},
        cost=lambda c, w: w,
        nominal_cost=lambda c: c["k p"][0],
    )
    result = rt.tune(box, 0, max_samples=5, out="run")
    (path,) = rt.export(rt.open_run("run"), "pi.mat")
    np.testing.assert_array_equal(io.loadmat(path)["controller_k_p"][0], result.controller["k p"])


@pytest.mark.parametrize("name", ["Box", "slotted"])
def test_a_black_box_that_cannot_carry_its_campaign_is_refused(name):
    functions = "sample_controller = sample_plant = cost = print"
    write("model.py", f"class Box:\n    __slots__ = ()\n    {functions}\nslotted = Box()")
    with pytest.raises(rt.InputError, match="Name an instance of a plain class"):
        rt.load_problem(write("box.toml", f'[blackbox]\nfile = "model.py:{name}"'))
