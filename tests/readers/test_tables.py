import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, strategies as st

import robusttune as rt
from robusttune.readers.series import held, read_paired_costs
from robusttune.readers.tables import read_table
from tests.helpers import cart

CLEAN = "time,höhe\n0,0.5\n1.5,-1250.25\n"
EXPECTED = [[0, 0.5], [1.5, -1250.25]]


def numbers(data, **options):
    table = read_table(data if isinstance(data, bytes) else data.encode(), **options)
    return table.numbers(range(table.width)).tolist()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def reference_from(text, **task):
    Path("r.csv").write_text(text)
    problem = cart(task={"reference": "r.csv", "steps": 4} | task)
    return problem.simulate(rt.Weights(np.eye(2), 1)).reference[:, 0].tolist()


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(code)
            for code in (
                "utf-8-sig",
                "utf-16",
                "utf-16-le",
                "utf-16-be",
                "utf-32",
                "cp1252",
                "mac-roman",
            )
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "  "),
        CLEAN.replace(",", " , "),
        "0,0.5\n1.5,-1250.25",
        "sep=;\ntime;y\n0;0,5\n1,5;-1250,25\n",
        "time;y\n0;0,5\n1,5;-1.250,25\n",
        "time;y\n0;0,5\n1,5;\u22121\u00a0250,25\n",
        'time,y\n"0","0,5"\n"1,5","-1250,25"\n',
        'time,y\n0,0.5\n1.5,"-1,250.25"\n',
        "Test 7, rig B\n2024\n\ntime,y,\ns,m,\n\n0,0.5,\n,,\n# a note\n1.5,-1250.25,\n\n",
        workbook(
            Notes=[["nothing"]],
            Data=[["Title"], [], [None, "time", "y"], [None, 0, 0.5], [None, 1.5, "-1250.25"]],
        ),
    ],
    ids=lambda data: repr(data[:12]) if data[:2] != b"PK" else "xlsx",
)
def test_files_as_people_save_them(data):
    assert numbers(data) == EXPECTED


@given(
    st.lists(st.tuples(st.floats(-1e9, 1e9), st.floats(-1e9, 1e9)), min_size=1),
    st.sampled_from([".", ","]),
)
def test_numbers_survive_either_decimal_mark(rows, mark):
    text = "t;y\n0.25;0\n" + "".join(f"{a!r};{b!r}\n" for a, b in rows)
    assert numbers(text.replace(".", mark))[1:] == [list(row) for row in rows]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("t;y\n0;1,234\n1;2,500\n", "line 2: 1,234 could be 1234 or 1.234"),
        ("t,y\n0,x\n1,2\n2,3\n", "line 2, column 2 holds 'x'"),
        ("t,y\n,1\n1,2\n2,3\n", "line 2, column 1 is empty"),
        ("t,y\n#N/A,#N/A\n1,2\n", "line 2, column 1 holds '#N/A'"),
        ("t,y\n0,1\n#DIV/0!,2\n2,3\n", "line 3, column 1 holds '#DIV/0!'"),
        ("t,y\n0,1\n1,nan\n", "line 3, column 2 holds 'nan'"),
        ("t,y\n0,1\n1,2\n2", "line 4, column 2 is empty"),
        ("t;y\n0;1,5\n1;2.5\n", "line 3, column 2"),
        ("t,y\n", "no rows of numbers"),
        (workbook(One=[[0, 1]], Two=[[0, 2]]), "One, Two"),
        (workbook(One=[[0, 1]])[:500], "truncated"),
        ("0,1\n" * 700_000, "200000 rows"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "data",
)
def test_what_cannot_be_read_is_named(data, message):
    with pytest.raises(rt.InputError, match=message):
        numbers(data)


def test_options_settle_ambiguities():
    assert numbers("t;y\n0;1,234\n", decimal=",") == [[0, 1.234]]
    assert numbers(workbook(One=[[0, 1]], Two=[[0, 2]]), sheet="Two") == [[0, 2]]


def test_a_reference_is_held_between_rows_whatever_the_rounding():
    assert held(np.array([[0, 1], [0.9, 2]]), 0.3, 5)[:, 0].tolist() == [1, 1, 1, 2, 2]
    assert reference_from("y1,Time (s)\n1,0\n2,0.15\n") == [1, 1, 2, 2]
    assert reference_from("t,grade,speed\n0,9,1\n0.1,9,2\n", reference_columns=["Speed"]) == [
        1,
        2,
        2,
        2,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n0.2,2\n0.1,3\n", "time 0.1 follows 0.2"),
        ("1,1\n", "Add a row for time 0"),
        ("0,1,2\n", "3 columns, and needs 2"),
    ],
)
def test_bad_references(text, message):
    with pytest.raises(rt.InputError, match=rf"task\.reference: r\.csv: .*{message}"):
        reference_from(text)


def test_paired_costs_by_heading_with_failures_kept():
    Path("pairs.csv").write_text("index,cost,nominal_cost\n0,2,1\n1,NaN,3\n2,Inf,4\n")
    nominal, costs = read_paired_costs(Path("pairs.csv"))
    assert (nominal.tolist(), costs.tolist()) == ([1, 3, 4], [2, np.inf, np.inf])
