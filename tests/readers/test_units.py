"""Headings as loggers, spreadsheets and engineers write them. The factors are from NIST SP 811."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import robusttune as rt
from robusttune.readers.series import Wanted, read_series
from robusttune.readers.spellings import _tables
from robusttune.readers.tables import read_table
from robusttune.readers.time_column import TimeBase
from robusttune.readers.unit_meanings import meanings
from robusttune.readers.units import conversion
from tests.helpers import ROOT

PSI, GALLON, DEGREE = 6.894757, 3.785412, math.pi / 180
# The signal's unit, what 36 becomes in it, and headings that are parted by |.
CONVERTED = [
    ("m/s", 10, "v (kmph)|Wind Speed (KMPH)|v (KM/H)|v [Km/hr]|v (kph)|v_kmh|km/h|KM/H|speed km/h"),
    ("m/s", 10, "speed_km_h|speed_km/h|Speed (OBD)(km/h)|v [km h-1]|v / km/h|v, km/h|SpeedKmh"),
    ("m/s", 10, "v (kilometres per hour)|v [km·h⁻¹]|v {km/h}|v/(km/h)|v in km/h|v_km_per_h"),
    ("m/s", 16.09344, "mph|MPH|v (mi/h)|speed_mph|v (miles/hour)"),
    ("km/h", 129.6, "GPS Speed (Meters/second)|v (M/S)|v (m/sec)|v_mps|v_m_s|m/s|v [m.s^-1]"),
    ("m/s", 10, "speed (km/h) ref|speed_kmh_sp|speed [km/h].1|kmh_front|speed (km/h) (target)"),
    ("m/s", 10, "speed <km/h>|speed\uff08km/h\uff09|speed【km/h】|km/h speed|speed km/h raw"),
    ("degC", 20 / 9, "T°F|T1°F|T℉|°F inlet|T°F sp|T <°F>"),
    ("K", 36, "ΔT [°C]|delta T [°C]|dT [°C]|deltaT_degC|T [Δ°C]|temperature difference (C)"),
    ("K", 20, "ΔT [°F]|ΔT°F|superheat [delta_degF]"),
    ("degC", 36, "ΔT [K]|superheat [°C]"),
    ("K", 309.15, "Tdelta_in [°C]|width [°C]|superheater [°C]"),
    ("barg", 0.36, "p gauge [kPa]|gauge pressure (kPag)|p_gauge_kPa"),
    ("-", 0.36, "valve%|valve %|% open"),
    ("mm", 36, "x10|x10 [mm]|max100 [mm]|rain gauge [mm]|tank N°1|level 1/10 [mm]"),
    ("rad", 36, "theta_r|angle_U"),
    ("m/s", 18.52, "v (kts)|v (Knots)"),
    ("m/s^2", 353.0394, "accel X (G)|a (g)"),
    ("m/s2", 10.9728, "a (ft/s²)|a (ft/sec^2)|a (ft/s/s)"),
    ("rad", 36 * DEGREE, "angle (Grad)|angle (°)|angle (DEG)|angle_deg|angle (degrees)|a (º)"),
    ("rad/s", 36 * DEGREE, "gyro X (deg/sec)|gyro (dps)|w (°/s)|w (Deg/Sec)|w_deg_s"),
    ("rpm", 36, "n (1/min)|n [min-1]|n [min⁻¹]|Engine RPM(RPM)|n (r/min)|n (tr/min)|n (U/MIN)"),
    ("rad/s", 3.769911, "n (rev/min)|n (1/min)|n (Rpm)|rpm|n (Upm)"),
    ("Hz", 0.6, "f (1/min)"),
    ("Pa", 36e3, "p (KPa)|Pressure(Kpa)|p (KPA)|p_kpa|p (kN/m2)|p (kPa abs)|p (kilopascal)"),
    ("kPa", 36 * PSI, "p (PSI)|BHP (psia)|p (lbf/in2)|p (lb/in²)|PSI"),
    ("kPa", 3600, "p (Bar)|p (BAR)|p (bara)|p (bar(a))|p [bar abs]"),
    ("kPa", 3.6, "Barometer (mb)|p (MBAR)|p (hPa)|p (HPA)"),
    ("kPa", 36e3, "p (MPa)|p (N/mm2)"),
    ("kPa", 4.799606, "p (mmHg)|p (mm Hg)|p (Torr)"),
    ("kPa", 3530.394, "p (kg/cm2)|p (kgf/cm²)"),
    ("Pa", 353.0394, "p (mmH2O)|p (mmWS)"),
    ("barg", 0.36 * PSI, "THP (psig)|p (PSIG)|p (psi gauge)|p [psi(g)]|p_psig"),
    ("kPa gauge", 3600, "p (barg)|p (bar g)|p (barü)"),
    ("L/min", 36 * GALLON, "q (gpm)|q (GPM)|Fuel flow rate/minute(gal/min)"),
    ("L/min", 600, "q (m3/h)|q (m³/hr)|q (M3/H)|q (m^3/h)|flow_m3_h|flow_m3h|m3/h"),
    ("l/h", 2160, "q (LPM)|q (L/MIN)|q (litres/min)|flow_l_min"),
    ("Nm3/min", 0.6, "q (Nm3/h)|q (Nm³/h)"),
    ("kg/s", 10, "m (t/h)|m (tph)|m (tonnes/hr)"),
    ("kg/h", 129.6, "Mass Air Flow Rate(g/s)|maf (G/S)"),
    ("kg", 16.32933, "m (lbs)|m (LB)"),
    ("Nm", 36e3, "M (kNm)|M (KNM)|M (kN·m)|M (kN-m)|M (kN m)|M (kN.m)"),
    ("N*m", 36, "M (Nm)|M (NM)|M (nm)|M (N-m)|torque_Nm"),
    ("Nm", 48.80945, "M (lb-ft)|M (ft-lbs)|M (lbf·ft)|M (ftlb)"),
    ("kW", 26.84520, "P (hp)|P (HP)|P (bhp)"),
    ("kW", 26.47796, "P (PS)"),
    ("W", 36e3, "P (KW)|P (kw)|P (kJ/s)"),
    ("W", 36e6, "P (MW)"),
    ("W", 0.036, "P (mW)"),
    ("V", 0.036, "U (mV)|U (mv)|U (millivolts)"),
    ("A", 36e-6, "I (µA)|I (μA)|I (uA)"),
    ("m", 0.036, "h (MM)|h_mm|level mm|h/mm|h (Millimeters)"),
    ("mm", 914.4, "h (in)|h (inches)|h (INCH)"),
    ("K", 309.15, "T (°C)|T (deg C)|T (DEGC)|T (℃)|T (^oC)|T (oC)|T (C)|T (Grad C)|T (Â°C)"),
    ("K", 309.15, "T (Celsius)|T (degrees Celsius)|temp_c_degC|temp_C|°C|T (ºC)|temp_c"),
    ("C", 20 / 9, "Coolant Temperature(°F)|T (F)|T (deg. F)|T (Fahrenheit)|temp_F"),
    ("K/s", 0.6, "rate (°C/min)|rate (K/min)"),
    ("-", 0.36, "Throttle Position(Manifold)(%)|u (pct)|u (Percent)"),
    ("%", 36, "x (wt%)|x (mol %)|h (%RH)"),
    ("counts", 36, "n (COUNTS)"),
    ("ticks", 36, "n (Ticks)"),
    (
        "m",
        36,
        "h|level|level_sp|level (setpoint)|tank_a|level_min|F|T|M|level_2|set_point|upper link",
    ),
]
REFUSED = [
    ("kPa", "p (barg)|p (psig)|p (kPa gauge)|p (bar(g))|p_barg|psig|p (kPag)|p (mpa)|p (MPA)"),
    ("barg", "p (bar)|p (psia)"),
    ("m3/h", "q (Nm3/h)|q (scfm)|q (kscmh)|q (STB/d)|flow_Nm3h"),
    ("m", "h (counts)|h (ticks)|h (kg)|level_kg|h (Nm)|h (%)|h (NM)|km/h|h (9**9**9)"),
    ("ticks", "h (mm)|h (steps)|h_mm"),
    ("rad/s", "w (Hz)|w (1/s)"),
    ("rad", "a (grad)"),
    ("K", "T_f|T_c|F"),
    ("m", "level_in"),
    ("kPa", "p_atm"),
    ("W", "P (mw)|P (dBm)"),
    ("V", "U (MV)"),
    ("L", "V (ML)"),
    ("kg", "m (ton)|m (tons)"),
    ("wt%", "x (mol%)"),
    ("rpm", "speed %|speed%|% speed|speed <counts>|km/h speed|T°F"),
    ("rpm", "speed (x1000) [rpm]|speed x1000 [rpm]|speed [rpm] x1000|RPMx1000|speed x 1,000"),
    ("rpm", "n \u00d710³ [rpm]|n*0.1 [rpm]|n/1000 [rpm]|n (1000s) [rpm]|n (thousands) [rpm]"),
    ("bara", "p gauge [kPa]|p_gauge|GaugePressure (bar)|p gauge [bara]"),
    ("barg", "p_abs|p abs [barg]"),
    ("K", "superheat [°F]|temperature rise [°C]"),
]


def read(heading, unit, time="t", name="y1", same=None):
    table = read_table(f"{time};{heading}\n0;36\n1;37\n".encode())
    wanted = Wanted([name], [unit], "columns", same_units=same or {})
    return read_series(table, wanted, TimeBase(1.0, "s"), 1)[0].item()


@pytest.mark.parametrize(
    ("heading", "unit", "value"),
    [(heading, unit, value) for unit, value, texts in CONVERTED for heading in texts.split("|")],
)
def test_spellings_that_are_converted(heading, unit, value):
    assert read(heading, unit) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    ("heading", "unit"), [(text, unit) for unit, texts in REFUSED for text in texts.split("|")]
)
def test_spellings_that_are_refused(heading, unit):
    with pytest.raises(rt.InputError, match="same_units"):
        read(heading, unit)


def test_a_unit_after_a_bar():
    assert read("speed|km/h", "m/s") == pytest.approx(10)
    assert read("level|mm", "m") == pytest.approx(0.036)
    assert read("tank|level", "m") == 36


def test_what_the_signal_s_own_name_says():
    assert read("target [°F]", "K", name="ΔT") == pytest.approx(20)
    assert read("p gauge [kPa]", "bar", name="p gauge") == pytest.approx(0.36)
    assert read("speed x1000 [rpm]", "rpm", name="speed x1000") == 36


def test_the_key_settles_a_factor_and_a_doubtful_difference():
    assert read("n (x1000) [rpm]", "rpm", same={"x1000 rpm": "krpm"}) == pytest.approx(36e3)
    assert read("superheat [°C]", "K", same={"°C": "°C"}) == pytest.approx(309.15)


def test_a_row_of_units():
    assert read("p\ns;PSI", "kPa") == pytest.approx(36 * PSI)
    assert read("temp\n;K", "degC") == pytest.approx(36 - 273.15)
    for unit in ("barg", "clicks"):
        with pytest.raises(rt.InputError, match="same_units"):
            read(f"p\ns;{unit}", "kPa")


def test_every_listed_spelling_has_a_meaning():
    assert [word for word in _tables()[0] if not meanings(word)] == []


def test_there_and_back_is_no_change():
    words, rng = (
        [word for word in _tables()[0] if len(meanings(word)) == 1],
        np.random.default_rng(0),
    )
    for given in words:
        alike = [word for word in words if meanings(given)[0].converts_to(meanings(word)[0])]
        wanted = str(rng.choice(alike))
        (a, b), (c, d) = conversion(given, wanted, {}), conversion(wanted, given, {})
        assert (36 * a + b) * c + d == pytest.approx(36)


@pytest.mark.parametrize(("same", "value"), [({"barg": "kPa"}, 36), ({"barg": "bar"}, 3600)])
def test_the_key_that_says_what_a_spelling_is(same, value):
    Path("r.csv").write_text("t,p (barg)\n0,36\n")
    signals, task = {"y_units": ["kPa"], "same_units": same}, {"steps": 1, "reference": "r.csv"}
    problem = rt.mpc_problem({"A": 0.5, "B": 1, "dt": 1}, signals=signals, task=task)
    assert problem.reference.item() == pytest.approx(value)


@pytest.mark.parametrize(
    ("folder", "change"),
    [
        ("kmph", "changes its reference"),
        ("barg", "now refused"),
        pytest.param("delay", "now refused", marks=pytest.mark.slow),
    ],
)
def test_a_released_folder_opens_as_it_was_read_and_says_so(cli, folder, change):
    shutil.copytree(ROOT / "tests/fixtures/format-2" / f"misread-{folder}", "run")
    assert change in rt.open_run("run").problem.origin.misread
    code, out, err = cli("export", "run")
    assert (code, "misread" in " ".join((out + err).split())) == (0, True)
