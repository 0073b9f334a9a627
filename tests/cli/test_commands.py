import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import io

import robusttune as rt
from tests.helpers import CART_TOML, black_box_campaign, write


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_help_imports_nothing_heavy():
    check = "import sys, robusttune.cli; print({'numpy', 'pydantic', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"


@pytest.mark.parametrize("loaded", [False, True])
def test_cma_is_imported_without_plots_whatever_is_loaded(loaded):
    check = f"""
import sys, types
from robusttune.cli import start_up
plots = types.ModuleType("matplotlib")
before = {{"matplotlib": plots, "matplotlib.pyplot": plots}} if {loaded} else {{}}
plots.pyplot = plots
sys.modules.update(before)
start_up._import_cma()
assert sys.modules["cma"].s._pyplot is None
assert before == {{k: v for k, v in sys.modules.items() if "matplotlib" in k or k == "scipy.stats"}}
"""
    subprocess.run([sys.executable, "-c", check], check=True)


def test_a_campaign_from_tune_to_export(cli):
    campaign = write("cart.toml", CART_TOML + "[baseline]\nQ = 1\nR = 1")
    code, out, err = cli("tune", campaign, "--jobs", 1, "--json")
    tuned = strict_json(out)
    assert (code, tuned["status"], err) == (0, "certified", "")
    assert {"rule", "samples", "simulations", "best_index", "nominal_cost", "alpha", "rho"} < set(
        tuned
    )
    folder = tuned["out"]
    assert len(Path(folder, "samples.csv").read_text().splitlines()) == tuned["samples"] + 1

    summary = " ".join(cli("tune", campaign, "--jobs", 1)[1].split())
    assert all(
        words in summary for words in ("CERTIFIED", folder, "Calafiore-Campi", "relaxed on 0")
    )
    fleet = strict_json(cli("fleet", folder, "--plants", 1200, "--jobs", 1, "--json")[1])
    assert (fleet["plants"], fleet["status"], fleet["baseline"]["plants"]) == (
        1200,
        "certified",
        1200,
    )

    for finalists in ("success", "lau-ho", "5"):
        selected = strict_json(
            cli("select", folder, "--finalists", finalists, "--plants", 99, "--jobs", 1, "--json")[
                1
            ]
        )
        assert selected["selected_index"] in selected["candidates"]
    assert len(selected["candidates"]) == 5
    run = rt.open_run(folder)
    assert not set(run.finalists.original.costs) & set(run.fleet.costs)
    assert cli("export", folder, "--out", "c.npz")[0] == 0
    assert {"Q", "Q_selected", "P_selected"} < set(np.load("c.npz"))
    assert "Selection among the finalists" in Path(cli("report", folder)[1].strip()).read_text()


def test_a_later_fleet_test_settles_the_report_and_the_export(cli):
    assert (
        cli("tune", black_box_campaign(), "--fleet-plants", 0, "--jobs", 1, "--out", "run")[0] == 1
    )
    assert "CERTIFIED" in cli("fleet", "run", "--plants", 300, "--jobs", 1)[1]
    assert "<strong>certified" in Path(cli("report", "run")[1].strip()).read_text()
    assert cli("export", "run", "--out", "c.json")[0] == 0
    assert json.loads(Path("c.json").read_text())["status"] == "certified"


def test_json_stays_strict_and_alone_when_the_model_prints_and_fails(cli):
    campaign = black_box_campaign("print('chatter'); os.write(1, b'more'); w = float('inf')")
    code, out, err = cli(
        "tune", campaign, "--max-samples", 9, "--jobs", 1, "--json", "--out", "run"
    )
    assert (code, strict_json(out)["status"]) == (1, "exhausted")
    assert "chatter" in err
    assert (
        strict_json(cli("fleet", "run", "--plants", 5, "--jobs", 1, "--json")[1])["mean_cost"]
        is None
    )


def test_a_run_keeps_its_solver(cli):
    options = ["--max-samples", 2, "--jobs", 1]
    cli("tune", write("cart.toml", CART_TOML), "--solver", "osqp", "--out", "run", *options)
    assert cli("tune", "run", *options)[0] == 1
    assert cli("tune", "run", "--solver", "osqp", *options)[0] == 1
    code, _, err = cli("tune", "run", "--solver", "auto", *options)
    assert code == 2
    assert "keeps its solver, osqp" in " ".join(err.split())


def test_an_exception_is_reported_without_a_traceback(cli):
    code, _, err = cli("tune", black_box_campaign("assert c < 1, 'too hot'"), "--jobs", 1)
    assert code == 1
    assert all(words in err for words in ("too hot", "model.py, line 6", "same command again"))


