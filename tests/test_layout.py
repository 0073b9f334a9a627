import ast

import pytest

import robusttune as rt
from tests.helpers import ROOT

LAYERS = {"ordinal": 0, "tuning": 1, "mpc": 1, "files": 2, "report": 2, "cli": 3}


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    for path in (ROOT / "robusttune" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("robusttune"):
                for other in {f"{node.module}.{alias.name}".split(".")[1] for alias in node.names}:
                    assert other == package or LAYERS.get(other, -1) < LAYERS[package], path


@pytest.mark.parametrize("module", [rt, rt.ordinal, rt.report])
def test_every_public_name_exists_and_is_documented(module):
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for name in module.__all__:
        assert getattr(module, name) is not None
        assert f"`{name}" in reference, name
