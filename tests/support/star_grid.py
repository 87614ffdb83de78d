"""A 50 Hz grid with many units under test, each on its own lossless line to a hub.

The hub has a large machine, the load, and a unit whose trip disturbs them all. Each unit under test
has a twin on another MVA base, with its records converted by hand.
"""

import cmath
import math
from dataclasses import dataclass, field, replace

import numpy as np

import freqbound
from support.raw_text import text

HZ = 50.0
#: Each line's reactance on 100 MVA, which is the base of the system and of the first of two twins.
LINE = 0.2
HUB, TWIN = 1, 100
TRIP = {"trip": {"bus": HUB, "unit": 2}}
#: The twin's base, over its original's.
RATIO = 2.5
_HUB_RECORDS = "1 'GENCLS' 1 4 0 /\n1 'TGOV1' 1 {} 0.4 1 0 2.5 7 0 /\n1 'GENCLS' 2 4 0 /\n"


@dataclass(frozen=True)
class Unit:
    """`records` holds each model's values. `power` and `reactance` are per unit on `mva`.

    A value that is marked `^` grows with the base, as a droop does, and one marked `_` shrinks, as
    a limit on power does. `{bus}` stands for the unit's bus, and `{next}` for the next unit's.
    """

    records: dict = field(default_factory=dict)
    power: float = 0.8
    voltage: float = 1.02
    reactance: float = 0.25
    mva: float = 100.0

    def values(self, model):
        return [
            float(word.strip("^_")) for word in self.records[model].format(bus=9, next=9).split()
        ]

    def twin(self):
        def rebased(word):
            scale = {"^": RATIO, "_": 1 / RATIO}.get(word[-1])
            return f"{float(word[:-1]) * scale:.12g}" if scale else word

        records = {m: " ".join(map(rebased, text.split())) for m, text in self.records.items()}
        sizes = {"power": self.power / RATIO, "reactance": self.reactance * RATIO}
        return replace(self, records=records, mva=self.mva * RATIO, **sizes)

    @property
    def terminal(self):
        return cmath.rect(
            self.voltage, math.asin(self.power * self.mva / 100 * LINE / self.voltage)
        )

    @property
    def injection(self):
        """Its complex power on 100 MVA."""
        return self.terminal * ((self.terminal - 1) / (1j * LINE)).conjugate()


class Star:
    """`units` go by name. The hub's second unit gives `lost`, in MW and Mvar."""

    def __init__(
        self, folder, units, lost, hub_mva, more_records="", loads="impedance", hub_droop=0.05
    ):
        self.units, self.bus = units, {name: k for k, name in enumerate(units, 2)}
        placed = {self.bus[name]: unit for name, unit in units.items()}
        placed |= {bus + TWIN: unit.twin() for bus, unit in placed.items()}
        arriving = sum(100 * ((u.terminal - 1) / (1j * LINE)).conjugate() for u in placed.values())
        self.load = arriving + lost + hub_mva / 2
        buses, lines, dyr = (
            [f"{HUB},'HUB',230,3,1,1,1,1,0"],
            [],
            _HUB_RECORDS.format(hub_droop) + more_records,
        )
        generators = [
            f"{HUB},'1',{hub_mva / 2},0,9999,-9999,1,0,{hub_mva},0,0.25",
            f"{HUB},'2',{lost.real},{lost.imag},{lost.imag},{lost.imag},1,0,{abs(lost)},0,0.25",
        ]
        for bus, unit in placed.items():
            angle, s = math.degrees(cmath.phase(unit.terminal)), 100 * unit.injection
            buses.append(f"{bus},'UNIT',230,2,1,1,1,{unit.voltage},{angle}")
            lines.append(f"{bus},{HUB},'1',0,{LINE}")
            generators.append(
                f"{bus},'1',{s.real},{s.imag},999,-999,{unit.voltage},0,{unit.mva},0,{unit.reactance}"
            )
            for model, values in unit.records.items():
                plain = values.replace("^", "").replace("_", "").format(bus=bus, next=bus + 1)
                dyr += f"{bus} '{model}' 1 {plain} /\n"
        load = f"{HUB},'1',1,1,1,{self.load.real},{self.load.imag}"
        rows = {"bus": buses, "unit": generators, "line": lines, "load": [load]}
        (folder / "star.raw").write_text(
            text(**{k: "\n".join(v) for k, v in rows.items()}), "utf-8"
        )
        (folder / "star.dyr").write_text(dyr, "utf-8")
        self.grid = {"raw": str(folder / "star.raw"), "dyr": str(folder / "star.dyr")}
        self.grid |= {"loads": loads, "balance": "swing", "reactive_limits": False}

    def config(self, seconds, event=TRIP, **parameters):
        return {
            "model": {"nominal_hz": HZ, "grid": self.grid, "parameters": parameters},
            "contingencies": {"event": event},
            "solver": {"horizon_s": seconds},
        }

    def run(self, seconds, disturbed=True, **parameters):
        """Each device's curves, after the trip or after a step of no load at all."""
        event = TRIP if disturbed else {"load_step": {"bus": HUB, "mw": 0}}
        curves = Curves(
            freqbound.signals([{}], self.config(seconds, event, **parameters)), self.bus
        )
        assert math.isclose(curves.times[-1], seconds), "it diverged"
        return curves


class Curves:
    def __init__(self, table, bus):
        self._bus = bus
        self._of = {str(name): rows for name, rows in table.groupby("device", observed=True)}
        self.times = self._of[f"bus_{HUB}"]["time_s"].to_numpy(float)

    def hub(self, column):
        return self.device(f"bus_{HUB}", column)

    def device(self, name, column):
        return self._of[name][column].to_numpy(float)

    def unit(self, name, column, twin=False):
        return self.device(f"{self._bus[name] + TWIN * twin}_1", column)

    def at_bus(self, name, column):
        return self.device(f"bus_{self._bus[name]}", column)

    def of_time(self, values):
        return lambda t: np.interp(t, self.times, values)


def misfit(found, expected):
    """The largest difference, as a share of the swing of `expected`."""
    return np.abs(found - expected).max() / np.ptp(expected)
