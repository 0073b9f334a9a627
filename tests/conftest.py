import os
import re

import pytest
from hypothesis import settings

# The suite runs on several processes already.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capfd):
    """Run a command in this process. Returns its exit code, stdout and stderr."""
    from robusttune.cli import main

    def run(*arguments, notices=False):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        # Whether it compiles depends on which tests came first.
        return stop.value.code, out, err if notices else re.sub("Compiling the closed.*\n", "", err)

    return run
