"""`compare_with_andes` on raw cases."""

import sys

import numpy as np
import pandas as pd
import pytest
from support.grids import INERTIA, grid_config, made_config, step, trip

import freqbound
from freqbound.grids.andes.opinion import known_differences
from freqbound.simulation.resolve import resolve

pytestmark = pytest.mark.xdist_group("grids")

WITH_SPEED = """
from freqbound.grids.devices import State, device, lag, lead_lag, start


@device("exciter", "TR KA TA TB TC VRMAX VRMIN KE TE KF TF1 SWITCH E1 SE1 E2 SE2")
def EXDC2(u, p):
    # Kundur's have no saturation, and this small step takes none to a limit.
    field = State("field", start(u.field))
    change = field.value - start(u.field)
    error = lag(start(u.voltage) - u.voltage, p.TR) - p.KF / p.TF1 * (change - lag(change, p.TF1))
    rate = (lag(p.KA * lead_lag(error, p.TC, p.TB), p.TA) - p.KE * change) / p.TE
    u.field = field.moves(rate) * (1 + u.speed)
"""


@pytest.mark.slow
def test_the_two_differ_by_two_speed_terms_and_what_andes_is_not_given_is_said(tmp_path):
    ranges = INERTIA | {"load_scale": {"low": 0.9, "high": 1.1}}
    config = grid_config("kundur", step(8, 100), ranges, loads="impedance")
    config["contingencies"]["tie"] = {"line": {"from": 7, "to": 8, "circuit": 1}}
    table = freqbound.compare_with_andes(
        {"inertia_scale": [0.6] * 2, "load_scale": [1, 0.95]}, config
    )
    # The figure is from a separate run of ANDES 2.0.0.
    np.testing.assert_allclose(table["andes_nadir_hz"][0], 0.13019, rtol=1e-3)
    # One term is a damping D equal to a unit's output, which is 0.78 p.u. here. The other is in
    # the exciters, and lowers the voltage and so the load.
    (tmp_path / "theirs.py").write_text(WITH_SPEED)
    config["model"]["grid"]["substitute"] = {"EXDC2": f"{tmp_path / 'theirs.py'}:EXDC2"}
    config["model"]["parameters"] = INERTIA | {f"GENROU_D_{bus}_1": -0.78 for bus in range(1, 5)}
    del config["contingencies"]["tie"]
    undamped = freqbound.evaluate({"inertia_scale": [0.6]}, config, gradients=False)
    np.testing.assert_allclose(undamped["nadir_hz"], 0.13019, rtol=0.005)
    assert 1 < table["error"][0] < 1.5 and table["nadir_hz"].notna().all()
    assert "trip of one unit" in table["failure"][1] and "load_scale = 1" in table["failure"][2]
    assert "by the speed" in table.attrs["notes"][0]
    assert "4 EXDC2 record(s), ANDES multiplies" in table.attrs["notes"][1]


@pytest.mark.slow
def test_what_andes_lacks_is_named(tmp_path):
    config, point = made_config(tmp_path, trip(11), {}, loads="current"), pd.DataFrame(index=[0])
    with pytest.raises(freqbound.ConfigError, match=r"model\.grid\.loads: ANDES is not run"):
        freqbound.compare_with_andes(point, config)
    config["model"]["grid"]["loads"] = "power"
    with (tmp_path / "made.dyr").open("a") as file:
        file.write("0 'LDFRAL' * 1 0 0 0 /\n")
    with pytest.raises(freqbound.DataError, match=r"line \d+: ANDES has no model LDFRAL"):
        freqbound.compare_with_andes(point, config)


def test_only_the_misreads_that_touch_the_case_are_listed(tmp_path):
    grid = resolve(made_config(tmp_path, trip(11), {"inertia_scale": (0.5, 1.5)})).tables.grid
    notes = " ".join(known_differences(grid))
    assert "For 1 HYGOV record(s), ANDES leaves out Tr" in notes and "GGOV1" not in notes


def test_a_missing_extra_gives_the_command(tmp_path, monkeypatch):
    config = made_config(tmp_path, trip(11), {"inertia_scale": (0.5, 1.5)})
    monkeypatch.setitem(sys.modules, "andes", None)
    with pytest.raises(freqbound.FreqboundError, match=r'pip install "\.\[grids\]"'):
        freqbound.compare_with_andes({"inertia_scale": [1]}, config)