def test_progress_names_the_estimates_and_the_target():
    states = []
    rt.tune(
        rt.load_problem(black_box_campaign()),
        progress=lambda stage, state: states.append((stage, str(state))),
    )
    last = [text for stage, text in states if stage == "tuning"][-1]
    assert all(word in last for word in ("samples", "alpha", "rho", "of 0.975"))
    assert states[-1] == ("fleet test", "1,000 of 1,000")


def test_plan_from_estimates(cli):
    arguments = ["plan", "--alpha", 0.07, "--rho", 0.9792, "--dim", 192]
    sizes = {
        need["key"]: need["size"] for need in strict_json(cli(*arguments, "--json")[1])["needs"]
    }
    assert sizes["copula"] == 2653 < sizes["copula_bound"]
    assert sizes["validated"] == 212
    assert all(size in cli(*arguments)[1] for size in ("4,939", "6,348", "29,156"))
    assert [
        cli("plan", *flags)[0] for flags in (["--alpha", 0.1], ["--alpha", 2, "--rho", 0.5])
    ] == [2, 2]


def test_plan_by_pilot_sets_the_threshold_that_tune_uses(cli):
    campaign = write("cart.toml", CART_TOML.replace("threshold = 10.5", "threshold_quantile = 0.3"))
    plan = strict_json(cli("plan", campaign, "--json")[1])
    assert (plan["dimension"], plan["alpha"]) == (4, 0.3)
    assert plan["needs"][0]["seconds"] > 0
    result = rt.tune(rt.load_problem(campaign), max_samples=200)
    assert result.threshold == plan["pilot"]["threshold"]
    assert result.threshold not in result.costs


def test_plan_from_paired_costs(cli):
    pairs = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 2000)
    np.savetxt("pairs.csv", pairs, delimiter=";", header="nominal;fleet")
    plan = strict_json(cli("plan", "pairs.csv", "--threshold", 0, "--json")[1])
    assert (plan["alpha"], plan["rho"]) == pytest.approx((0.5, 0.9), abs=0.02)
    assert "unreachable" in cli("plan", "pairs.csv", "--threshold", -9)[1]


@pytest.mark.parametrize(
    "A",
    [[[0, 1], [-2, -0.5]], np.dstack([[[0.9, 0.1], [0, 0.8]]] * 2)],
    ids=["continuous", "two discrete"],
)
def test_init_from_a_model_runs_as_it_is(cli, A):
    io.savemat("my model.mat", {"A": A, "B": [[0], [1]]})
    assert "check the guess" in cli("init", "my model.mat", "--out", "work")[1]
    assert rt.load_problem("work").model.continuous == (np.ndim(A) == 2)
    assert cli("tune", "work/campaign.toml", "--jobs", 1)[0] == 0
    assert cli("init", "my model.mat", "--out", "work")[0] == 2


@pytest.mark.parametrize("name", ["diesel-wide", "quadruple-tank"])
def test_init_from_a_bundled_plant(cli, name):
    assert cli("init", name)[0] == 0
    copied, bundled = (
        rt.tune(rt.load_problem(source), 1, max_samples=2) for source in ("campaign.toml", name)
    )
    np.testing.assert_array_equal(copied.costs, bundled.costs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tune", "deisel"], "Did you mean 'diesel'"),
        (["tune", "diesel", "--solver", "ospq"], "Did you mean 'osqp'"),
        (["tune", "diesel", "--solver", ""], "solver"),
        (["plan", "diesel", "--solver", ""], "solver"),
        (["tune", "diesel", "--jobs", 0], "jobs"),
        (["tune", "diesel", "--max-seconds", "nan"], "max_seconds must be"),
        (["tune", "diesel", "--threshold", "nan"], "threshold"),
        (["plan", "--alpha", 0.1, "--rho", 0.9, "--threshold", 1], "--threshold does not apply"),
        (["plan", "costs.csv", "--pilot-samples", 50], "--pilot-samples does not apply"),
        (["plan", "diesel", "--decimal", ","], "--decimal does not apply"),
        (["tune", "diesel", "--rule", "validated", "--nu", 0.01], "--nu does not apply"),
        (["init", "diesel", "--dt", 0.2], "--dt does not apply"),
        (["report", "."], "not a run folder"),
        (["init", "gone.mat"], "no such file"),
    ],
)
def test_bad_arguments(cli, arguments, message):
    code, _, err = cli(*arguments)
    assert code == 2
    assert message in err
