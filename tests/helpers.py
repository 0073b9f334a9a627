import json
import math
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest

import robusttune as rt
from robusttune.tuning.advance_checks import EARLIER_MEASURES

ROOT = Path(__file__).parent.parent

CART_TOML = """
[plant]
A = [[1.0, 0.1], [0.0, 1.0]]
B = [[0.005], [0.1]]
C = [[1.0, 0.0]]
dt = 0.1
[uncertainty]
relative_std = { B = 0.02 }
[mpc]
u_min = [-1.0]
u_max = [1.0]
[task]
steps = 60
x0 = [1.0, 0.0]
[tuning]
threshold = 10.5
"""
CART = tomllib.loads(CART_TOML)


def cart(**changes):
    """A double integrator, with keys of its sections replaced."""
    sections = {name: CART.get(name, {}) | changes.get(name, {}) for name in {*CART, *changes}}
    return rt.mpc_problem(**sections)


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def gaussian_box(rho=0.95, **functions):
    noise = math.sqrt(1 - rho**2)
    standard = {
        "sample_controller": lambda rng: rng.normal(),
        "sample_plant": lambda rng: rng.normal(),
        "cost": lambda c, w: rho * c + noise * w,
        "nominal_cost": lambda c: c,
    }
    return rt.BlackBox(**standard | functions)


def quantile(alpha):
    return NormalDist().inv_cdf(alpha)


def uniform_box():
    """Algorithm 2's claim is false here: the best controller passes on 72.6% of plants at 0.03."""
    return rt.BlackBox(
        lambda r: r.uniform(), lambda r: r.normal(), lambda c, w: c + 0.05 * w, lambda c: c
    )


def black_box_campaign(body="", tuning="", folder="."):
    """A Gaussian black box as files. `body` runs at the start of each cost(c, w)."""
    write(
        f"{folder}/model.py",
        "import os, time\n"
        "def sample_controller(rng): return rng.normal()\n"
        "def sample_plant(rng): return rng.normal()\n"
        "def nominal_cost(c): return c\n"
        f"def cost(c, w):\n    {body}\n    return 0.95 * c + 0.3 * w\n",
    )
    return write(
        f"{folder}/box.toml", f'[blackbox]\nfile = "model.py"\n[tuning]\nthreshold = 0\n{tuning}'
    )


def assert_same_result(a, b):
    assert a.to_dict() == b.to_dict()
    assert a.history == b.history
    np.testing.assert_array_equal(a.nominal_costs, b.nominal_costs)
    np.testing.assert_array_equal(a.costs, b.costs)


def start_command(*arguments, **options):
    command = [sys.executable, "-m", "robusttune", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell's `&` leaves Ctrl-C ignored, which a child inherits. A handled signal is reset.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, start_new_session=True, **pipes, **options)
    finally:
        signal.signal(signal.SIGINT, usual)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def lines_in(path):
    return Path(path).read_bytes().count(b"\n") if Path(path).exists() else 0


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock")
    return {path: path.read_bytes() for path in files}


def json_of(cli, *arguments):
    code, out, err = cli(*arguments, "--jobs", 1, "--json")
    assert code in (0, 1), err
    return json.loads(out)


def rate_campaign(rate, tuning=""):
    """Every candidate passes on this share of the fleet. Ctrl-C comes after STOP runs."""
    write(
        "model.py",
        "import os\n"
        "def sample_controller(rng): return rng.random()\n"
        "def sample_plant(rng): return rng.random()\n"
        "def nominal_cost(c): return c\n"
        "def cost(c, w):\n"
        "    if (left := os.environ.get('STOP')) == '0': raise KeyboardInterrupt\n"
        "    if left: os.environ['STOP'] = str(int(left) - 1)\n"
        "    return w - 1e-9 * c\n",
    )
    return write(
        "box.toml", f'[blackbox]\nfile = "model.py"\n[tuning]\nthreshold = {rate}\n{tuning}'
    )


def use_another_cma(monkeypatch):
    """As a new version of it would: other candidates from the same seed, and other draws used."""
    import cma

    from robusttune.rules.search.trust_region import TrustRegion

    ask = cma.CMAEvolutionStrategy.ask

    def ask_otherwise(search):
        search.opts["randn"](3)
        return [point + 0.01 for point in ask(search)]

    monkeypatch.setattr(cma.CMAEvolutionStrategy, "ask", ask_otherwise)
    # Another SciPy or BLAS moves the surrogate model's proposals likewise.
    propose = TrustRegion._propose
    monkeypatch.setattr(TrustRegion, "_propose", lambda *a, **k: propose(*a, **k) + 0.01)
    monkeypatch.setattr("robusttune.versions._installed", lambda name: "99.0")


def assert_holds(new, old):
    """Everything that was there still is, but for the words."""
    if isinstance(old, dict):
        for key in old.keys() - {"explanation", "reason", "settings", "history", "rounds"}:
            kept = new[key]
            if key == "warnings":
                kept = [warning for warning in kept if warning != EARLIER_MEASURES]
            assert_holds(kept, old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-7, abs=1e-12) if isinstance(old, float) else old)
