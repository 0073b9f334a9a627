"""Each model is checked against the frequency response that its stored coefficients imply."""

import control
import matio
import numpy as np
import pytest
from matio.utils.matclass import MatlabOpaque
from scipy import io, signal

import robusttune as rt
from tests.readers.test_models import A, B, C, cell, matlab_ss

S = np.array([0.0, 0.3j, 2j, 1 + 7j])


def made(classname, **properties):
    return MatlabOpaque(properties=properties, classname=classname)


def row(*values):
    return np.array([values], float)


def grid(rows):
    return np.vstack([cell(*entries) for entries in rows])


def parameter(value):
    return made("param.Continuous", Value_=np.array(value, float, ndmin=2))


def problem_of(plant, **sections):
    return rt.mpc_problem(plant, mpc={"form": "tracking"}, task={"steps": 30}, **sections)


def saved(version="v7", keys=None, **variables):
    matio.save_to_mat("m.mat", variables, version=version)
    return {"file": "m.mat", "dt": 0.1} | (keys or {})


def response(model, points=S):
    """Of the sampled model."""
    a, b, c, d = (getattr(model.nominal, name)[0] for name in "ABCD")
    return np.array(
        [c @ np.linalg.solve(np.exp(s * model.dt) * np.eye(len(a)) - a, b) + d for s in points]
    )


def assert_responds_as(plant, entries, delay=0.0):
    """`entries` are SISO systems of python-control, by output and input."""
    model = problem_of(plant).model
    z = np.exp(S * model.dt)
    sampled = [[g.sample(model.dt) if g.isctime() else g for g in gs] for gs in entries]
    expected = np.moveaxis([[g(z) for g in gs] for gs in sampled], 2, 0)
    np.testing.assert_allclose(
        response(model), expected * np.exp(-S * delay)[:, None, None], 1e-7, 1e-10
    )


G, H = control.tf([4], [1, 3, 2]), control.tf([1, 0.5], [2, 1, 3])


def matlab_tf(nums, dens, period=0.0, **more):
    core = made("ltipack.tfdata", num=grid(nums), den=grid(dens), Ts=row(period))
    return made("tf", Data_=core, **more)


def identified(kind, structure, period=0.0, **more):
    return made(kind, Data_=made("idpack.data", Structure=structure, Ts=row(period), **more))


def process(kind="P2D", **values):
    return made(
        "pmodel.process", Type=np.array([kind]), **{k: parameter(v) for k, v in values.items()}
    )


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize(
    ("model", "entries", "delay"),
    [
        (matlab_tf([[row(0, 0, 4)]], [[row(1, 3, 2)]]), [[G]], 0),
        (
            matlab_tf(
                [[row(4), row(1, 0.5)], [row(0), row(8)]],
                [[row(1, 3, 2), row(2, 1, 3)], [row(1), row(1, 3, 2)]],
            ),
            [[G, H], [0 * G, 2 * G]],
            0,
        ),
        (matlab_tf([[row(0, 1)]], [[row(1, -0.5)]], 0.1), [[control.tf([1], [1, -0.5], 0.1)]], 0),
        (
            made(
                "zpk",
                Data_=made(
                    "ltipack.zpkdata",
                    z=cell(row(-0.5)),
                    p=cell(H.poles()[:, None]),
                    k=row(0.5),
                    Ts=row(0),
                ),
            ),
            [[H]],
            0,
        ),
        (matlab_ss(a=2 * A, e=2 * np.eye(2)), [[G / 2]], 0),
        (matlab_ss(delay=0.3), [[G]], 0.3),
        (
            identified(
                "idss",
                made(
                    "pmodel.ss",
                    A=parameter(A),
                    B=parameter(B),
                    C=parameter(C),
                    D=parameter(0),
                    K=parameter([[0], [0]]),
                ),
            ),
            [[G]],
            0,
        ),
        (
            identified(
                "idtf",
                made(
                    "pmodel.tf",
                    Numerator=parameter([4]),
                    Denominator=parameter([1, 3, 2]),
                    IODelay=parameter(0.2),
                ),
            ),
            [[G]],
            0.2,
        ),
        (identified("idproc", process(Kp=2, Tp1=1, Tp2=0.5, Td=0.4)), [[G]], 0.4),
    ],
    ids=["tf", "MIMO tf", "discrete tf", "zpk", "dss", "delayed ss", "idss", "idtf", "idproc"],
)
def test_matlab_objects(model, entries, delay, version):
    assert_responds_as(saved(version, sys=model, note=np.array(["text"])), entries, delay)


