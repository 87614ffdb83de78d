"""Inverter and load models on a grid: flat, the same on another base, and as their diagrams say."""

import numpy as np
import pytest
from support import inverter_systems
from support.inverter_records import (
    REGCA1,
    TURBINE,
    reeca1,
    reecb1,
    reecc1,
    regfma1,
    repca1,
    wttqa1,
)
from support.star_grid import HUB, HZ, Star, Unit, misfit

import freqbound
from freqbound.grids.devices.library import library

SECONDS = 8
LOCAL, BRANCH, REMOTE = "0 0 0 0", f"0 {{bus}} {HUB} 1", f"{HUB} {{bus}} {HUB} 1"


def plant(power=0.6, **records):
    return Unit({"REGCA1": REGCA1} | records, power)


UNITS = {
    "solar, holding Q": plant(REECB1=reecb1("0 0 0 0"), REPCA1=repca1(LOCAL, "0 0 1", most=0.66)),
    "solar, line drop": plant(REECB1=reecb1("0 1 1 0"), REPCA1=repca1(BRANCH, "1 1 1")),
    "solar, remote bus": plant(REECB1=reecb1("0 0 0 0", Imax=0.7), REPCA1=repca1(REMOTE, "0 1 1")),
    "solar, power factor": plant(REECB1=reecb1("1 0 0 1", Imax=0.615)),
    "battery, charging": plant(
        -0.3, REECC1=reecc1("0 0 0 0"), REPCA1=repca1(LOCAL, "0 0 1", 1, -1)
    ),
    "wind, holding power": plant(
        REECA1=reeca1("0 1 1 0 0"), REPCA1=repca1(LOCAL, "0 0 1"), WTTQA1=wttqa1(1), **TURBINE
    ),
    "wind, holding speed": plant(
        REECA1=reeca1("0 1 1 0 0"), REPCA1=repca1(LOCAL, "0 0 1"), WTTQA1=wttqa1(0), **TURBINE
    ),
    "wind, one mass": plant(
        REECA1=reeca1("0 0 1 1 1"),
        REPCA1=repca1(LOCAL, "0 1 1", on_voltage=True).replace("0.04^", "0"),
        WTDTA1="5_ 0.3_ 0 0 0",
    ),
    "forming, overloaded": Unit({"REGFMA1": regfma1("1 1", Pmax=0.7, Qmax=0.2)}, 0.6),
    "forming, at its current limit": Unit({"REGFMA1": regfma1("0 0", Imax=0.76)}, 0.6),
    "forming, in a plant": Unit(
        {"REGFMA1": regfma1("0 0"), "REPCA1": repca1(LOCAL, "0 1 1")}, power=0.6
    ),
}


@pytest.fixture(scope="module")
def star(tmp_path_factory):
    return Star(tmp_path_factory.mktemp("inverters"), UNITS, lost=500 + 400j, hub_mva=5000)


@pytest.fixture(scope="module")
def curves(star):
    return star.run(SECONDS)


def power(curves, name, twin=False):
    return (curves.unit(name, "mw", twin) + 1j * curves.unit(name, "mvar", twin)) / 100


def test_every_inverter_model_is_on_the_grid():
    models = {m.name for m in library().values() if ".inverters." in m.equations.__module__}
    assert models == {model for unit in UNITS.values() for model in unit.records}


