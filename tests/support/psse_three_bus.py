"""One machine against an infinite bus, with a few figures of what PSS/E gives for it.

The grid, the records and the figures are from the benchmarks of PowerSimulationsDynamics.jl (NREL).
The line between the two sources trips.
"""

import numpy as np

import freqbound

#: Seconds after the trip, at which the figures were read.
TIMES = [0.2, 0.5, 1, 2, 5, 10]
ROUND = "8 0.03 0.4 0.05 6.175 0.05 1.8 1.7 0.3 0.55 0.25 0.2"
SALIENT = "5 0.05 0.2 5 0 1 0.75 0.4 0.25 0.1 0.11 0.62"
LINE, LOAD = 0.01 + 0.12j, 2.5 + 0.3j
#: The power flow's voltages at the infinite bus, the machine and the load.
VOLTAGES = [(1.05, 0.0), (1.02, -0.944), (0.99341, -8.7697)]


def write(folder, records, mva=100.0, system_mva=100.0):
    """A config for the grid, where `records` gives each of the machine's models its values."""
    z = LINE * system_mva / 100
    buses = [
        f"{bus},'',138,{kind},1,1,1,{magnitude},{angle}"
        for bus, kind, (magnitude, angle) in zip((1, 2, 3), (3, 2, 1), VOLTAGES, strict=True)
    ]
    units = [
        "1,'1',153.335,73.271,100,-100,1.05,0,100,0,1e-5,0,0,1,1,100,318,0",
        f"2,'1',100,-3.247,100,-100,1.02,0,{mva},0,{0.25 * mva / 100},0,0,1,1,100,318,0",
    ]
    loads = [f"3,'1',1,1,1,{100 * LOAD.real},{100 * LOAD.imag}"]
    lines = [f"{i},{j},'1',{z.real},{z.imag},0" for i, j in ((1, 2), (1, 3), (2, 3))]
    rows = [row for section in (buses, loads, [], units, lines) for row in (*section, "0")]
    raw, dyr = folder / "three.raw", folder / "three.dyr"
    raw.write_text("\n".join([f"0,{system_mva},33,0,0,60", "", "", *rows, "Q", ""]), "utf-8")
    models = "".join(f"2 '{name}' 1 {values} /\n" for name, values in records.items())
    dyr.write_text("1 'GENCLS' 1 0 0 /\n" + models, "utf-8")
    return {
        "model": {"grid": {"raw": str(raw), "dyr": str(dyr), "loads": "impedance"}},
        "contingencies": {"line": {"line": {"from": 1, "to": 2, "circuit": 1}}},
    }


def curves(config):
    return freqbound.signals([{}], config)


def at_times(table, device, column):
    rows = table[table["device"] == device]
    return np.interp(TIMES, rows["time_s"], rows[column])