@pytest.mark.parametrize(
    "system",
    [
        signal.StateSpace(A, B, C, 0),
        signal.TransferFunction([4], [1, 3, 2]),
        signal.ZerosPolesGain([], [-1, -2], 4),
        signal.StateSpace(A, B, C, 0).to_discrete(0.1),
        control.ss(A, B, C, 0),
        control.zpk([], [-1, -2], 4),
    ],
    ids=lambda system: type(system).__name__,
)
def test_systems_of_scipy_and_control(system):
    assert_responds_as({"model": system, "dt": 0.1}, [[G]])


def test_mimo_transfer_functions_of_control():
    system = control.tf([[[4], [1, 0.5]]], [[[1, 3, 2], [2, 1, 3]]])
    assert_responds_as({"model": system, "dt": 0.1}, [[G, H]])


@pytest.mark.parametrize(
    ("variables", "keys"),
    [
        ({"A": 2 * A, "B": 2 * B, "C": C, "E": 2 * np.eye(2)}, {}),
        ({"matA": A, "matB": B, "matC": C}, {}),
        ({"F": A, "G": B, "H": C}, {"matrices": {"A": "F", "B": "G", "C": "H"}}),
        ({"A": A, "B": B, "C": C, "d": 7.0, "ts": 3.0}, {}),
        ({"A": A, "B": B, "C": C, "Ts": 0.1}, {"continuous": True}),
        ({"old": {"A": -1.0, "B": 1.0}, "new": {"A": A, "B": B, "C": C}}, {"variable": "new"}),
        ({"all": cell({"A": -1.0, "B": 1.0}, {"A": A, "B": B, "C": C})}, {"variable": "all{2}"}),
    ],
    ids=["E", "other names", "mapped", "strangers", "overruled", "named", "in a cell"],
)
def test_workspaces(variables, keys):
    io.savemat("m.mat", variables)
    assert_responds_as({"file": "m.mat", "dt": 0.1, "continuous": True} | keys, [[G]])


def test_a_delay_in_a_struct():
    io.savemat("m.mat", {"p": {"A": A, "B": B, "C": C, "InputDelay": 0.2}})
    assert_responds_as({"file": "m.mat", "dt": 0.1, "continuous": True}, [[G]], 0.2)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"G": matlab_tf([[row(1, 0, 0)]], [[row(1, 1)]])}, "improper"),
        (
            {"G": matlab_tf([[row(1)]], [[row(1, 1)]]), "A": row(1), "B": row(2), "C": row(3)},
            "G .tf.*variable",
        ),
        ({"A": row(-0.5), "B": row(0.5), "Ts": row(0.1)}, "continuous = "),
        ({"G": made("frd", Data_=row(1))}, "frd"),
    ],
)
def test_what_is_unclear_or_cannot_be_represented_is_refused(variables, message):
    with pytest.raises(rt.InputError, match=message):
        problem_of(saved(**variables))


def test_names_units_and_the_time_unit_are_kept():
    labels = {"OutputName_": cell(np.array(["level"])), "OutputUnit_": cell(np.array(["m"]))}
    model = matlab_tf([[row(4)]], [[row(1, 3, 2)]], TimeUnit_=np.array(["minutes"]), **labels)
    signals = problem_of(saved(G=model)).signals
    assert (list(signals.y.names), list(signals.y.units), signals.time_unit) == (
        ["level"],
        ["m"],
        "min",
    )


def test_steady_states_of_as_many_points_as_states_are_not_transposed():
    steady = np.array([[1.0, 2.0], [3.0, 4.0]])
    io.savemat("m.mat", {"A": np.dstack([A, 2 * A]), "B": B, "C": C, "x_steady": steady})
    plant = {"file": "m.mat", "dt": 0.1, "continuous": True}
    model = rt.mpc_problem(plant, task={"steps": 2, "schedule": 0}).model
    np.testing.assert_array_equal(model.x_steady, steady.T)


def test_the_covariance_of_an_identified_model_is_its_fleet():
    model = identified("idproc", process("P1", Kp=2, Tp1=1), Covariance=np.diag([0.01, 0.0]))
    problem = problem_of(saved(G=model), uncertainty={"covariance": True})
    plants = [problem.sample_plant(np.random.default_rng(seed)) for seed in range(400)]
    gains = [
        (p.C[0] @ np.linalg.solve(np.eye(len(p.A[0])) - p.A[0], p.B[0])).item() for p in plants
    ]
    assert (np.mean(gains), np.std(gains)) == pytest.approx((2, 0.1), abs=0.015)


def test_commands_say_how_the_file_was_read(cli):
    saved(G=matlab_tf([[row(4)]], [[row(1, 3, 2)]]))
    for arguments in (("init", "m.mat"), ("plan", "campaign.toml", "--jobs", 1)):
        code, out, err = cli(*arguments)
        assert code == 0
        assert "G (tf); order 2, inputs 1, outputs 1; continuous" in " ".join((out + err).split())
