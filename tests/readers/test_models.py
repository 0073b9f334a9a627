import pickle
from pathlib import Path

import control
import matio
import numpy as np
import pytest
from matio.utils.matclass import MatlabOpaque
from scipy import io, sparse

import robusttune as rt

A, B, C = np.array([[0.0, 1.0], [-2.0, -3.0]]), np.array([[0.0], [4.0]]), np.array([[1.0, 0.0]])


def load(plant=None, **keys):
    task = {"steps": 2, "schedule": 0}
    return rt.mpc_problem(plant or {"file": "m.mat", "dt": 0.1} | keys, task=task).model


def assert_is_the_model(model):
    for found, expected in ((model.A, A), (model.B, B), (model.C, C)):
        np.testing.assert_array_equal(found[0], expected)


def matlab_ss(a=A, period=0.0, e=(), delay=0.0):
    delays = np.array([[(np.array([[delay]]),)]], dtype=[("Input", object)])
    fields = {
        "a": a,
        "b": B,
        "c": C,
        "d": np.zeros((1, 1)),
        "e": np.array(e, ndmin=2),
        "Delay": delays,
    }
    core = MatlabOpaque(
        properties=fields | {"Ts": np.array([[period]])}, classname="ltipack.ssdata"
    )
    return MatlabOpaque(properties={"Data_": core}, classname="ss")


def cell(*items):
    array = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        array[0, index] = item
    return array


@pytest.mark.parametrize(
    "save",
    [
        lambda: io.savemat(
            "m.mat", {"A": sparse.csc_array(A), "B": B, "C": C.astype("uint8"), "w": "x"}
        ),
        lambda: io.savemat("m.mat", {"ABCD": np.block([[A, B], [C, 0]]), "nx": 2}, format="4"),
        lambda: io.savemat("m.mat", {"plant": {"a": A, "b": B, "c": C}}, do_compression=True),
        lambda: matio.save_to_mat("m.mat", {"A": A, "B": B, "C": C}, version="v7.3"),
        lambda: matio.save_to_mat("m.mat", {"sys": matlab_ss()}, version="v7"),
        lambda: matio.save_to_mat("m.mat", {"sys": matlab_ss()}, version="v7.3"),
    ],
    ids=["sparse and integer", "packed v4", "struct", "v7.3", "ss", "ss v7.3"],
)
def test_mat_files(save):
    save()
    assert_is_the_model(load(continuous=True))


@pytest.mark.parametrize(
    "save",
    [
        lambda: io.savemat("m.mat", {"A": np.dstack([A, 2 * A]), "B": B, "C": C}),
        lambda: io.savemat("m.mat", {"A": cell(A, 2 * A), "B": cell(B, B), "C": C}),
        lambda: matio.save_to_mat(
            "m.mat", {"all": cell(matlab_ss(), matlab_ss(2 * A))}, version="v7"
        ),
    ],
    ids=["3-D", "cells", "cells of ss"],
)
def test_operating_points(save):
    save()
    model = load(continuous=True)
    assert_is_the_model(model)
    np.testing.assert_array_equal(model.A[1], 2 * A)


@pytest.mark.parametrize(
    ("variables", "keys", "message"),
    [
        ({"one": matlab_ss(), "two": matlab_ss()}, {}, "one, two"),
        ({"sys": matlab_ss()}, {"variable": "sis"}, "Did you mean 'sys'"),
        ({"sys": matlab_ss()}, {"continuous": False}, "says that it is continuous"),
        ({"sys": matlab_ss(period=0.2)}, {}, "sampled at 0.2"),
        ({"sys": matlab_ss(e=np.diag([1.0, 0.0]))}, {}, "singular"),
        ({"A": A}, {}, "A and B are needed"),
        ({"ABCD": np.eye(3)}, {}, "needs nx"),
        ({"A": A * 1j, "B": B}, {}, "real numbers"),
    ],
)
def test_mat_files_that_are_refused(variables, keys, message):
    matio.save_to_mat("m.mat", variables, version="v7")
    with pytest.raises(rt.InputError, match=message):
        load(**keys)


def test_truncated_oversized_and_pickled_files():
    io.savemat("m.mat", {"A": A, "B": B})
    Path("m.mat").write_bytes(Path("m.mat").read_bytes()[:-9])
    with pytest.raises(rt.InputError, match=r"m\.mat.*truncated"):
        load()
    io.savemat("m.mat", {"A": sparse.eye_array(50_000, format="csc"), "B": B})
    with pytest.raises(rt.InputError, match="limit"):
        load()

    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("sprung").absolute(),)

    np.savez("m.npz", A=np.array([Trap()]), B=B)
    Path("p.npz").write_bytes(pickle.dumps(Trap()))
    for name in ("m.npz", "p.npz"):
        with pytest.raises(rt.InputError, match="plain arrays"):
            load(file=name)
    assert not Path("sprung").exists()


def test_each_kind_of_python_control_time():
    sampled = load(control.ss(A, B, C, 0, 0.5))
    assert_is_the_model(sampled)
    assert (sampled.dt, sampled.continuous) == (0.5, False)
    assert load({"model": control.ss(A, B, C, 0), "dt": 0.1}).continuous
    assert load({"model": control.ss(A, B, C, 0, True), "dt": 0.1}).dt == 0.1
    assert load({"model": control.ss(A, B, C, 0, None), "dt": 0.1, "continuous": True}).continuous
    assert load([control.ss(A, B, C, 2, 0.5)] * 3).D.tolist() == [[[2]]] * 3
    for dt in (0, True, None):
        with pytest.raises(rt.InputError, match="dt is missing"):
            load(control.ss(A, B, C, 0, dt))
