"""What is tested, stored and shown is one model, whatever the user's code imports or reads."""

import importlib
import json
import os
import py_compile
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import robusttune as rt
from tests.helpers import black_box_campaign, json_of, write

LOOP = """
[plant]
gain = 2
lag = 10
dt = 1
[uncertainty]
function = "fleet.py:draw"
[pid]
[task]
steps = 30
reference = 1
[requirements]
stable = true
[tuning]
rule = "search"
max_simulations = 30
fleet_plants = {plants}
"""
FLEET = """
from pathlib import Path
import numpy as np
G = float(np.loadtxt({table}))
def draw(rng):
    return {{"gain": G * (1 + 0.02 * rng.normal()), "lag": 10}}
"""
BESIDE = 'Path(__file__).parent / "g.txt"'


def loop_campaign(table='"g.txt"', top="", plants=8):
    write("g.txt", "2")
    write("fleet.py", FLEET.format(table=table))
    return write("c.toml", top + LOOP.format(plants=plants))


def edit_behind_its_bytecode(name):
    """K is 1 in the .pyc, and 2 in a source of the same length and time."""
    path = Path(write(name, "K = 1\ndef k(): return K\n"))
    py_compile.compile(str(path), invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
    before = path.stat()
    write(name, "K = 2\ndef k(): return K\n")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def box_that_imports(statement):
    campaign = black_box_campaign("return float(gains.k())")
    write("model.py", f"{statement}\n{Path('model.py').read_text()}")
    return campaign


@pytest.fixture(autouse=True)
def _modules_forgotten():
    yield
    for name in ("gains", "parts", "parts.gains", "parts.base", "unrelated"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("folder", [".", "elsewhere"])
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_module_runs_from_its_source(folder, jobs, monkeypatch):
    edit_behind_its_bytecode(f"{folder}/gains.py")
    monkeypatch.syspath_prepend(Path("elsewhere").absolute())
    problem = rt.load_problem(box_that_imports("import gains"))
    result = rt.tune(problem, 3, max_samples=4, fleet_plants=4, n_jobs=jobs)
    assert set(result.costs) == {2}


def test_a_new_process_imports_from_source_too(monkeypatch):
    edit_behind_its_bytecode("elsewhere/gains.py")
    monkeypatch.syspath_prepend(Path("elsewhere").absolute())
    problem = rt.load_problem(box_that_imports("import gains"))
    result = rt.tune(problem, 3, max_samples=2, fleet_plants=0, simulation_seconds=60)
    assert set(result.costs) == {2}


@pytest.mark.parametrize("imported", [False, True])
@pytest.mark.parametrize(
    ("name", "statement"), [("gains", "import gains"), ("parts.gains", "from parts import gains")]
)
def test_a_neighbour_is_read_afresh_and_kept(name, statement, imported, monkeypatch):
    file, campaign = f"{name.replace('.', '/')}.py", box_that_imports(statement)
    write(file, "def k(): return 1")
    if imported:
        monkeypatch.syspath_prepend(Path.cwd())
        importlib.import_module(name)
    own = sys.modules.get(name)
    assert rt.load_problem(campaign).cost(0, 0) == 1
    write(file, "def k(): return 22")
    problem = rt.load_problem(campaign)
    assert set(rt.tune(problem, 30, max_samples=2, fleet_plants=0, n_jobs=2).costs) == {22}
    assert problem.origin.files[file] == b"def k(): return 22"
    assert sys.modules.get(name) is own


def test_an_edit_between_a_program_s_import_and_its_first_load_takes_effect():
    box_that_imports("import gains")
    write("gains.py", "def k(): return 1")
    program = (
        "import time, gains; time.sleep(0.1); open('gains.py', 'w').write('def k(): return 22')\n"
        "import robusttune as rt; print(rt.load_problem('box.toml').cost(0, 0))"
    )
    printed = subprocess.check_output([sys.executable, "-B", "-c", program], text=True)
    assert float(printed) == 22


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_shared_module_is_read_afresh_after_an_edit(jobs, monkeypatch):
    campaign = box_that_imports("import gains")
    write("shared/gains.py", "from unrelated import K\ndef k(): return K")
    monkeypatch.syspath_prepend(Path("shared").absolute())
    for value in (1, 2, 3):
        write("shared/unrelated.py", f"K = {value}")
        result = rt.tune(rt.load_problem(campaign), 30, max_samples=2, fleet_plants=0, n_jobs=jobs)
        assert set(result.costs) == {value}


def test_waiting_workers_do_not_keep_a_module_that_the_program_has_reloaded(monkeypatch):
    write("gains.py", "def cost(controller, plant): return 1")
    monkeypatch.syspath_prepend(Path.cwd())
    gains = importlib.import_module("gains")
    for value in (1, 22):
        write("gains.py", f"def cost(controller, plant): return {value}")
        cost = importlib.reload(gains).cost
        problem = rt.BlackBox(lambda rng: 0, lambda rng: 0, cost)
        assert set(rt.fleet_test(problem, 0, 30, plants=4, n_jobs=2).costs) == {value}


def test_after_an_edit_to_a_shared_module_all_the_evidence_must_repeat(cli, monkeypatch):
    write("shared/gains.py", "DRAWS = []\ndef k(draw): return DRAWS.append(draw) or draw")
    monkeypatch.syspath_prepend(Path("shared").absolute())
    campaign, fleet = loop_campaign(plants=90), FLEET.format(table='"g.txt"')
    write("fleet.py", "import gains" + fleet.replace("rng.normal()", "gains.k(rng.normal())"))
    rt.tune(rt.load_problem(campaign), out="run")
    last = list(dict.fromkeys(sys.modules["gains"].DRAWS))[-1]
    write("shared/gains.py", "def k(draw): return draw")
    assert cli("export", "run", "--c", "ecu")[0] == 0

    write("shared/gains.py", f"def k(draw): return draw + 9 * (draw == {last!r})")
    for command in (["fleet", "--plants", 100, "--jobs", 1], ["export", "--c", "ecu2"]):
        code, _, err = cli(command[0], "run", *command[1:])
        assert (code, "plant 89" in err) == (2, True)


def test_data_that_is_newer_than_an_earlier_import_is_warned_of(monkeypatch):
    campaign = box_that_imports("import gains")
    write(campaign, f'data = ["gains.py", "k.txt"]\n{campaign.read_text()}')
    os.utime(write("k.txt", "1"), (1, 1))
    os.utime(write("gains.py", "import numpy\nK = numpy.loadtxt('k.txt')\nk = K.item"), (1, 1))
    monkeypatch.syspath_prepend(Path.cwd())
    importlib.import_module("gains")
    assert not rt.load_problem(campaign).origin.warnings
    os.utime(write("k.txt", "2"), (time.time() + 1,) * 2)
    (warning,) = rt.load_problem(campaign).origin.warnings
    assert warning.startswith("k.txt may have changed since your program imported gains.py")


def test_numba_s_own_cache_keeps_no_old_constant():
    campaign = box_that_imports("import gains")
    cached = "@numba.njit(cache=True)\ndef k(): return K"
    write("gains.py", f"import numba\nfrom unrelated import K\n{cached}")
    for value in (1, 2):
        write("unrelated.py", f"K = {value}")
        assert rt.load_problem(campaign).cost(0, 0) == value


def test_what_a_program_set_in_a_neighbour_reaches_the_campaign(monkeypatch):
    campaign = box_that_imports("import gains")
    os.utime(write("gains.py", "K = 1\ndef k(): return K"), (1, 1))
    monkeypatch.syspath_prepend(Path.cwd())
    importlib.import_module("gains").K = 2
    assert rt.load_problem(campaign).cost(0, 0) == 2


@pytest.mark.parametrize(
    ("statement", "files"),
    [
        ("import gains", {"gains.py": "def k(): return 1"}),
        (
            "from parts import gains",
            {"parts/base.py": "def k(): return 1", "parts/gains.py": "from .base import k"},
        ),
    ],
)
def test_a_neighbour_imported_earlier_is_named_unless_it_is_listed(statement, files, monkeypatch):
    campaign = box_that_imports(statement)
    for file, text in (files | {"unrelated.py": "K = 1"}).items():
        os.utime(write(file, text), (1, 1))
    monkeypatch.syspath_prepend(Path.cwd())
    exec(f"import unrelated\n{statement}", {})
    (warning,) = rt.load_problem(campaign).origin.warnings
    remedy = f"data = {json.dumps(list(files))}"
    assert warning.startswith(f"model.py imports {', '.join(files)}, which the run folder will not")
    assert remedy in warning

    problem = rt.load_problem(write(campaign, f"{remedy}\n{campaign.read_text()}"))
    assert not problem.origin.warnings
    rt.tune(problem, 3, max_samples=2, fleet_plants=0, out="run")
    for file in files:
        write(file, "def k(): return 22")
    assert rt.open_run("run").problem.cost(0, 0) == 1


def test_no_command_shows_a_changed_model_beside_the_certificate(cli):
    json_of(cli, "tune", loop_campaign(), "--out", "run")
    write("g.txt", "2.2")
    for command, *options in [
        ["report"],
        ["export"],
        ["export", "--c", "c"],
        ["replay", "--plant", 5, "--out", "signals.csv"],
    ]:
        code, out, err = cli(command, "run", *options)
        assert (code, out) == (2, "")
        assert "run was made with another model" in err
    assert not any(map(os.path.exists, ["run/report.html", "run/export", "c", "signals.csv"]))
    run = rt.open_run("run")
    with pytest.raises(rt.InputError, match="another model"):
        run.result.margins_of(run.result.best_index)
    assert run.status
    assert cli("export", "run", "--out", "costs.csv")[0] == 0
    write("g.txt", "2.00002")  # as another machine's integrator might differ
    assert cli("export", "run")[0] == 0


def test_a_run_with_no_test_is_checked_on_the_nominal_plant(cli):
    campaign = loop_campaign(plants=0)
    write("weight.py", "G = float(open('g.txt').read())\ndef cost(run): return G")
    write(campaign, Path(campaign).read_text() + '[cost]\nfunction = "weight.py:cost"')
    json_of(cli, "tune", campaign, "--out", "run")
    assert cli("export", "run")[0] == 0
    write("g.txt", "3")
    for command in (["report"], ["export"], ["export", "--c", "c"]):
        assert "another model" in cli(command[0], "run", *command[1:])[2]


def test_replay_checks_its_own_plant_and_a_black_box_exports_without_its_model(cli):
    campaign = black_box_campaign("c += str(w) == os.environ.get('ODD')", "fleet_plants = 9")
    json_of(cli, "tune", campaign, "--out", "run", "--max-samples", 9)
    json_of(cli, "fleet", "run", "--plants", 9)
    run = rt.open_run("run")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ODD", str(run.fleet.plant(run.problem, 7)))
        assert cli("replay", "run", "--plant", 6)[0] == 0
        assert "another model" in cli("replay", "run", "--plant", 7)[2]
        patch.setenv("ODD", str(run.fleet.plant(run.problem, 0)))
        assert cli("export", "run")[0] == 0


def test_listed_data_travels_with_the_run(cli):
    campaign = loop_campaign(BESIDE, 'data = ["g.txt"]')
    assert "g.txt" not in str(json_of(cli, "tune", campaign, "--out", "run")["warnings"])
    write("g.txt", "3")
    assert cli("export", "run")[0] == 0
    assert "g.txt has changed" in cli("tune", campaign, "--out", "run")[2]


def test_unlisted_data_is_named_before_tuning_and_when_it_is_missed(cli, caplog):
    rt.load_problem(loop_campaign(BESIDE))
    assert "fleet.py reads g.txt" in caplog.text
    warnings = json_of(cli, "tune", loop_campaign(BESIDE), "--out", "run")["warnings"]
    assert any("fleet.py reads g.txt" in text and 'data = ["g.txt"]' in text for text in warnings)
    err = " ".join(cli("export", "run")[2].split())
    assert "g.txt not found. A run folder" in err
    assert 'data = ["FILE"]' in err
    shutil.copy("g.txt", "run/inputs")
    assert cli("export", "run")[0] == 0


def test_equations_list_their_data():
    write("g.txt", "2")
    write("eq.py", FLEET.format(table=BESIDE) + "def rates(x, u, p): return G * u - x")
    text = "[plant]\ndt = 1\nu_steady = [1]\nx_steady = [2]\n[pid]\n[task]\nsteps = 5\n"
    text += 'reference = 3\n[dynamics]\nfile = "eq.py"\ndata = ["g.txt"]'
    origin = rt.load_problem(write("c.toml", text)).origin
    assert origin.files["g.txt"] == b"2"
    assert "file g.txt" in origin.fingerprint
    assert "g.txt" not in str(origin.warnings)
