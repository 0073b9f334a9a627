import datetime as dt
import shutil
from pathlib import Path

import numpy as np
import pytest

import robusttune as rt
from robusttune.readers.tables import read_table
from robusttune.readers.time_column import TimeBase, read_time
from tests.helpers import ROOT
from tests.readers.test_tables import workbook

PLANT = {"A": 0.5 * np.eye(2), "B": np.eye(2), "dt": 60}
SIGNALS = {"y_names": ["level", "temp"], "y_units": ["m", "degC"]}
EXPECTED = [[1, 20], [1, 20], [2, 30]]


def problem_from(content, signals=SIGNALS, **task):
    name = "r.csv" if isinstance(content, str) else "r.xlsx"
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return rt.mpc_problem(PLANT, signals=signals, task={"steps": 3, "reference": name} | task)


@pytest.mark.parametrize(
    "content",
    [
        ",time_s,level,temp\n0,0,1,20\n1,120,2,30\n",
        "Time in min,level,temp\n0,1,20\n2,2,30\n",
        "time [us],level,temp\n0,1,20\n120000000,2,30\n",
        "Time (hr),level,temp\n0,1,20\n0.03,2,30\n",
        "millis,level,temp\n0,1,20\n120000,2,30\n",
        "Zeit,level,T\n0,1,20\n120,2,30\n",
        "time,temperature,level\n0,20,1\n120,30,2\n",
        "time,temp_sp,level_sp\n0,20,1\n120,30,2\n",
        "time,level [mm],temp [K]\n0,1000,293.15\n120,2000,303.15\n",
        "stamp,level,temp\n2024-03-01T23:59:00,1,20\n2024-03-02T00:01:00,2,30\n",
        "time,level,temp\n00:00:00,1,20\n00:02:00,2,30\n",
        workbook(Log=[["time", "level", "temp"], [dt.time(8), 1, 20], [dt.time(8, 2), 2, 30]]),
    ],
    ids=lambda content: content.split("\n")[0] if isinstance(content, str) else "Excel times",
)
def test_tables_as_people_save_them(content):
    np.testing.assert_allclose(problem_from(content).reference, EXPECTED)


def test_a_key_names_the_time_column():
    problem = problem_from(
        "level,temp,tick\n1,20,0\n2,30,2\n", time_column="tick", time_column_unit="min"
    )
    np.testing.assert_allclose(problem.reference, EXPECTED)


def test_a_single_column_of_percentages():
    Path("r.csv").write_text("50%\n75%\n")
    problem = rt.mpc_problem({"A": 0.5, "B": 1, "dt": 1}, task={"steps": 3, "reference": "r.csv"})
    assert problem.reference.ravel().tolist() == [0.5, 0.75, 0.75]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,level [kg],temp\n0,1,20\n", "kg"),
        ("duration,level,temp\n0,1,20\n5,1,20\n3,2,30\n", "duration"),
        (workbook(Log=[["time", "level", "temp"], [0, 1, "=B2*20"]]), "formula"),
    ],
    ids=["unit", "segments", "formulas"],
)
def test_what_cannot_be_reconciled_is_refused(content, message):
    with pytest.raises(rt.InputError, match=message):
        problem_from(content)


def test_a_released_folder_whose_table_was_misread_says_so(cli):
    shutil.copytree(ROOT / "tests/fixtures/format-1/misread", "run")
    run = rt.open_run("run")
    assert run.result.samples > 0
    assert run.recommendation == "none"
    code, out, err = cli("export", "run")
    assert code == 0
    assert "misread" in " ".join((out + err).split())


@pytest.mark.parametrize(
    ("first", "second", "is_clear"),
    [
        ("25-03-01", "25-03-02", False),  # a day with the year first, and a year with it last
        ("24-03-25", "25-03-25", True),
        ("31.12.24", "01.01.25", True),
        ("12/31/1999", "01/01/2000", True),
    ],
)
def test_dates_across_midnight(first, second, is_clear):
    content = f"time,level,temp\n{first} 23:59:00,1,20\n{second} 00:01:00,2,30\n"
    if is_clear:
        np.testing.assert_allclose(problem_from(content).reference, EXPECTED)
        return
    with pytest.raises(rt.InputError, match="whole year first"):
        problem_from(content)
    table, released = read_table(content.encode()), TimeBase(60, "s", as_format_2=True)
    assert read_time(table, 0, released)[0][1] == 364 * 86400 + 120
