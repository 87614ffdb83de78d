"""Bringing a case: `freqbound inspect`, substitutes, islands, DC lines, and the curves."""

import re
import sys

import numpy as np
import pytest
from support import EXAMPLES

import freqbound
from freqbound import cli
from freqbound.grids import loading

RAW, DYR = ((EXAMPLES / f"island.{kind}").read_text("utf-8") for kind in ("raw", "dyr"))
NUCLEAR = {"trip": {"bus": 106}}
OWN_EXCITER = """
from freqbound.grids.devices import device, lead_lag, limited_lag, start

@device("exciter", "ratio TB K TE low high")
def mine(u, p):
    error = start(u.field) / p.K + start(u.sensed_voltage) - u.sensed_voltage
    u.field = limited_lag(p.K * lead_lag(error, p.ratio * p.TB, p.TB), p.TE, p.low, p.high)
"""


def files(folder, raw=RAW, dyr=DYR):
    for kind, text in (("raw", raw), ("dyr", dyr)):
        (folder / f"case.{kind}").write_text(text, "utf-8")
    return {kind: str(folder / f"case.{kind}") for kind in ("raw", "dyr")}


def config(grid, event=NUCLEAR, seconds=5):
    return {
        "model": {"grid": grid},
        "contingencies": {"e": event},
        "solver": {"horizon_s": seconds},
    }


def nadir(grid):
    return freqbound.evaluate([{}], config(grid)).nadir_hz[0]


@pytest.fixture
def inspect(monkeypatch, capsys):
    def run(grid, *more):
        monkeypatch.setattr(sys, "argv", ["freqbound", "inspect", *grid.values(), *more])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, capsys.readouterr().out

    return run


def test_inspect_reports_every_problem_at_once_by_line(tmp_path, inspect):
    dyr = DYR.replace("105 'SEXS'", "105 'CSVGN1'").replace("0.901 0 1.2", "0.5 0 1.2")
    dyr = dyr.replace("102 'HYGOV' 1 0.05 0.4", "102 'HYGOV' 1 0.05 -0.4")
    dyr += "999 'GENCLS' 1 3 0 /\n"
    code, report = inspect(files(tmp_path, dyr=dyr))

    def line(start):
        return 1 + dyr[: dyr.index(start)].count("\n")

    assert code == 1 and report.endswith("The case cannot be simulated.\n")
    assert re.search(
        rf"line {line('105 ' + repr('CSVGN1'))}: .*% of the inertia.*CSVGN1: omit", report
    )
    assert f"line {line('999 ')}: GENCLS at 999" in report
    assert f"line {line('102 ' + repr('HYGOV'))}: HYGOV of 102_1: r must be above zero" in report
    assert "HYGOV of 101_1: the gate starts beyond a limit" in report


def test_inspect_measures_the_distance_from_the_stored_power_flow(tmp_path, inspect):
    def distance(raw):
        code, report = inspect(files(tmp_path, raw))
        assert code == 0 and "The case can be simulated" in report
        return float(re.search(r"by at most (\S+) p\.u\.", report)[1])

    doubled = re.sub(r"^(0, *)100(\.0*)?,", r"\g<1>50,", RAW, count=1)
    assert doubled != RAW and distance(RAW) < 1e-6 < 1e-3 < distance(doubled)


def test_a_model_that_we_lack_is_refused_left_out_or_written_by_the_user(tmp_path):
    (tmp_path / "mine.py").write_text(OWN_EXCITER, "utf-8")
    (without := tmp_path / "without").mkdir()
    usual, bare = nadir(files(tmp_path)), nadir(files(without, dyr=re.sub(".*SEXS.*", "", DYR)))
    grid = files(tmp_path, dyr=DYR.replace("SEXS", "MYEXC"))
    with pytest.raises(freqbound.DataError, match=r"substitute: \{MYEXC: omit\}"):
        nadir(grid)
    assert nadir(grid | {"substitute": {"MYEXC": "omit"}}) == bare != usual
    own = {"MYEXC": f"{tmp_path / 'mine.py'}:mine"}
    assert nadir(grid | {"substitute": own}) == pytest.approx(usual, rel=1e-9)


def test_a_control_that_nothing_listens_to_is_left_out_with_a_word(tmp_path, inspect):
    dyr = re.sub(r"106 'GENROU'.*", "106 'GENCLS' 1 5 0 /", DYR)
    code, report = inspect(files(tmp_path, dyr=dyr))
    assert code == 0 and "SEXS at 106, id 1, has nothing to control" in report


