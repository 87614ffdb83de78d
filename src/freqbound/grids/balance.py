"""Which units keep the balance of power in a power flow, and which voltages they hold."""

import numpy as np

from freqbound.arrays import Floats
from freqbound.errors import ConfigError
from freqbound.grids.case import Bus, Finding
from freqbound.grids.description import Description


class Balance:
    """Its arrays have an entry for each unit."""

    def __init__(self, grid: Description) -> None:
        self._grid, islands = grid, grid.islands()
        generators = [unit.generator for unit in grid.units]
        self._islands = np.array([islands[generator.bus] for generator in generators])
        #: A file may leave MBASE at the system's base, far below the unit's output.
        self.ratings = np.array([max(g.mva, abs(g.mw)) for g in generators])
        self.swings = np.zeros(len(generators), bool)
        #: The place of the bus that holds the angle of the unit's island.
        self.references = np.zeros(len(generators), np.intp)
        for island in dict.fromkeys(self._islands.tolist()):
            here = np.flatnonzero(self._islands == island).tolist()
            running = [n for n in here if generators[n].in_service]
            swings = [n for n in running if self._bus(generators[n].bus).swing]
            if not swings:
                swings = [max(running, key=lambda n: self.ratings[n])]
                text = (
                    f"Unit {generators[swings[0]].label} is made the swing unit of its island, "
                    "which has none."
                )
                self._note(swings[0], text, "islands with no swing unit")
            for n in (n for n in swings if generators[n].bus != generators[swings[0]].bus):
                text = (
                    f"Unit {generators[n].label} is at a second swing bus, whose angle is left "
                    "free."
                )
                self._note(n, text, "units at a second swing bus")
            self.swings[swings], self.references[here] = (
                True,
                grid.places[generators[swings[0]].bus],
            )
        limited = grid.settings.reactive_limits
        #: The bus whose voltage it holds, if it holds any.
        self.regulated = [
            (unit.generator.regulates or unit.terminal) if limited else unit.terminal
            for unit in grid.units
        ]

    def _bus(self, number: int) -> Bus:
        return self._grid.case.buses[self._grid.places[number]]

    def _note(self, unit: int, text: str, topic: str) -> None:
        line = self._grid.units[unit].generator.line
        self._grid.findings.append(Finding(self._grid.case.file, line, text, topic=topic))

    def regulation(self, stiffness: float) -> Floats:
        """Five rows: its Mvar in the file and for each p.u. of error, its setpoint, its limits.

        Units at one bus keep the file's sharing, and divide a change by their ratings.
        """
        limited, generators = (
            self._grid.settings.reactive_limits,
            [u.generator for u in self._grid.units],
        )
        holding = [
            swing or (g.regulates is not None and (g.mvar_max > g.mvar_min or not limited))
            for g, swing in zip(generators, self.swings, strict=True)
        ]
        own = [
            g.setpoint if limited else self._bus(bus).voltage
            for g, bus in zip(generators, self.regulated, strict=True)
        ]
        # Two setpoints for one bus would drive a huge flow between their units, so one holds: the
        # first running unit's.
        setpoints, rows = dict[int, float](), []
        for n in sorted(
            np.flatnonzero(holding).tolist(), key=lambda n: not generators[n].in_service
        ):
            setpoints.setdefault(self.regulated[n], own[n])
        for n, (g, holds, bus) in enumerate(zip(generators, holding, self.regulated, strict=True)):
            setpoint = setpoints.get(bus, own[n])
            if holds and abs(setpoint - own[n]) > 1e-4:
                text = f"Unit {g.label} holds bus {bus} at another unit's {setpoint:g} p.u."
                self._note(n, text, "units whose setpoints conflict")
            # As in PSS/E, the swing bus has no reactive limits.
            bounded = limited and holds and not self.swings[n]
            limits = (g.mvar_min, g.mvar_max) if bounded else (-np.inf, np.inf)
            gain = holds * stiffness * g.mva * max(g.share, 1.0) / 100
            rows.append((g.mvar, gain, setpoint, *limits))
        return np.array(rows).T

    def limits(self, outputs: Floats) -> tuple[Floats, Floats]:
        """The least and the most MW, moved as far as the case's own `outputs` lie beyond them."""
        generators = [unit.generator for unit in self._grid.units]
        low, high = np.array([(g.mw_min, g.mw_max) for g in generators]).T
        running = np.array([g.in_service for g in generators])
        for n in np.flatnonzero(running & ((outputs < low - 0.1) | (outputs > high + 0.1))):
            text = (
                f"Unit {generators[n].label} gives {outputs[n]:.1f} MW, outside its {low[n]:g} to "
                f"{high[n]:g} MW. The limit is moved to it."
            )
            self._note(int(n), text, "units that start beyond their limits in MW")
        low, high = np.where(running, [np.fmin(low, outputs), np.fmax(high, outputs)], [low, high])
        self._movable = high > low
        return low, high

    def weights(self) -> Floats:
        """The MW that it takes for each unit of its island's imbalance. It follows `limits`."""
        grid = self._grid
        free = np.array([f"mw_{unit.label}" not in grid.parameters for unit in grid.units])
        if grid.settings.balance == "swing":
            for n in np.flatnonzero(self.swings & ~free):
                raise ConfigError(
                    f"model.parameters.mw_{grid.units[n].label}: with `balance: swing` this unit "
                    "takes up the balance. Remove the parameter, or write `balance: shared`."
                )
            return self.ratings * self.swings
        takes = free & self._movable
        for island in np.unique(self._islands):
            here = self._islands == island
            if not takes[here].any():  # Someone must take the losses.
                takes[here] = (self._movable | self.swings)[here]
        return self.ratings * takes