def test_they_start_flat(star):
    still = star.run(5, disturbed=False)
    for name, unit in UNITS.items():
        for twin in (False, True):
            found = power(still, name, twin)
            np.testing.assert_allclose(found, unit.injection, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("name", UNITS)
def test_another_base_changes_nothing(curves, name):
    np.testing.assert_allclose(power(curves, name, twin=True), power(curves, name), atol=1e-6)


@pytest.mark.parametrize("name", UNITS)
def test_the_response_is_that_of_the_diagram(curves, name):
    unit = UNITS[name]
    size, angle = (curves.of_time(curves.hub(column)) for column in ("voltage_pu", "angle_deg"))
    measured = (
        curves.hub("deviation_hz") if "remote" in name else curves.at_bus(name, "deviation_hz")
    )
    forming = "REGFMA1" in unit.records
    system = inverter_systems.grid_forming if forming else inverter_systems.grid_following

    def hub(t):
        return size(t) * np.exp(1j * np.radians(angle(t)))

    expected = system(unit, hub, curves.of_time(measured), curves.times)
    found = power(curves, name)
    assert misfit(found.real, expected.real) < 0.01
    assert misfit(found.imag, expected.imag) < 0.01


def test_the_current_limits_are_reached(curves):
    limits = {"solar, remote bus": 0.7, "solar, power factor": 0.615}
    for name, most in (limits | {"forming, at its current limit": 0.76}).items():
        current = abs(power(curves, name)) / curves.unit(name, "voltage_pu")
        assert current.max() == pytest.approx(most, rel=2e-3), name


def test_grid_forming_inverters_give_the_frequency_where_no_machine_is_left(tmp_path):
    star = Star(
        tmp_path, {"alone": Unit({"REGFMA1": regfma1("1 1")}, 0.3)}, 2 + 1j, 20, loads="power"
    )
    row = freqbound.evaluate(
        [{}], star.config(5, {"trip": [{"bus": HUB, "unit": k} for k in (1, 2)]})
    ).iloc[0]
    # The twins share the 12 MW that the hub's machines gave, and measure it through TPf.
    fall = HZ * 0.03 * 12 / 200
    assert row["status"] == "ok"
    assert [row["steady_state_hz"], row["rocof_hz_s"]] == pytest.approx(
        [fall, fall / 0.02], rel=1e-3
    )


def drawn(folder, record, loads="power"):
    """What the hub's load draws over what it drew, and the hub's frequency and voltage."""
    star = Star(folder, {}, lost=100 + 50j, hub_mva=1000, more_records=record, loads=loads)
    still, curves = star.run(2, disturbed=False), star.run(SECONDS)
    np.testing.assert_allclose(still.hub("deviation_hz"), 0, atol=1e-8)
    mw, mvar = (curves.device(f"{HUB}_1", column)[2:] for column in ("mw", "mvar"))
    hz, voltage = (curves.hub(column)[2:] for column in ("deviation_hz", "voltage_pu"))
    return curves.times[2:], mw / star.load.real, mvar / star.load.imag, HZ + hz, voltage


@pytest.mark.parametrize(
    ("record", "loads", "exponents"),
    [
        ("0 'LDFRAL' * 1.5 -1 3 2 /", "power", (1.5, -1, 0)),
        (f"{HUB} 'LDFRBL' 1 1.5 -1 3 2 /", "current", (3, 2, 1)),
        ("1 'LDFRAR' * 1.5 -1 3 2 /", "impedance", (0, 0, 2)),
    ],
)
def test_a_load_goes_with_a_power_of_the_frequency(tmp_path, record, loads, exponents):
    _, active, reactive, hz, voltage = drawn(tmp_path, record, loads)
    assert hz.min() < HZ - 0.3
    for found, exponent in zip((active, reactive), exponents, strict=False):
        np.testing.assert_allclose(
            found, (hz / HZ) ** exponent * voltage ** exponents[2], rtol=3e-4
        )


@pytest.mark.parametrize("form", ["BL", "OW", "ZN", "AR", "AL"])
def test_each_stage_sheds_its_share_after_its_pickup_and_the_breakers_time(tmp_path, form):
    record = f"{int(form != 'AL')} 'LDSH{form}' * 49.7 0.2 0.02 49.5 0.1 0.03 47 0.1 0.2 0.15 /"
    times, active, reactive, hz, _ = drawn(tmp_path, record)
    opened = [times[np.argmax(hz < f)] + t + 0.15 for f, t in [(49.7, 0.2), (49.5, 0.1)]]
    left = 1 - 0.02 * (times > opened[0]) - 0.03 * (times > opened[1])
    clear = np.abs(times[:, None] - opened).min(axis=1) > 0.03
    np.testing.assert_allclose(active[clear], left[clear], rtol=3e-4)
    np.testing.assert_allclose(reactive[clear], left[clear], rtol=3e-3)