def test_a_unit_with_no_dynamics_is_a_negative_load_with_gradients(tmp_path):
    dyr = re.sub(r"^104 '[^/]*/", "", DYR, flags=re.MULTILINE)
    settings = config(files(tmp_path, dyr=dyr))
    ranges = {"mw_104_1": {"low": 0, "high": 300}, "inertia_scale": {"low": 0.5, "high": 1.5}}
    settings["model"]["parameters"] = ranges
    points = {"mw_104_1": [150.0, 149.0, 151.0], "inertia_scale": 1.0}
    row, low, high = freqbound.evaluate(points, settings).itertuples()
    assert row.d_nadir_hz_d_mw_104_1 == pytest.approx((high.nadir_hz - low.nadir_hz) / 2, rel=0.01)
    curves = freqbound.signals(points, settings).query("point == 0 and device == '104_1'")
    assert np.allclose(curves.mw, 150 * (curves.voltage_pu / curves.voltage_pu.iloc[0]) ** 2)


def test_too_many_units_are_refused_before_the_dynamics_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "MAX_UNITS", 14)
    with pytest.raises(freqbound.DataError, match="15 units in service exceed the limit of 14"):
        nadir(files(tmp_path, dyr="not a dyr file"))


def test_the_curves_agree_with_the_criteria_and_with_each_other(tmp_path):
    settings = config(files(tmp_path) | {"frequency": "machines"})
    curves = freqbound.signals([{}], settings)
    wide = curves.pivot(index="time_s", columns="device")
    units = [name for name in wide["mw"] if not name.startswith("bus_")]
    worst = wide["deviation_hz"][units].abs().max().max()
    assert worst == pytest.approx(freqbound.evaluate([{}], settings).nadir_hz[0], rel=1e-3)
    assert wide["mw"]["106_1"].iloc[:2].tolist() == pytest.approx([530, 0], abs=1e-3)
    # An angle against the nominal frame is the integral of its frequency.
    for device, lag in (("101_1", 0), ("bus_8", 0.04)):
        angle, hertz = wide["angle_deg"][device], wide["deviation_hz"][device]
        turned = np.trapezoid(hertz, hertz.index) + lag * hertz.iloc[-1]
        assert angle.iloc[-1] - angle.iloc[0] == pytest.approx(360 * turned, rel=1e-3)


def test_islands_have_their_own_frequencies(tmp_path):
    ties = [{"from": a, "to": b, "circuit": k} for a, b in ((7, 9), (8, 10)) for k in (1, 2)]
    settings = config(files(tmp_path), {"line": ties})
    ends = freqbound.trajectories([{}], settings).groupby("output").deviation_hz.agg(["min", "max"])
    assert ends.loc["island_1", "max"] > 1 and ends.loc["island_9", "min"] < -0.3
    found = freqbound.evaluate([{}], settings).nadir_hz[0]
    assert found == pytest.approx(ends.abs().max().max(), rel=1e-3)


def test_a_dc_line_holds_its_power_until_it_is_tripped(tmp_path):
    line = "'DC',1,100,300,500\n4,2,40,5,0,8,400,0.6\n12,2,40,15,0,9,400,0.6\n"
    raw = re.sub(r"(BEGIN TWO-TERMINAL DC DATA\n)", lambda m: m[1] + line, RAW)
    grid = files(tmp_path, raw) | {"loads": "power"}
    curves = freqbound.signals([{}], config(grid, {"line": {"from": 4, "to": 12}}, 20))
    given = curves.groupby("time_s").mw.sum()
    plain = freqbound.signals([{}], config(files(tmp_path), seconds=1)).groupby("time_s").mw.sum()
    # The cable loses I²R = 36 MW. Without it, the units are back at the plain case's output.
    assert given.iloc[0] - plain.iloc[0] == pytest.approx(36, abs=8)
    assert given.iloc[-1] == pytest.approx(plain.iloc[0], abs=3)


def test_a_load_steps_name_does_not_make_it_another_kind_of_parameter(tmp_path):
    tables = []
    for name in ("drop", "on_peak", "load_scale_down", "inertia_scale_test"):
        settings = config(files(tmp_path)) | {"limits": {"steady_state_hz": None}}
        settings["contingencies"] = {name: {"load_step": {"bus": 1, "mw": -50}}}
        tables.append(freqbound.evaluate([{}], settings))
    assert all(t.status[0] == "ok" and t.nadir_hz[0] == tables[0].nadir_hz[0] > 0 for t in tables)
