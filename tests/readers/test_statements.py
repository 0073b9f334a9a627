"""Whatever a model or its campaign says beyond the matrices is honoured or refused."""

import numpy as np
import pytest
from scipy import io

import robusttune as rt
from tests.readers.test_models import cell
from tests.readers.test_objects import (
    identified,
    made,
    matlab_tf,
    parameter,
    problem_of,
    process,
    row,
    saved,
)


def struct(**fields):
    return np.array([[tuple(fields.values())]], dtype=[(name, object) for name in fields])


def three_inputs(**properties):
    matrices = {"a": row(-1), "b": row(1, 2, 3), "c": np.ones((2, 1)), "d": np.zeros((2, 3))}
    return made("ss", Data_=made("ltipack.ssdata", **matrices, Ts=row(0)), **properties)


def lag(**properties):
    return matlab_tf([[row(1)]], [[row(60, 1)]], **properties)


@pytest.mark.parametrize(("unit", "pole"), [("s", -1 / 60), ("min", -1), ("h", -60)])
def test_an_empty_time_unit_is_seconds(unit, pole):
    plant = saved(G=lag(TimeUnit_=np.zeros((0, 0))))
    problem = problem_of(plant, signals={"time_unit": unit}, uncertainty={"models": "m.mat"})
    assert problem.model.A.item() == pytest.approx(pole)
    assert problem.sample_plant(np.random.default_rng(0)).A.item() == pytest.approx(
        np.exp(pole / 10)
    )


@pytest.mark.parametrize(
    ("groups", "keys", "roles"),
    [
        (struct(Manipulated=row(2), Measured=row(3), Unmeasured=row(1)), {}, ((2,), (0,))),
        (struct(MV=row(1), UD=row(2, 3)), {}, ((), (1, 2))),
        (struct(MeasuredDisturbances=row(1)), {}, ((0,), ())),
        (struct(Measured=row(1, 2), Noise=row(3)), {}, ((), (2,))),
        (cell(row(3), np.array(["MD"])), {}, ((2,), ())),
        (struct(valves=row(1, 2)), {}, ((), ())),
        (struct(MD=row(2), UD=row(3)), {"measured_inputs": []}, ((), (2,))),
        (struct(UD=row(2, 3)), {"measured_inputs": [1]}, ((1,), (2,))),
    ],
)
def test_input_groups(groups, keys, roles):
    model = problem_of(saved(keys=keys, G=three_inputs(InputGroup_=groups))).model
    assert (model.measured, model.unmeasured) == roles


def test_a_starter_moves_only_the_manipulated_inputs(cli):
    saved(G=three_inputs(InputGroup_=struct(MD=row(1), UD=row(3))))
    code, out, _ = cli("init", "m.mat", "--pid")
    assert (code, "unmeasured inputs [2]" in " ".join(out.split())) == (0, True)
    assert rt.load_problem("campaign.toml").model.moved == [1]


def test_unmeasured_outputs_are_refused():
    model = three_inputs(OutputGroup_=struct(Measured=row(1), Unmeasured=row(2)))
    with pytest.raises(rt.InputError, match=r"OutputGroup.*\[2\]"):
        problem_of(saved(G=model))
    assert problem_of(saved(keys={"C": 1}, G=model)).model.outputs == 1


def test_a_first_order_hold_is_refused_where_it_shaped_the_model():
    def sampled(period):
        matrices = {name: parameter(-0.5) for name in "abcd"}
        hold = cell(np.array(["foh"]))
        return saved(G=identified("idss", made("pmodel.ss", **matrices), period, InterSample=hold))

    assert problem_of(sampled(0.0)).model.continuous
    with pytest.raises(rt.InputError, match="foh"):
        problem_of(sampled(0.1))
    with pytest.raises(rt.InputError, match=r"uncertainty\.models.*foh"):
        problem_of({"A": 0.5, "B": 1, "dt": 0.1}, uncertainty={"models": "m.mat"})


def test_a_model_s_units_are_not_relabelled():
    plant = saved(G=lag(OutputUnit_=cell(np.array(["rad/s"]))))
    problem_of(plant, signals={"y_units": ["rad/sec"]})
    with pytest.raises(rt.InputError, match=r"rad/s where signals\.y_units has rpm.*same_units"):
        problem_of(plant, signals={"y_units": ["rpm"]})
    problem_of(plant, signals={"y_units": ["rpm"], "same_units": {"rad/s": "rpm"}})
    table = {"gain": 1, "lag": 60, "dt": 1}
    with pytest.raises(rt.InputError, match=r"uncertainty\.models.*rad/s"):
        problem_of(table, signals={"y_units": ["rpm"]}, uncertainty={"models": "m.mat"})


