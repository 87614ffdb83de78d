"""Exciters, stabilisers and compensators, against their transfer functions and ceilings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import excitation, made_grids, psse_three_bus
from support.device_bench import Bench
from support.excitation import EFD, EXCITERS, FORCED, STABILISERS, START, record
from support.psse_three_bus import ROUND, at_times, curves

from freqbound.grids.devices.library import library

TIMES = np.linspace(0, 3, 61)
#: Records in which a zero has a meaning of its own, or the rectifier is in another mode.
SPECIAL = [
    ("SEXS", {"TB": 0, "TE": 0}),
    ("SCRX", {"CSWITCH": 1, "TE": 0}),
    ("IEEET1", {"TR": 0, "TA": 0, "KF": 0, "TF": 0, "SE1": 0}),
    ("ESDC1A", {"KE": 0}),
    ("ESDC1A", {"VRMAX": 0}),
    ("ESDC2A", {"VRMAX": 0, "KE": 0, "TB": 0, "TC": 0}),
    ("IEEET2", {"TA": 0, "TF2": 0}),
    ("IEEET1", {"E1": 3.1, "SE1": 0.33, "E2": 2.3, "SE2": 0.1}),
    ("ESAC1A", {"TA": 0, "VAMAX": 7}),
    ("EXAC1", {"KC": 1.0, "VRMAX": 12}),
    ("EXAC1", {"KC": 2.0, "VRMAX": 25}),
    ("ESAC2A", {"VFEMAX": 0}),
    ("ESAC6A", {"TC": 0, "VRMAX": 7}),
    ("ESAC6A", {"TB": 0, "TC": 0}),
    ("AC8B", {"KIR": 0, "KDR": 0, "TDR": 0, "SE1": 0}),
    ("EXST1", {"TA": 0, "VIMAX": 0.04}),
    ("ESST1A", {"TA": 0, "KLR": 20}),
    ("ESST3A", {"TA": 0, "TM": 0, "VBMAX": 3}),
    ("ESST4B", {"TR": 0, "TA": 0, "KIM": 0, "KG": 0, "VRMAX": 0.9}),
    ("EXPIC1", {"TA2": 0, "TA3": 0, "TA4": 0, "TF2": 0, "TE": 0}),
    ("EXPIC1", {"KP": 0, "KI": 0, "VR1": 6, "VRMAX": 5}),
]
#: Records in which a limit binds that another one hides in the usual record.
LIMITED = [
    *((name, {"VRMIN": 2}) for name in ("ESDC1A", "ESDC2A", "ESAC5A", "ESAC8B", "EXAC1", "EXAC1A")),
    *((name, {"VRMIN": 2.8, "VRMAX": 7}) for name in ("ESAC1A", "EXAC2", "ESAC2A", "AC8B")),
    *((name, {"VAMIN": 2.8, "VAMAX": 7}) for name in ("ESAC1A", "EXAC2", "ESAC2A", "ESAC6A")),
    *(
        (name, {"VIMAX": 0.048, "VIMIN": -0.01})
        for name in ("EXAC4", "ESAC4A", "EXST1", "ESST1A", "ESST3A", "EXST3")
    ),
    ("ESAC6A", {"VRMIN": 3, "VHMAX": 1.5}),
    ("AC7B", {"VAMIN": 0.45, "VFEMAX": 6, "VEMIN": 0}),
    ("AC8B", {"VPIDMAX": 5, "VPIDMIN": 2.5}),
    ("ESST1A", {"VAMIN": -1}),
    ("ESST3A", {"VRMAX": 2.75, "VRMIN": 1, "VGMAX": 2.2}),
    ("ESST4B", {"KIM": 0, "VRMIN": -0.5, "VBMAX": 4}),
    ("EXPIC1", {"VR1": 0.8, "VR2": 0.2}),
    ("EXPIC1", {"EFDMAX": 4, "VRMIN": 0.2}),
    ("IEEET3", {"VBMAX": 2.5}),
    *((name, {"EFDMAX": 2.6}) for name in ("EXST2", "ESST2A")),
]
SPECIAL_STABILISERS = [
    ("IEEEST", {"A3": 0, "A4": 0}),
    ("IEEEST", {"A2": 0}),
    ("IEEEST", {"A2": 0, "A4": 0}),
    ("IEEEST", {"A1": 0, "A2": 0, "A4": 0, "A6": 0}),
    ("IEEEST", dict.fromkeys(["A1", "A2", "A3", "A4", "A5", "A6", "T3", "T4"], 0)),
    ("IEEEST", {"T5": 0}),
    *(("IEEEST", {"ICS": code}) for code in (2, 3, 4, 5)),
    ("ST2CUT", {"T1": 0, "T3": 0, "K2": -0.01}),
    ("PSS2A", {"M": 0, "N": 0, "TW2": 0, "T6": 0}),
]
INPUTS = {1: "speed", 2: "frequency", 3: "power", 4: "mechanical", 5: "voltage"}


def cases(models, special):
    rows = [*((name, {}) for name in models), *special]
    return pytest.mark.parametrize(
        ("name", "changed"), rows, ids=["-".join([name, *changed]) for name, changed in rows]
    )


def bench(name, start=(), **changed):
    steady = START | {"field": EFD, "mechanical": START["power"], "speed": 0.0, "frequency": 0.0}
    return Bench(name, record((EXCITERS | STABILISERS)[name], **changed), **steady | dict(start))


def share_of_swing(found, expected):
    """The first sample is left out, since a lag of zero in a loop takes a moment."""
    return np.abs(found - expected)[1:].max() / np.abs(expected).max()


def test_every_model_has_a_reference():
    for kind, models in (("exciter", EXCITERS), ("stabiliser", STABILISERS)):
        assert {model.name for model in library().values() if model.kind == kind} == set(models)


@cases(EXCITERS, SPECIAL)
def test_an_exciter_follows_its_transfer_function(name, changed):
    device, step = bench(name, **changed), 1e-5
    assert device.cautions == []
    field = device.run(TIMES, tolerance=1e-9, sensed_voltage=START["voltage"] - step)["field"]
    gain, _, _ = EXCITERS[name](**changed)
    assert share_of_swing((field - EFD) / step, gain.step(TIMES)) < 3e-3


@cases(EXCITERS, SPECIAL + LIMITED)
def test_an_exciter_settles_on_its_ceiling_and_its_floor(name, changed):
    _, ceiling, floor = EXCITERS[name](**changed)
    ends = {0.5: ceiling}
    # A self-excited machine's floor is zero or nothing, and it nears that too slowly to test.
    if changed.get("KE") != 0:
        ends[1.5] = floor
    for voltage, expected in ends.items():
        run = bench(name, **changed).run([40.0], tolerance=1e-5, sensed_voltage=voltage, **FORCED)
        assert run["field"][-1] == pytest.approx(expected, abs=2e-3)


@cases(STABILISERS, SPECIAL_STABILISERS)
def test_a_stabiliser_follows_its_transfer_function(name, changed):
    device, step = bench(name, **changed), 1e-4
    assert device.cautions == []
    steady = device.run([1.0])["stabiliser"]
    for code, gain in STABILISERS[name](**changed).items():
        first = (START | {"mechanical": START["power"]}).get(INPUTS[code], 0.0)
        run = device.run(TIMES, tolerance=1e-9, **{INPUTS[code]: first + step})
        assert share_of_swing((run["stabiliser"] - steady) / step, gain.step(TIMES)) < 1e-3


def test_a_stabiliser_can_read_the_rate_of_change_of_voltage():
    found = bench("IEEEST", ICS=6).run(TIMES, voltage=lambda t: START["voltage"] + 1e-3 * t)
    expected = (STABILISERS["IEEEST"]()[1] * excitation.lag(0.01)).step(TIMES)
    assert share_of_swing(found["stabiliser"] / 1e-3, expected) < 1e-3


@pytest.mark.parametrize("name", STABILISERS)
def test_a_stabiliser_keeps_to_its_limits(name):
    low, high = {"STAB1": (-0.1, 0.1), "STAB2A": (-0.04, 0.04)}.get(name, (-0.08, 0.1))
    inputs = {"speed": lambda t: 0.05 * np.sin(4 * t), "power": lambda t: 0.8 + np.sin(4 * t) / 2}
    output = bench(name).run(TIMES, tolerance=1e-4, **inputs)["stabiliser"]
    assert (output.min(), output.max()) == pytest.approx((low, high))


@pytest.mark.parametrize(
    ("name", "VCL", "VCU", "live"),
    [
        ("IEEEST", 0, 0, [1, 1, 1]),
        ("IEEEST", 0.9, 0, [0, 1, 1]),
        ("IEE2ST", 0.9, 1.1, [0, 1, 0]),
        ("ST2CUT", -0.1, 0.1, [0, 1, 0]),
        ("ST2CUT", 0, 0.1, [1, 1, 0]),
    ],
)
def test_a_stabiliser_is_cut_off_by_the_voltage(name, VCL, VCU, live):
    device = bench(name, VCL=VCL, VCU=VCU)
    outputs = [device.run([0.1], speed=1e-3, voltage=v)["stabiliser"][0] for v in (0.8, 1, 1.2)]
    assert [int(output != 0) for output in outputs] == live


@pytest.mark.parametrize("name", EXCITERS)
def test_the_stabiliser_acts_as_a_fall_in_voltage_and_its_start_moves_nothing(name):
    device = bench(name, {"stabiliser": 0.02})
    cancelled = device.equations(stabiliser=0.03, sensed_voltage=START["voltage"] + 0.01)
    transducer = [state.data == "x.transducer" for state in device.traced.states]
    rates, outputs = cancelled(0.0, device.initial + 0.01 * np.array(transducer))
    assert np.abs(rates).max() < 1e-8
    assert outputs["field"] == pytest.approx(EFD)


def test_esst1a_can_take_the_stabiliser_after_its_regulator():
    field = bench("ESST1A", VOS=2, KF=0).run(TIMES, stabiliser=0.1)["field"]
    assert field == pytest.approx(EFD + 0.1)


def test_scrx_sends_a_negative_field_current_through_its_crowbar():
    assert bench("SCRX").run([1.0], field_current=-0.1)["field"] == pytest.approx(1.0)
    assert bench("SCRX", RC_RFD=0).run([1.0], field_current=-0.1)["field"] == pytest.approx(EFD)


def test_an_integrator_does_not_wind_up_at_a_limit():
    """The output leaves its ceiling by the proportional term as soon as the error ends."""
    device = bench("ESST4B", TR=0, TA=0, KPM=1, KIM=0, KG=0, VRMAX=1)
    dip = lambda t: START["voltage"] - (0.05 if t < 10 else 0.0)  # noqa: E731
    before, after = device.run([9.9, 10.1], sensed_voltage=dip)["field"]
    assert after / before == pytest.approx(1 - 5 * 0.05, abs=1e-4)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    name=st.sampled_from(sorted(EXCITERS)),
    field=st.floats(0.5, 9),
    reactive=st.floats(-0.4, 0.6),
    zeros=st.sets(st.sampled_from(["TR", "TA", "TB", "TC", "KF", "KC", "KD", "SE1", "KG", "TF2"])),
)
def test_an_exciter_starts_flat_or_is_refused_wherever_it_starts(name, field, reactive, zeros):
    start = {"field": field, "field_current": field, "reactive": reactive}
    device = bench(name, start, **dict.fromkeys(zeros & library()[name].fields.keys(), 0))
    if device.refusals:
        assert "rectifier gives no voltage" in device.refusals[0]
    else:
        assert device.drift() < 1e-6
        assert device.equations()(0.0, device.initial)[1]["field"] == pytest.approx(field)


@pytest.mark.parametrize(
    ("name", "changed", "text"),
    [
        ("SEXS", {"EMAX": 2}, "starts beyond a limit"),
        ("EXAC2", {"VLR": 2}, "beyond VLR"),
        ("IEEET1", {"SE2": 0.01}, "no rising curve"),
        ("IEEEST", {"A1": 0, "A2": 0, "A4": 0}, "more zeros than poles"),
        ("IEEEST", {"T2": 0}, "a lead and no lag"),
    ],
)
def test_what_is_changed_in_a_record_is_reported(name, changed, text):
    device = bench(name, **changed)
    assert [text in caution for caution in device.cautions] == [True]
    assert device.drift() < 1e-9


@pytest.mark.parametrize(
    ("name", "changed", "text"),
    [
        ("IEEET1", {"TE": 0}, "TE must be above zero"),
        ("IEEET1", {"KA": 0}, "gain of the regulator"),
        ("ESDC1A", {"VRMAX": 0, "E2": 0}, "VRMAX of zero"),
        ("EXST1", {"TF": 0}, "no time constant"),
        ("ESST4B", {"KP": 0, "KI": 0}, "no voltage"),
        ("ESST4B", {"KPR": 0, "KIR": 0}, "needs a gain"),
        ("IEEEST", {"T6": 0}, "no time constant"),
    ],
)
def test_a_record_that_has_no_meaning_is_refused(name, changed, text):
    assert text in bench(name, **changed).refusals[0]


@pytest.mark.parametrize(
    ("name", "values", "impedance"), [("IEEEVC", "0.02 0.1", 0.02 + 0.1j), ("COMP", "0.1", -0.1j)]
)
def test_a_compensator_adds_the_drop_across_its_impedance(name, values, impedance):
    sensed = Bench(name, values, **START).run([1.0], **FORCED)["sensed_voltage"]
    voltage = FORCED["voltage"] * np.exp(0.4j)
    current = np.conj((FORCED["power"] + 1j * FORCED["reactive"]) / voltage)
    assert sensed == pytest.approx(abs(voltage + impedance * current))


SLOW_SEXS = {"SEXS": "0.4 5 20 1 -50 50"}
#: Records, and for a column of the unit PSS/E's figures and the whole swing of its trace.
PSSE = {
    "SEXS": (SLOW_SEXS, "field_pu", [2.2067, 2.2779, 2.3710, 2.4759, 2.5032, 2.4289], 0.366),
    "IEEEST": (
        SLOW_SEXS | {"IEEEST": "1 0 0 0 0 0 0 0 0 0 0 0.02 1.65 1.65 100 0.1 -0.1 0 0"},
        "field_pu",
        [2.1804, 2.2284, 2.3752, 2.4488, 2.5010, 2.4434],
        0.366,
    ),
    "ESAC1A": (
        {"ESAC1A": "0.01 0.1 0 200 0.05 7 -7 1.333 0.02 0.8 0 0 1 0 0 0 0 10 -10"},
        "voltage_pu",
        [0.98331, 0.98944, 1.00594, 1.02299, 1.01831, 1.01810],
        0.0422,
    ),
}


@pytest.mark.parametrize("name", PSSE)
def test_a_model_answers_as_in_psse(tmp_path, name):
    records, column, figures, swing = PSSE[name]
    table = curves(psse_three_bus.write(tmp_path, {"GENROU": f"{ROUND} 0.1 0.8"} | records))
    assert at_times(table, "2_1", column) == pytest.approx(figures, abs=0.02 * swing)


#: One unit for each model. A stabiliser or a compensator works through SEXS.
COMPENSATORS = {"IEEEVC": "0.01 0.05", "COMP": "0.04"}
MODELS = [*EXCITERS, *STABILISERS, *COMPENSATORS]


@pytest.fixture(scope="module")
def every_model(tmp_path_factory):
    """Each unit's curves: undisturbed, after a load step, and the same with ten times the MVA.

    The system's base stays, so the last has other ratios of the units' bases to it.
    """
    records = made_grids.RECORDS | COMPENSATORS
    for name, model in (EXCITERS | STABILISERS).items():
        records[name] = " ".join(map(str, record(model)))
    found = {}
    for scale, steps in ((1, {"still": 1e-9, "step": 150}), (10, {"larger": 1500})):
        grid = made_grids.random_grid(0, 3 * len(MODELS), len(MODELS), ("TGOV1",), 60.0)
        grid.loads = {bus: load * scale for bus, load in grid.loads.items()}
        grid.lines = [(i, j, k, z / scale, b * scale) for i, j, k, z, b in grid.lines]
        grid.transformers = [(i, j, z / scale, ratio) for i, j, z, ratio in grid.transformers]
        for unit, name in zip(grid.units, MODELS, strict=True):
            unit.mw, unit.mva, unit.mw_max = unit.mw * scale, unit.mva * scale, unit.mw_max * scale
            unit.models = ("GENROU", "TGOV1", name, *(() if name in EXCITERS else ("SEXS",)))
        folder = tmp_path_factory.mktemp("every_model")
        (folder / "a.raw").write_text(made_grids.raw_text(grid, made_grids.solve(grid)), "utf-8")
        (folder / "a.dyr").write_text(made_grids.dyr_text(grid, records), "utf-8")
        events = {key: {"load_step": {"bus": 30, "mw": mw}} for key, mw in steps.items()}
        files = {"raw": str(folder / "a.raw"), "dyr": str(folder / "a.dyr")}
        table = curves(
            {"model": {"grid": files}, "solver": {"horizon_s": 3}, "contingencies": events}
        )
        units = {f"{unit.bus}_1": name for unit, name in zip(grid.units, MODELS, strict=True)}
        for (event, device), rows in table.groupby(["contingency", "device"]):
            found[event, units.get(device)] = rows
    return found


@pytest.mark.parametrize("name", MODELS)
def test_a_model_starts_flat_and_gives_the_same_on_another_base(every_model, name):
    still, step, larger = (
        every_model[key, name]["field_pu"] for key in ("still", "step", "larger")
    )
    assert np.ptp(still) < 1e-6
    assert np.ptp(step) > 1e-3
    assert larger.to_numpy() == pytest.approx(step.to_numpy(), abs=1e-3 * np.ptp(step))
