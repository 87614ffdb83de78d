"""Every governor on one grid: flat, the same on another base, and as it is written out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import block_systems, governor_systems
from support.star_grid import HZ, Star, Unit, misfit

import freqbound
from freqbound.grids.devices.library import library

SECONDS, LOST, HUB_MVA = 12, 1500 + 0j, 15_000
MACHINE = {"GENCLS": "4_ 5_"}
STEAM = "25_ 0.25 0.1 0.15 0.06_ -0.02_ 0.93_ 0.2_ 0.3 {} 6 {} 0.5 {} 0.2 {}"
ONE_SHAFT = STEAM.format("0.25 0", "0.3 0", "0.25 0", "0.2 0")
#: Shares that add up to 0.9 and 0.5.
TWO_SHAFTS = STEAM.format("0.4 0.05", "0.3 0.1", "0.1 0.15", "0.1 0.2")
GENERAL = (
    "{} 0.045 0.8 0.012 -0.05 8 1.5 0.5 0.6 0.78 0.15 0.4 1.6 0.18 0.3 0.1 {} 3 2 0.67 {} {} "
    "0.03 -0.1 0.002 {} 10 0.1 90 {} 4 5 99 -99"
)
#: The loops of `block_systems`, as records: the output at the start, and the values.
WRITTEN_OUT = {
    "TGOV1": (0.7, "0.04^ 0.4 0.82_ 0.3_ 2.5 8 0.5_"),
    "IEEEG1": (0.8, f"0 0 {ONE_SHAFT}"),
    "IEESGO": (0.7, "0.25 0.3 0.15 0.3 6 0.4 22_ 0.6 0.45 0.83_ 0.1_"),
    "GAST": (0.8, "0.045^ 0.4 0.2 3 0.88_ 2.5 0.9_ 0.1_ 0.3_"),
    "HYGOV": (0.6, "0.04 0.3 6 0.1 0.4 0.015 0.68 0.1 1.2 1.1_ 0.5_ 0.07"),
    "IEEEG2": (0.6, "20_ 30 6 0.4 0.7_ 0.1_ 0.8"),
    "IEEEG3": (0.6, "0.25 0.05 0.02 -0.1 0.58 0.1 0.04 0.3 6 0.9 0.55 1.1 1.4_ 1.2_"),
    "PIDGOV": (
        0.8,
        "1 0.04 0.5 3 0.6 0.5 0.05 0.3 0.3_ 0.1 0.5 0.5_ 0.8 0.85_ 1_ 0.84 0 0.9 1 0.02 -0.1",
    ),
    "DEGOV1": (0.8, "0 0.2 0.1 0.5 8_ 1 0.1 0.2 0 0.885_ 0 0.04^ 0.1"),
}
#: The deadband below and above, and Trate over the machine's base, of the forms that have them.
BELOW, ABOVE, TRATE = 0.002, 0.0005, 0.8


def unit(model, values, power=0.7):
    return Unit(MACHINE | {model: values}, power)


def with_deadband(model):
    power, values = WRITTEN_OUT[model]
    values = values.replace("^", "").replace("_", "").removeprefix("0 0 " * (model == "IEEEG1"))
    return unit(f"{model}D", f"{values} {ABOVE} {-BELOW} {100 * TRATE}", power * TRATE)


UNITS = {model: unit(model, values, power) for model, (power, values) in WRITTEN_OUT.items()}
UNITS |= {f"{model}D": with_deadband(model) for model in WRITTEN_OUT if model != "IEEEG2"}
UNITS |= {
    "GGOV1": unit("GGOV1", GENERAL.format("1 1", 0, 1, 0.4, 0.01, 0)),
    "GGOV1 on its valve, late": unit("GGOV1", GENERAL.format("-1 0", 0.2, 1, 0, 0.01, 0.001)),
    "GGOV1 on its order, hot": unit("GGOV1", GENERAL.format("-2 1", 0, 0.82, -2, 0.01, 0)),
    "GGOV1 isochronous, held back": unit("GGOV1", GENERAL.format("0 0", 0, 1, 0, 0.0003, 0)),
    "GGOV1D": unit("GGOV1D", GENERAL.format("1 0", 0, 1, 0, 9, 0) + f" {ABOVE} {-BELOW}"),
    "TGOV2": unit("TGOV2", "0.05^ 0.3 0.82_ 0 0.3 6 0.4_ 0.5 0.2 1 3"),
    "GAST2A": unit(
        "GAST2A",
        "25 0.1 0.2 1 0.04 0.2 80 0.12 1.1 -0.1 0.02 0.77 1 0.05 1 0.4 0 0.2 0.8 15 2.5 450 3.3 "
        "700 550 -0.3 1.3 0.5 950 0.23 930",
    ),
    "WSIEG1": unit(
        "WSIEG1", f"0 0 {ONE_SHAFT} 0.003 0.001 0.004_ 0.3_ 0.4_ 0.62_ 0.75_ 1_ 1_ 0 0 0 0 0"
    ),
    "IEEEG1 with two shafts": unit("IEEEG1", f"{{next}} 1 {TWO_SHAFTS}"),
    "second shaft": Unit(MACHINE, 0.7 * 0.5 / 0.9 / 0.5, mva=50),
}


@pytest.fixture(scope="module")
def star(tmp_path_factory):
    return Star(tmp_path_factory.mktemp("governors"), UNITS, LOST, HUB_MVA)


@pytest.fixture(scope="module")
def curves(star):
    return star.run(SECONDS)


def test_every_governor_is_on_the_grid():
    models = {model.name for model in library().values() if model.kind == "governor"}
    assert models == {model for unit in UNITS.values() for model in unit.records} - {"GENCLS"}


def test_they_start_flat(star):
    still = star.run(5, disturbed=False)
    for name, unit in UNITS.items():
        for twin in (False, True):
            found = still.unit(name, "mechanical_mw", twin)
            np.testing.assert_allclose(found, unit.power * unit.mva, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("name", UNITS)
def test_another_base_changes_nothing(curves, name):
    twins = [curves.unit(name, "mechanical_mw", twin) for twin in (False, True)]
    assert misfit(*twins) < 1e-6


def expected(name, curves):
    """The mechanical power per unit, from the speed and electrical power that the unit had."""
    first = "IEEEG1 with two shafts" if name == "second shaft" else name
    model, unit = first.split()[0], UNITS[first]
    hz = curves.unit(first, "deviation_hz")
    seen = hz - hz.clip(-BELOW * HZ, ABOVE * HZ) if model.endswith("D") else hz
    if name.removesuffix("D") in WRITTEN_OUT:
        return unit.power + written_out(model, curves, hz, seen)
    steps = np.arange(0, SECONDS + 0.01, governor_systems.STEP)
    speeds = curves.of_time(seen / HZ)(steps).tolist()
    if model.startswith("GGOV1"):
        powers = curves.of_time(curves.unit(name, "mw") / 100)(steps).tolist()
        power = governor_systems.ggov1(unit.values(model), unit.power, speeds, powers)
    elif model in ("TGOV2", "GAST2A"):
        power = getattr(governor_systems, model.lower())(unit.values(model), unit.power, speeds)
    else:
        power = governor_systems.wsieg1(unit.values(model), unit.power, speeds)[int(name != first)]
    return np.interp(curves.times, steps, power)


def written_out(model, curves, hz, seen):
    loop = getattr(block_systems, model.removesuffix("D").lower())
    f = curves.of_time(seen)
    options = {"t_eval": curves.times, "rtol": 1e-6, "atol": 1e-8, "max_step": 0.1}
    path = solve_ivp(
        lambda t, y: loop.plant(t, f(t), y, ())[1], (0, SECONDS), loop.start, **options
    )
    # The turbine's damping goes with the speed itself, and not with what the governor sees of it.
    power = np.array([loop.plant(0, f, y, ())[0] for f, y in zip(hz, path.y.T, strict=True)])
    rating = block_systems.ARGUMENTS[model.removesuffix("D")].get("rating", 1)
    return power / rating * (TRATE if model.endswith("D") else 1)


@pytest.mark.parametrize("name", UNITS)
def test_the_response_is_that_of_the_diagram(curves, name):
    # Where GGOV1's diagram remembers one step, here 1 ms, the model has a lag of 20 ms.
    allowed = 0.02 if name in ("GGOV1 on its order, hot", "GGOV1 isochronous, held back") else 0.002
    assert misfit(curves.unit(name, "mechanical_mw") / 100, expected(name, curves)) < allowed


#: The value that sets each model's droop, and whether it is the droop's inverse.
DROOPS = {"K": -1, "K1": -1, "W": -1, "R": 1, "sigma": 1, "Rperm": 1, "DROOP": 1}


def with_double_droop(unit):
    records = dict(unit.records)
    for model in records.keys() - MACHINE.keys():
        fields, words = list(library()[model].fields), records[model].split()
        key = next((key for key in ("R", "DROOP") if key in fields), None)
        at = fields.index(key or next(key for key in DROOPS if key in fields))
        number = words[at].rstrip("^_")
        words[at] = words[at].replace(number, str(float(number) * 2.0 ** DROOPS[fields[at]]))
        records[model] = " ".join(words)
    return replace(unit, records=records)


def test_droop_scale_multiplies_every_droop(star, tmp_path):
    units = {name: with_double_droop(unit) for name, unit in UNITS.items()}
    by_hand = Star(tmp_path, units, LOST, HUB_MVA, hub_droop=0.1).run(5)
    scaled = star.run(5, droop_scale=2)
    for name in UNITS:
        assert misfit(*(run.unit(name, "mechanical_mw") for run in (scaled, by_hand))) < 1e-6, name


def test_headroom_caps_what_every_governor_gives(star, curves):
    """The turbines' damping adds a little, as the frequency falls."""
    capped = star.run(4, headroom_pu=0.01)
    for name in UNITS:
        free, held = (run.unit(name, "mechanical_mw") for run in (curves, capped))
        damping = -100 * 0.5 * capped.unit(name, "deviation_hz") / HZ
        assert (held - held[0] - damping).max() < 1.1 < (free - free[0]).max(), name


@pytest.mark.parametrize("power", [-0.3, 1.5])
def test_they_start_flat_beyond_their_limits(tmp_path, power):
    units = {name: replace(unit, power=power) for name, unit in UNITS.items()}
    still = Star(tmp_path, units, LOST, HUB_MVA).run(3, disturbed=False)
    for name in units:
        assert np.ptp(still.unit(name, "mechanical_mw")) < 1e-5, name


def test_the_gradient_sees_when_a_deadband_opens_on_a_valve_at_its_rate_limit(tmp_path):
    star = Star(tmp_path, {"WSIEG1": UNITS["WSIEG1"]}, lost=60 + 0j, hub_mva=600)
    key = "WSIEG1_db1_2_1"
    config = star.config(5, **{key: {"low": 0.002, "high": 0.004}})
    rows = freqbound.evaluate({key: [0.003, 0.0029, 0.0031]}, config)
    slope = (rows["nadir_hz"][2] - rows["nadir_hz"][1]) / 0.0002
    assert rows[f"d_nadir_hz_d_{key}"][0] == pytest.approx(slope, rel=0.02)
