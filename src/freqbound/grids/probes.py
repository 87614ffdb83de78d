"""Where a grid's curves lie in its memory, and how they become what an engineer plots."""

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.grids.circuit import GridCircuit
from freqbound.grids.description import Description

COLUMNS = ("deviation_hz", "angle_deg", "voltage_pu", "mw", "mvar", "mechanical_mw", "field_pu")
_OF_A_UNIT = ("speed", "angle", "voltage", "power", "reactive", "mechanical", "field")
_OF_A_BUS = ("frequency", "terminal_re", "terminal_im")


class Probes:
    """For each unit and then each bus of a circuit that is metered."""

    def __init__(self, grid: Description, circuit: GridCircuit) -> None:
        assembly, islands = circuit.assembly, circuit.islands
        units = {n: unit for n, unit in enumerate(grid.units) if unit.terminal in islands}
        buses, self._hz = [bus for bus in islands if bus > 0], grid.case.nominal_hz
        self.devices = [*(unit.label for unit in units.values()), *(f"bus_{bus}" for bus in buses)]
        keys = [(name, n) for name in _OF_A_UNIT for n in units]
        keys += [(name, bus) for name in _OF_A_BUS for bus in buses]
        self._known = np.array([key in assembly.values for key in keys])
        own = (*(unit.terminal for unit in units.values()), *buses)
        frames = [assembly.value(("frame", islands[bus])) for bus in own]
        kept, self._frames = np.unique(frames, return_inverse=True)
        #: The slots of a frame to record.
        self.slots: Indices = np.array([*(assembly.values.get(key, 0) for key in keys), *kept])
        self._starts = [
            assembly.start(key) if known else 0
            for key, known in zip(keys, self._known, strict=True)
        ]
        self._shares = [
            [assembly.start((name, n)) for n in units] for name in ("online", "running")
        ]
        self._mva = np.array([unit.generator.mva for unit in units.values()])

    def curves(self, times: Floats, samples: Floats, fixed: Floats) -> Floats:
        """(column, device, sample), with the steady state before the event as the first sample."""
        count, signals = len(self._mva), len(self._known)
        rows = np.where(self._known, np.vstack([fixed[self._starts], samples[:, :signals]]), np.nan)
        of_units, of_buses = np.hsplit(rows, [len(_OF_A_UNIT) * count])
        speed, angle, voltage, power, reactive, mechanical, field = np.hsplit(
            of_units, len(_OF_A_UNIT)
        )
        frequency, real, imaginary = np.hsplit(of_buses, len(_OF_A_BUS))
        # The network's frame turns with the centre of inertia, and angles are given in the nominal.
        speeds = samples[:, signals:]
        turned = np.cumsum((speeds[1:] + speeds[:-1]) / 2 * np.diff(times)[:, None], axis=0)
        turned = 2 * np.pi * self._hz * np.pad(turned, ((2, 0), (0, 0)))[:, self._frames]
        online, running = fixed[self._shares]
        share = np.vstack([online, np.tile(running, (len(times), 1))])
        size, there, nothing = share * self._mva, np.where(share > 0, 1.0, np.nan), real * np.nan
        phasors = real + 1j * imaginary
        pairs = [
            (there * speed * self._hz, frequency * self._hz),
            (there * angle, np.unwrap(np.angle(phasors), axis=0)),
            (there * voltage, abs(phasors)),
            (size * power, nothing),
            (size * reactive, nothing),
            (size * mechanical, nothing),
            (there * field, nothing),
        ]
        columns = np.array([np.hstack(pair) for pair in pairs])
        columns[1] = np.degrees(columns[1] + turned)
        return columns.transpose(0, 2, 1)
