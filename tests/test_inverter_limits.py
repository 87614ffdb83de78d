"""What the inverter models do in a deep dip and at their limits, against closed forms."""

import numpy as np
import pytest
from support.device_bench import Bench
from support.inverter_records import REGCA1, plain, reeca1, reecb1, reecc1, repca1, wttqa1

from freqbound.grids.devices.library import library

CONTROL = {"active_order": 0.8, "reactive_order": 0.1, "power": 0.8, "reactive": 0.1}


def record(model, text, **changed):
    return dict(zip(library()[model].fields, plain(text).split(), strict=True)) | changed


def converter(reactive=0.1, **changed):
    return Bench("REGCA1", record("REGCA1", REGCA1, **changed), power=0.8, reactive=reactive)


def dip(depth, until):
    return lambda t: depth if t < until else 1.0


def test_a_converter_cuts_its_active_current_in_a_dip_and_ramps_it_back():
    found = converter(Rrpwr=0.5).run([0.9, 1.3, 1.5, 3], voltage=dip(0.6, 1), max_step=0.05)
    held = 1.22 * (0.6 - 0.4) / (0.9 - 0.4)
    expected = [0.6 * held * (0.6 - 0.4) / (0.8 - 0.4), held + 0.15, held + 0.25, 0.8]
    np.testing.assert_allclose(found["power"], expected, rtol=1e-3)


@pytest.mark.parametrize(("Khv", "current"), [(0.7, 0.1 - 0.7 * 0.1), (50, -1.3)])
def test_a_converter_absorbs_reactive_current_at_a_high_voltage(Khv, current):
    assert converter(Khv=Khv).run([1], voltage=1.3)["reactive"] == pytest.approx(1.3 * current)


@pytest.mark.parametrize(
    ("first", "order", "reached"), [(0.1, 1, 0.3), (0.1, -1, -1), (-0.1, -1, -0.4), (-0.1, 1, 1)]
)
def test_only_the_recovery_of_the_reactive_current_is_slowed(first, order, reached):
    found = converter(first, Iqrmax=0.2, Iqrmin=-0.3).run([1], reactive_order=order)
    assert found["reactive"] == pytest.approx(reached, rel=1e-4)


@pytest.mark.parametrize("active_first", [0, 1])
def test_the_currents_share_their_limit_by_priority(active_first):
    bench = Bench("REECB1", plain(reecb1(f"0 0 0 {active_first}", Imax=1.1)), **CONTROL)
    found = bench.run([1], voltage=0.75, plant_power=0.2, plant_reactive=-0.3)
    # The orders are ignored: in a dip the states stand still.
    ip, iq = 0.8 / 0.75, 0.1 + 2 * (0.25 - 0.01)
    ip, iq = (ip, np.sqrt(1.1**2 - ip**2)) if active_first else (np.sqrt(1.1**2 - iq**2), iq)
    assert [found["active_order"], found["reactive_order"]] == pytest.approx([ip, iq], rel=1e-5)


@pytest.mark.parametrize(("Thld", "after"), [(0, 0), (0.5, 0.15), (-0.5, 2 * (0.1 - 0.01))])
def test_support_lasts_for_a_dip_and_then_as_thld_says(Thld, after):
    bench = Bench("REECA1", record("REECA1", reeca1("0 0 0 0 0", Thld), Vref0=1.1), **CONTROL)
    found = bench.run([0.9, 1.45, 1.55], voltage=dip(0.8, 1), max_step=0.02)["reactive_order"]
    np.testing.assert_allclose(found, [0.1 + 2 * (0.3 - 0.01), 0.1 + after, 0.1], rtol=1e-3)


def test_the_tables_limit_the_currents_and_thld2_keeps_the_active_one_down():
    bench = Bench("REECA1", plain(reeca1("0 0 0 0 0", Thld2=0.5)), **CONTROL)
    found = bench.run([0.9, 1.45, 1.55], voltage=dip(0.4, 1), max_step=0.02)
    assert found["reactive_order"][0] == pytest.approx(0.8, rel=1e-4)
    np.testing.assert_allclose(found["active_order"], [0.3, 0.3, 0.8], rtol=1e-3)


@pytest.mark.parametrize("power", [0.6, -0.6])
def test_a_battery_stops_when_it_is_empty_or_full(power):
    first = CONTROL | {"active_order": power, "power": power}
    found = Bench("REECC1", plain(reecc1("0 0 0 0", T=10)), **first).run([4.9, 5.1])
    np.testing.assert_allclose(found["active_order"], [power, 0], atol=1e-9)


def test_a_plant_holds_its_integral_below_vfrz_and_sheds_power_at_a_high_frequency():
    first = {"plant_power": 0.8, "plant_reactive": 0.0, "power": 0.8, "reactive": 0.0}
    bench = Bench("REPCA1", plain(repca1("0 0 0 0", "0 1 1")), **first)
    found = bench.run([3], voltage=0.6, frequency=0.004)
    error = -15 * (0.004 - 0.0006)
    assert found["plant_reactive"] == pytest.approx(4 * 0.1, rel=1e-5)
    assert found["plant_power"] == pytest.approx(0.8 + error * (0.5 + 0.4 * (3 - 0.15)), rel=1e-5)


@pytest.mark.parametrize("flow", [0.8, -0.8])
def test_a_plant_that_watches_its_branch_from_the_wrong_end_is_reported(flow):
    first = CONTROL | {"plant_power": 0.8, "plant_reactive": 0.1, "flow_reactive": 0.0}
    bench = Bench("REPCA1", plain(repca1("0 1 2 1", "0 1 1")), flow_power=flow, **first)
    assert ["against the flow" in text for text in bench.cautions] == [True] * (flow < 0)


def test_the_torque_answers_speed_and_its_integral_stands_still_in_a_dip():
    speed = 0.86 + (0.8 / 1.1 - 0.6) * 0.7
    first = {"power": 0.8, "power_reference": 0.8, "generator_speed": speed}
    bench = Bench("WTTQA1", plain(wttqa1(0)), **first)
    for dipped, gain in [(0, 2 + 0.6 * 3), (1, 2)]:
        found = bench.run([3], generator_speed=speed + 0.01, voltage_dip=dipped)
        assert found["speed_reference"] == pytest.approx(speed)
        expected = (0.8 / speed + 1.1 * gain * 0.01) * (speed + 0.01)
        assert found["power_reference"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changed", "text"),
    [
        ({"PMAX": 0.5}, "the power order starts beyond a limit"),
        ({"Imax": 0.5}, "the active current starts beyond a limit"),
        ({"QMax": 0.05}, "the Q order starts beyond a limit"),
        ({"VMAX": 0.95}, "the voltage order starts beyond a limit"),
        ({"Vup": 0.95}, "Vdip and Vup"),
        ({"Imax": 0}, "Imax is zero"),
    ],
)
def test_a_start_beyond_a_limit_is_reported_and_stays_flat(changed, text):
    usual = record("REECB1", reecb1("0 1 1 0"))
    assert not Bench("REECB1", usual, **CONTROL).cautions
    bench = Bench("REECB1", usual | changed, **CONTROL)
    assert [found for found in bench.cautions if text in found]
    found = bench.run([5])
    assert [found["active_order"], found["reactive_order"]] == pytest.approx([0.8, 0.1])