def test_a_delay_reaches_the_plants_of_a_covariance():
    model = identified("idproc", process("P1", Kp=2, Tp1=60), Covariance=np.diag([0.01, 0.0]))
    problem = problem_of(
        saved(keys={"delay": 0.3}, G=model),
        signals={"time_unit": "min"},
        uncertainty={"covariance": True},
    )
    system = problem.sample_plant(np.random.default_rng(0)).system
    assert (system.delays.times.item(), system.A.item()) == pytest.approx((0.3, -1))


def test_listed_plants_do_not_lose_the_delay_or_their_offsets():
    with pytest.raises(rt.InputError, match=r"plant\.delay"):
        problem_of(saved(keys={"delay": 0.3}, G=lag()), uncertainty={"models": "m.mat"})
    io.savemat("unit.mat", {"A": 0.5, "B": 1, "x_steady": 3})
    with pytest.raises(rt.InputError, match="x_steady"):
        problem_of({"A": 0.5, "B": 1, "dt": 1}, uncertainty={"models": "unit.mat"})
    problem_of({"file": "unit.mat", "dt": 1}, uncertainty={"models": "unit.mat"})


def test_drawn_plants_do_not_lose_their_offsets():
    drawn = {"function": lambda rng: {"A": 0.5, "B": 1, "x_steady": 3}}
    with pytest.raises(rt.InputError, match=r"uncertainty\.function.*x_steady"):
        problem_of({"A": 0.5, "B": 1, "dt": 1}, uncertainty=drawn)
    problem_of({"A": 0.5, "B": 1, "dt": 1, "x_steady": 3}, uncertainty=drawn)


def test_what_is_saved_beside_loose_matrices():
    beside = {"InputDelay": 0.5, "u_steady": 2, "Ts": 0.1, "TimeUnit": "minutes"}
    io.savemat("m.mat", {"F": -1, "G": 1} | beside)
    plant = {"file": "m.mat", "matrices": {"A": "F", "B": "G"}, "continuous": True}
    model = problem_of(plant, signals={"time_unit": "s"}).model
    found = model.A.item(), model.delays.times.item(), model.dt, model.u_steady.item()
    assert found == pytest.approx((-1 / 60, 30, 6, 2))
    io.savemat("m.mat", {"A": 0.5, "B": 1, "TimeUnit": "minutes"})
    assert problem_of({"file": "m.mat", "dt": 6}, signals={"time_unit": "s"}).model.A.item() == 0.5


def test_parts_of_python_models():
    assert problem_of({"model": (0.5, 1, 1, 0, 0.25)}).model.dt == 0.25
    delayed = problem_of({"model": {"A": 0.5, "B": 1, "delay": 2}, "dt": 1}).model
    assert delayed.delays.times.item() == 2
    keys = {"A": 0.5 * np.eye(2), "B": [[1], [1]], "dt": 1, "x_steady": [3, 4], "delay": [[1], [2]]}
    assert problem_of(keys).model.y_steady.tolist() == [[3, 4]]


@pytest.mark.parametrize(
    ("keys", "message"), [({"model": (0.5, 1)}, "file or model"), ({"E": 2}, r"plant\.E")]
)
def test_keys_that_cannot_act_on_a_file(keys, message):
    with pytest.raises(rt.InputError, match=message):
        problem_of(saved(keys=keys, G=lag()))


def test_a_baseline_file_in_the_parallel_form():
    io.savemat("gains.mat", {"Kp": -2.0, "Ki": -0.5, "Kd": 0.0})
    sections = {"pid": {}, "task": {"steps": 5}, "baseline": {"file": "gains.mat"}}
    baseline = rt.loop_problem({"A": 0.5, "B": -0.1, "dt": 1}, **sections).baseline
    assert baseline.by_loop(1).ravel().tolist() == [-2, 4, 0]


@pytest.mark.parametrize(
    "wrong",
    [{"D": [[1, 0, 0]]}, {"D": [[1], [2], [3]]}, {"C": [np.eye(2)] * 3, "A": [np.eye(2)] * 2}],
)
def test_shapes_are_checked_before_each_output_gets_its_own_delay(wrong):
    keys = {"A": 0.5 * np.eye(2), "B": [[1], [1]], "dt": 1, "x_steady": [3, 4], "delay": [[1], [2]]}
    with pytest.raises(rt.InputError, match=f"{next(iter(wrong))} must have shape"):
        problem_of(keys | wrong)
