"""ANDES's exciters and stabilisers as a second opinion.

ANDES runs a made-up grid, and each of our models gets the inputs that the same model got there.
ANDES is given the values by name, since it reads several of these records in the wrong order.
"""

import numpy as np
import pytest
from support import made_grids
from support.device_bench import Bench
from support.excitation import EXCITERS, STABILISERS, record

from freqbound.grids.devices.library import library

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:invalid value encountered in sqrt"),
]
#: ANDES 2.0 has ESDC1A too, but fails to initialise it.
NAMES = """SEXS IEEET1 IEEET3 IEEEX1 EXDC2 ESDC2A EXST1 ESST1A ESST3A ESST4B EXAC1 EXAC2
EXAC4 ESAC1A ESAC5A AC8B IEEEST ST2CUT""".split()  # noqa: SIM905
#: ANDES's names for values, where they are not ours.
SPELT = {
    "SEXS": {"TA_TB": "TATB"},
    "IEEEX1": {"KF": "KF1"},
    "EXDC2": {"KF": "KF1"},
    "AC8B": {"KPR": "kP", "KIR": "kI", "KDR": "kD", "TDR": "Td"}
    | {"VPIDMAX": "VPMAX", "VPIDMIN": "VPMIN"},
    "IEEEST": {"ICS": "MODE"},
    "ST2CUT": {"ICS1": "MODE", "ICS2": "MODE2"},
}
#: Values that hide where ANDES 2.0 departs from the diagram. It leaves the transducer out of three
#: models and the rate feedback out of ESAC1A, and starts EXAC2 with KL in the place of KH.
CHANGED = {
    "ESDC2A": {"TR": 0},
    "EXAC1": {"TR": 0},
    "EXAC2": {"TR": 0, "KL": 0.7},
    "ESAC1A": {"KF": 0, "KA": 40},
}


def values(name):
    numbers = record((EXCITERS | STABILISERS)[name], **CHANGED.get(name, {}))
    return dict(zip(library()[name].fields, numbers, strict=True))


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    andes = pytest.importorskip("andes")
    folder = tmp_path_factory.mktemp("andes")
    grid = made_grids.random_grid(0, len(NAMES), len(NAMES), ("TGOV1",), 60.0)
    for unit in grid.units:
        unit.mva, unit.mw_max, unit.voltage, unit.models = 100.0, 100.0, 1.02, ("GENROU", "TGOV1")
    (folder / "made.raw").write_text(made_grids.raw_text(grid, made_grids.solve(grid)), "utf-8")
    (folder / "made.dyr").write_text(made_grids.dyr_text(grid), "utf-8")
    options = {"setup": False, "no_output": True, "default_config": True}
    system = andes.load(str(folder / "made.raw"), addfile=str(folder / "made.dyr"), **options)
    for name, machine in zip(NAMES, system.GENROU.idx.v, strict=True):
        given = {SPELT.get(name, {}).get(key, key): value for key, value in values(name).items()}
        given = {key: value for key, value in given.items() if key in system.models[name].params}
        if name in STABILISERS:
            system.add(name, given | {"avr": system.add("SEXS", {"syn": machine})})
        else:
            system.add(name, given | {"syn": machine})
    for bus in list(grid.buses)[::3]:
        shunt = system.add("Shunt", {"bus": bus, "Vn": 230, "g": 0.1, "b": -0.15, "u": 0})
        system.add("Toggle", {"model": "Shunt", "dev": shunt, "t": 0.1})
    system.setup()
    system.PFlow.run()
    system.TDS.config.update(tf=3.0, tstep=1 / 200, no_tqdm=1, tol=1e-8)
    assert system.TDS.run()
    return system


@pytest.mark.parametrize("name", NAMES)
def test_a_model_answers_as_it_does_in_andes(system, name):
    machines, place, history = system.GENROU, NAMES.index(name), system.dae.ts
    times = np.array(history.t)

    def curve(variable, row=place):
        return history.get_data(variable, a=[row])[:, 0]

    fed = {
        "voltage": curve(machines.v),
        "power": curve(machines.Pe),
        "reactive": curve(machines.Qe),
    }
    fed |= {"field_current": curve(machines.XadIfd), "speed": curve(machines.omega) - 1}
    start = {key: row[0] for key, row in fed.items()} | {"field": curve(machines.vf)[0]}
    inputs = {key: lambda t, row=row: np.interp(t, times, row) for key, row in fed.items()}
    [found] = (
        Bench(name, values(name), **start)
        .run(times, tolerance=1e-6, max_step=0.02, **inputs)
        .values()
    )
    expected = curve(system.models[name].vsout, 0) if name in STABILISERS else curve(machines.vf)
    if name == "EXDC2":
        # ANDES multiplies this model's output by the speed, and PSS/E does not.
        expected = expected / curve(machines.omega)
    assert np.abs(found - expected).max() < 0.005 * np.ptp(expected)
