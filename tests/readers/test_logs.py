from datetime import datetime, timedelta

import numpy as np
import pytest

from robusttune.errors import InputError
from robusttune.readers.logs import LogLayout, read_log
from tests.helpers import write

ROWS = [(2 * k, 0 if k < 4 else 50, 20 + k / 4) for k in range(40)]
PLAIN = [f"{t},{u},{y}" for t, u, y in ROWS]
START = datetime(2024, 2, 28, 23, 59, 30)


def read(lines, inputs=("Q",), outputs=("T",), like=None, **more):
    return read_log(write("log.csv", "\n".join(lines)), LogLayout(inputs, outputs, **more), like)


def timed(heading, time):
    return [f"{heading},Q,T", *(f"{time(t)},{u},{y}" for t, u, y in ROWS)]


@pytest.mark.parametrize(
    ("lines", "how"),
    [
        (["t,Q,T", *PLAIN], {}),
        (PLAIN, {"inputs": ["1"], "outputs": [2]}),
        (["0,1,2", *PLAIN], {"inputs": [1], "outputs": [2]}),
        ([f"{t},,{u},{y}" for t, u, y in ROWS], {"inputs": [2], "outputs": [3]}),
        ([f"{u} {y}" for _, u, y in ROWS], {"inputs": [0], "outputs": [1], "row_period": 2}),
        (["Time;q [%];t2;T [K]", *(f"{t};{u};1;{y}".replace(".", ",") for t, u, y in ROWS)], {}),
        (["time,Q,T", *PLAIN[::-1]], {}),
        (["time,Q,T", "\uff10\uff0e\uff10,0,20", *PLAIN[1:]], {}),
        (["time,Q,T", *PLAIN[:9], PLAIN[10], PLAIN[9], *PLAIN[11:]], {}),
        (["time,Q,T", *PLAIN[:9], "time,Q,T", *PLAIN[9:], "Stopped by the user"], {}),
        (["time,Q,T", *PLAIN[:9], "99999,50,22", *PLAIN[9:]], {}),
        ([",time,Q,T", *(f"{k},{line}" for k, line in enumerate(PLAIN))], {}),
        (timed("time", lambda t: t + 5000), {}),
        (timed("time", lambda t: t % 30), {}),
        (timed("Date", lambda t: 45700.5 + t / 86400), {}),
        (timed("time", lambda t: 45700.5 + t), {}),
        (timed("millis", lambda t: 1000 * t), {}),
        (timed("time [min]", lambda t: t / 60), {"time_unit": "s"}),
        (timed("time [0.1 s]", lambda t: 10 * t), {}),
        (timed("time [0.1 s]", lambda t: 10 * t), {"time_unit": "s"}),
        (timed("t (x10 ms)", lambda t: 100 * t), {}),
        (timed("time [1/100 s]", lambda t: 100 * t), {}),
        (timed("time [ticks]", lambda t: 50 * t), {"time_unit": "20 ms"}),
        (timed("time", lambda t: 1000 * t), {"time": "time [ms]"}),
        (timed("clock", lambda t: 1000 * t), {"time_unit": "ms"}),
        (timed("time", lambda t: 1_700_000_000_000_000_000 + t * 10**9), {}),
        (timed("when", lambda t: START + timedelta(seconds=t)), {}),
        (timed("when", lambda t: (START + timedelta(seconds=t)).time()), {}),
        (timed("time", lambda t: t - t % 8), {}),
        (timed("Time,Time(ms)", lambda t: f"{t % 10},{1000 * t}"), {}),
    ],
)
def test_each_way_of_logging_reads_the_same(lines, how):
    log = read(lines, **how)
    found = np.column_stack([log.times, log.inputs[0].values, log.outputs[0].values])
    assert found == pytest.approx(np.array(ROWS), abs=1e-5)


def test_a_step_on_two_rows_of_one_time_keeps_both():
    log = read(["time,Q,T", "0,7,20", *PLAIN])
    assert (log.times[:3].tolist(), log.inputs[0].values[:2].tolist()) == ([0, 0, 2], [7, 0])


def test_dropouts_and_gaps_are_counted():
    log = read(["time,Q,T", "-6,0,", "-4,NaN,Bad", "-2,0,#N/A", *PLAIN[:9], *PLAIN[20:], "80,5"])
    assert np.flatnonzero(np.isnan(log.outputs[0].values)).tolist() == [0, 1, 2, 32]
    assert "dropouts in T: 4 (line 3 holds 'Bad'); gaps: 1, the longest 24 s" in log.reading


def test_a_later_log_is_converted_to_the_units_of_the_first():
    first = read(["time [min],Q,T [degC]", *PLAIN])
    log = read(["time [s],Q,T [K]", *PLAIN], like=first)
    assert (log.time_unit, log.times[30]) == ("min", pytest.approx(1))
    assert log.outputs[0].values[0] == pytest.approx(20 - 273.15)
    with pytest.raises(InputError, match="has no unit, and an earlier log is in min"):
        read(["time,Q,T", *PLAIN], like=first)


@pytest.mark.parametrize(
    ("lines", "how", "words"),
    [
        (PLAIN, {}, "no headings: give numbers"),
        (["time,Q1,T", *PLAIN], {}, "Did you mean 'Q1'"),
        (["time,Q,Q", *PLAIN], {}, "columns 1 and 2 are both 'Q'"),
        (PLAIN, {"inputs": [1], "outputs": [3]}, "column 3 holds nothing"),
        (["Q,T", *(f"{u},{y}" for _, u, y in ROWS)], {}, "--row-period"),
        (timed("time [ticks]", lambda t: t), {}, 'one count .* --time-unit "ms", "0.1 s"'),
        (timed("time", lambda t: 45700.5 + t / 86400), {}, "seconds or a date in Excel's days"),
        (["time,temp_sp,temp_pv", *PLAIN], {"inputs": ["temp"]}, "'temp_sp' or 'temp_pv'"),
        (["time,Q,T", *PLAIN[:5]], {}, "under 10 rows"),
        (["time,Q,T", *(f"{line} C" for line in PLAIN)], {}, "40 of its 40 cells are not numbers"),
        (timed("time", lambda t: f"{t // 60}:{t % 60:02}"), {}, 'with --time-unit "hh:mm" or'),
    ],
)
def test_refusals_name_the_remedy(lines, how, words):
    with pytest.raises(InputError, match=words) as error:
        read(lines, **how)
    assert "[task]" not in str(error.value)
