"""The machines in the simulator, against PSS/E's figures and a swing equation solved by SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import psse_three_bus as three_bus
from support.psse_three_bus import LINE, LOAD, ROUND, SALIENT, TIMES, VOLTAGES, at_times, curves

from freqbound.grids.devices.library import library

#: A record, and PSS/E's angle in degrees: at the start, at TIMES, and its whole swing.
PSSE = {
    "GENROU": (f"{ROUND} 0.1 0.8", 55.095, [54.188, 53.280, 54.978, 54.919, 55.841, 56.876], 4.32),
    "GENROE": (
        f"{ROUND} 0.0392 0.2672",
        57.729,
        [56.830, 55.925, 57.684, 57.776, 59.225, 61.230],
        7.44,
    ),
    "GENSAL": (SALIENT, 35.489, [34.857, 34.642, 35.380, 35.464, 35.724, 35.766], 1.29),
    "GENSAE": (SALIENT, 33.491, [32.897, 32.867, 33.439, 33.566, 33.976, 34.114], 1.51),
}
UNSATURATED = (f"{ROUND} 0 1", 58.962, [58.070, 57.185, 58.948, 59.103, 60.788, 63.293], 9.24)
RECORDS = {name: figures[0] for name, figures in PSSE.items()} | {"GENCLS": "4 2"}


@pytest.mark.parametrize(("name", "figures"), [*PSSE.items(), ("GENROU", UNSATURATED)])
def test_a_machine_swings_as_in_psse(tmp_path, name, figures):
    record, first, later, swing = figures
    table = curves(three_bus.write(tmp_path, {name: record}))
    assert table.loc[table["device"] == "2_1", "angle_deg"].iloc[0] == pytest.approx(
        first, abs=0.01
    )
    assert at_times(table, "2_1", "angle_deg") == pytest.approx(later, abs=0.02 * swing)


def test_the_classical_machine_follows_its_swing_equation(tmp_path):
    """After the trip it feeds the load's bus through one line, as does the infinite bus."""
    infinite, terminal, load = (size * np.exp(1j * np.radians(turn)) for size, turn in VOLTAGES)
    inner = terminal + 0.25j * (2 * terminal - infinite - load) / LINE
    own, other, shunt = 1 / (LINE + 0.25j), 1 / LINE, np.conj(LOAD) / abs(load) ** 2

    def rates(_, x):
        source = abs(inner) * np.exp(1j * x[0])
        current = own * (source - (own * source + other * infinite) / (own + other + shunt))
        torque = (1 - 2 * x[1]) / (1 + x[1]) - (source * current.conjugate()).real
        return [2 * np.pi * 60 * x[1], torque / (2 * 4)]

    solved = solve_ivp(rates, (0, 10), [np.angle(inner), 0], t_eval=TIMES, rtol=1e-9, atol=1e-12)
    expected = np.degrees(solved.y[0])
    found = at_times(curves(three_bus.write(tmp_path, {"GENCLS": "4 2"})), "2_1", "angle_deg")
    assert found == pytest.approx(expected, abs=0.02 * np.ptp(expected))


@pytest.mark.parametrize("name", RECORDS)
def test_a_machine_starts_flat(tmp_path, name):
    config = three_bus.write(tmp_path, {name: RECORDS[name]})
    config["contingencies"] = {"none": {"load_step": {"bus": 3, "mw": 1e-9}}}
    unit = curves(config).query("device == '2_1'")
    assert np.ptp(unit["angle_deg"]) < 1e-5
    assert unit["mw"].to_numpy() == pytest.approx(100)


@pytest.mark.parametrize("name", RECORDS)
def test_a_machine_gives_the_same_on_other_bases(tmp_path, name):
    scales = {"H": 0.4, "D": 0.4, "X": 2.5}
    values = zip(library()[name].fields, RECORDS[name].split(), strict=True)
    rebased = " ".join(str(float(value) * scales.get(key[0], 1)) for key, value in values)
    usual = curves(three_bus.write(tmp_path, {name: RECORDS[name]}))
    other = curves(three_bus.write(tmp_path, {name: rebased}, mva=250, system_mva=1000))
    for column in ("angle_deg", "voltage_pu", "mw", "mvar"):
        assert at_times(other, "2_1", column) == pytest.approx(at_times(usual, "2_1", column), 1e-4)
